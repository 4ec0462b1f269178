//! `sg mirror`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::{DryRun, Writing};
use crate::app::App;

/// Make the repository match a folder, or a folder match the repository
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg mirror up ~/.config/nvim")]
pub(crate) struct Args {
    #[command(subcommand)]
    direction: Direction,
}

#[derive(clap::Subcommand)]
enum Direction {
    /// Add what is new, record what changed, and delete everywhere what is gone
    #[command(after_help = "Example:\n  sg mirror up ~/.config/nvim")]
    Up {
        /// The folders
        #[arg(value_name = "DIR", required = true)]
        folders: Vec<PathBuf>,

        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Restore, and delete what is not tracked or excluded
    #[command(after_help = "Example:\n  sg mirror down --dry-run --force ~/.config/nvim")]
    Down {
        /// The folders
        #[arg(value_name = "DIR", required = true)]
        folders: Vec<PathBuf>,

        #[command(flatten)]
        writing: Writing,

        #[command(flatten)]
        dry_run: DryRun,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let report = match args.direction {
        Direction::Up { folders, dry_run } => dry_run.garden(app)?.mirror_up(&folders)?,
        Direction::Down { folders, writing, dry_run } => {
            dry_run.garden(app)?.mirror_down(&folders, &writing.options())?
        }
    };
    app.output.report(&report, "they match already")
}
