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
    let output = &app.output;
    let garden = app.garden()?;
    if let Some(name) = &args.name {
        garden.rename_machine(name)?;
    }
    let identity = garden.identity()?;
    output.json_or(&identity, || {
        let distro = identity.distro.iter().map(|distro| format!("distro:{distro}"));
        output.lines(identity.labels.iter().cloned().chain(distro))
    })
}
