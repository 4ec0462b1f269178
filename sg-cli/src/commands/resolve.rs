//! `sg resolve`.

use std::path::PathBuf;

use sgard_core::{Resolution, Result, garden::MergeFiles};

use super::flags::{DryRun, Writing};
use crate::{app::App, merge_tool};

/// End a conflict, on every machine
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg resolve ~/.bashrc --other\n  sg resolve ~/.bashrc --tool")]
pub(crate) struct Args {
    /// The file, or a folder for all conflicts beneath it
    path: PathBuf,

    #[command(flatten)]
    choice: Choice,

    #[command(flatten)]
    writing: Writing,

    #[command(flatten)]
    dry_run: DryRun,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Choice {
    /// Keep the version that stands
    #[arg(long)]
    keep: bool,

    /// Take the lines that lost
    #[arg(long)]
    other: bool,

    /// Take the file as it is on disk now
    #[arg(long)]
    edited: bool,

    /// Merge the two in a private draft: with git's `merge.tool`, or else by markers in $EDITOR
    #[arg(long, conflicts_with = "dry_run")]
    tool: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    if args.choice.tool {
        let tool = |files: &MergeFiles| merge_tool::run(files, app.output.json);
        return app.output.report(
            &app.garden()?.resolve_with(&args.path, &tool, &args.writing.options())?,
            "resolved",
        );
    }
    let resolution = match args.choice {
        Choice { keep: true, .. } => Resolution::Keep,
        Choice { other: true, .. } => Resolution::Other,
        _ => Resolution::Edited,
    };
    app.output.report(
        &args.dry_run.garden(app)?.resolve(&args.path, resolution, &args.writing.options())?,
        "resolved",
    )
}
