//! `sg include`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::DryRun;
use crate::app::App;

/// Lift an exclusion, or make an exception to one
///
/// An exception also takes in what git ignores, and programs' lock, swap and temporary files.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg include '*.log'")]
pub(crate) struct Args {
    /// Paths, or patterns as in a .gitignore file
    #[arg(value_name = "PATH|PATTERN", required = true)]
    patterns: Vec<PathBuf>,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    app.output.report(&args.dry_run.garden(app)?.include(&args.patterns)?, "included already")
}
