//! `sg restore`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::{DryRun, Writing};
use crate::app::App;

/// Put files back as the repository has them
///
/// It asks before it replaces an edit. With no terminal it skips those files and exits 3.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg restore\n  sg restore --rev HEAD~3 ~/.bashrc")]
pub(crate) struct Args {
    /// What to restore [default: everything]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Take the files from this revision; a checkpoint then keeps them
    #[arg(long, value_name = "REV")]
    rev: Option<String>,

    #[command(flatten)]
    writing: Writing,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.garden(app)?;
    let options = args.writing.options();
    let report = match &args.rev {
        Some(revision) => garden.restore_revision(revision, &args.paths, &options)?,
        None => garden.restore(&args.paths, &options)?,
    };
    app.output.report(&report, "nothing to restore")
}
