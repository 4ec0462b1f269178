//! `sg pull`.

use sgard_core::Result;

use super::flags::{DryRun, Pulling};
use crate::app::App;

/// Fetch the remote's revisions, merge them, and update the files
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg pull --dry-run\n  sg pull")]
pub(crate) struct Args {
    #[command(flatten)]
    pulling: Pulling,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.garden(app)?;
    app.output
        .report(&garden.pull(&mut *app.remote(&garden)?, &args.pulling.options())?, "up to date")
}
