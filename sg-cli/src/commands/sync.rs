//! `sg sync`.

use sgard_core::Result;

use super::flags::{DryRun, Pulling};
use crate::app::App;

/// Pull, checkpoint and push
///
/// Edits on both sides are merged. Where they cannot be, the later one stands, the other is kept,
/// and the command exits 3.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg sync\n  sg sync --remote git@github.com:me/dotfiles.git    # the first time"
)]
pub(crate) struct Args {
    /// Say why
    #[arg(short, long)]
    message: Option<String>,

    #[command(flatten)]
    pulling: Pulling,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.garden(app)?;
    let mut options = args.pulling.options();
    options.checkpoint.message = args.message;
    app.output.report(&garden.sync(&mut *app.remote(&garden)?, &options)?, "up to date")
}
