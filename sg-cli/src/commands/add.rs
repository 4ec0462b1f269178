//! `sg add`.

use std::path::PathBuf;

use sgard_core::{AddOptions, Result};

use super::flags::DryRun;
use crate::app::App;

/// Track files, links, and everything in folders
///
/// Adding a tracked path records it as it is on disk, which settles a diverged or locked file.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg add ~/.bashrc ~/.ssh/config\n  sg add --mirror ~/.config/nvim"
)]
pub(crate) struct Args {
    /// What to track
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    /// Also pick up the files that later appear in these folders
    #[arg(long)]
    mirror: bool,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let mut options = AddOptions::default();
    options.mirror = args.mirror;
    app.output.report(&args.dry_run.garden(app)?.add(&args.paths, &options)?, "nothing new to add")
}
