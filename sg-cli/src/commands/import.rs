//! `sg import`.

use std::path::PathBuf;

use sgard_core::{Result, Tool};

use super::flags::DryRun;
use crate::app::App;

/// Track what chezmoi, stow or git manages
///
/// It lists what it cannot carry over, and leaves the other tool's folder as it is.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg import chezmoi ~/.local/share/chezmoi\n  sg import stow ~/dotfiles\n  sg import git ~/.local/share/yadm/repo.git"
)]
pub(crate) struct Args {
    /// The tool; git covers yadm and bare repositories
    #[arg(value_parser = ["chezmoi", "stow", "git"])]
    tool: String,

    /// Its source folder, stow folder or repository
    path: PathBuf,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let tool = match args.tool.as_str() {
        "chezmoi" => Tool::Chezmoi,
        "stow" => Tool::Stow,
        _ => Tool::Git,
    };
    app.output.report(&args.dry_run.garden(app)?.import(tool, &args.path)?, "nothing new to track")
}
