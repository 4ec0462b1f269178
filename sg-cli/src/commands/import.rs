//! `sg import`.

use std::path::PathBuf;

use sgard_core::{Result, Tool, garden::ImportOptions};

use super::flags::DryRun;
use crate::{app::App, output::count};

/// Track what chezmoi, yadm, stow or git manages
///
/// Templates, alternates, scripts and secrets come along. It runs none of the scripts, leaves the other
/// tool's folder as it is, and ends with what was carried, changed in kind, and left.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg import chezmoi --dry-run\n  sg import yadm --history\n  sg import stow ~/dotfiles\n  sg import git ~/.dotfiles"
)]
pub(crate) struct Args {
    /// The tool; git covers bare repositories and ordinary ones
    #[arg(value_parser = ["chezmoi", "yadm", "stow", "git"])]
    tool: String,

    /// Its source folder, stow folder or repository [default for chezmoi and yadm: their own]
    path: Option<PathBuf>,

    /// Carry git's log too, as revisions
    #[arg(long)]
    history: bool,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let tool = match args.tool.as_str() {
        "chezmoi" => Tool::Chezmoi,
        "yadm" => Tool::Yadm,
        "stow" => Tool::Stow,
        _ => Tool::Git,
    };
    let mut options = ImportOptions::default();
    options.source = args.path;
    options.history = args.history;
    let report = args.dry_run.garden(app)?.import_with(tool, &options)?;
    let output = &app.output;
    output.json_or(&report, || {
        output.describe(&report, "nothing new to track")?;
        let Some(totals) = &report.imported else { return Ok(()) };
        let mut line = format!(
            "{} carried, {} changed in kind, {} left",
            totals.carried, totals.changed, totals.left
        );
        if args.history {
            line += &format!("; {} from git's log", count(totals.revisions, "revision"));
        }
        output.remark(line)
    })?;
    output.verdict(report.verdict())
}
