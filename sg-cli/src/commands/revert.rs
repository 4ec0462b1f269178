//! `sg revert`.

use sgard_core::Result;

use super::flags::{DryRun, Writing};
use crate::app::App;

/// Take back one revision's changes, as a new revision
///
/// Later changes stay. A file that the revision added is untracked, not deleted.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg revert HEAD\n  sg revert 3f9c2a")]
pub(crate) struct Args {
    /// An id from `sg log`, or HEAD~N
    #[arg(value_name = "REV")]
    revision: String,

    #[command(flatten)]
    writing: Writing,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    app.output.report(
        &args.dry_run.garden(app)?.revert(&args.revision, &args.writing.options())?,
        "its changes are gone already",
    )
}
