//! `sg unlock`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::DryRun;
use crate::app::App;

/// Let checkpoints record files again
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg unlock ~/.config/user-dirs.dirs")]
pub(crate) struct Args {
    /// Which files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    app.output.report(&args.dry_run.garden(app)?.set_locked(&args.paths, false)?, "not locked")
}
