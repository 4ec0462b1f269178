//! `sg checkpoint`.

use sgard_core::{CheckpointOptions, Result};

use super::flags::DryRun;
use crate::app::App;

/// Record the edits made on this machine
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg checkpoint -m \"darker prompt\"")]
pub(crate) struct Args {
    /// Say why
    #[arg(short, long)]
    message: Option<String>,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let mut options = CheckpointOptions::default();
    options.message = args.message;
    app.output.report(&args.dry_run.garden(app)?.checkpoint(&options)?, "nothing to checkpoint")
}
