//! `sg undo`.

use std::path::PathBuf;

use sgard_core::{Result, UndoRecord};

use super::flags::DryRun;
use crate::{
    app::App,
    output::{Colour, count, size},
};

/// Put back the files that a command overwrote or deleted
///
/// It changes files, not history; for that, see `sg revert`. An undo can be undone in turn.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg undo\n  sg undo --list\n  sg undo 12 ~/.bashrc")]
pub(crate) struct Args {
    /// Which command, from --list [default: the last that changed a file]
    id: Option<u64>,

    /// Put back only these [default: all that it changed]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// List the commands that can be undone
    #[arg(long, conflicts_with = "id")]
    list: bool,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = args.dry_run.garden(app)?;
    if !args.list {
        return output.report(
            &garden.undo_paths(args.id, &args.paths)?,
            "the files are as they were already",
        );
    }
    let records = garden.undo_list()?;
    let row = |record: &UndoRecord| {
        let paths = match &record.paths[..] {
            [only] => only.to_string(),
            many => count(many.len(), "path"),
        };
        vec![
            Colour::Yellow.paint(record.id),
            output.time(record.time).into(),
            (&record.command).into(),
            size(record.bytes).into(),
            paths.into(),
        ]
    };
    output.json_or(&records, || {
        output.table(&["ID", "WHEN", "COMMAND", "SIZE", "CHANGED"], records.iter().map(row))
    })
}
