//! `sg identity`.

use sgard_core::Result;

use crate::app::App;

/// Show the labels that this machine goes by
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg identity\n  sg identity --name laptop")]
pub(crate) struct Args {
    /// Rename this machine; its name does not follow its hostname
    #[arg(long)]
    name: Option<String>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let (output, garden) = (&app.output, app.garden()?);
    args.name.iter().try_for_each(|name| garden.rename_machine(name))?;
    let identity = garden.identity()?;
    output.either(&identity, || identity.labels.iter().try_for_each(|label| output.line(label)))
}
