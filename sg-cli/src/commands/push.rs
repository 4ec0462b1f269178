//! `sg push`.

use sgard_core::Result;

use super::flags::{DryRun, Unrelated};
use crate::app::App;

/// Send this repository's revisions to the remote
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg push --remote home.example.org")]
pub(crate) struct Args {
    #[command(flatten)]
    unrelated: Unrelated,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.garden(app)?;
    app.output.report(
        &garden.push(&mut *app.remote(&garden)?, &args.unrelated.options())?,
        "the remote is up to date",
    )
}
