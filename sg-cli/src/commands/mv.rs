//! `sg mv`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::DryRun;
use crate::app::App;

/// Move or rename a tracked file or folder, on every machine
///
/// Its attributes, its history and other machines' edits follow it. In a mirrored folder or a
/// checkout, a plain `mv` does as well.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg mv ~/.tmux.conf ~/.config/tmux/tmux.conf")]
pub(crate) struct Args {
    /// What to move
    from: PathBuf,

    /// Its new path, or a folder to move it into
    to: PathBuf,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    app.output.report(&args.dry_run.garden(app)?.rename(&args.from, &args.to)?, "moved")
}
