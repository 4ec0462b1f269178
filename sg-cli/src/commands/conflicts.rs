//! `sg conflicts`.

use std::path::PathBuf;

use sgard_core::{ConflictView, Entry, Result};

use crate::{
    app::App,
    output::{Colour, Output},
};

/// List the open conflicts; with a path, show both versions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg conflicts\n  sg conflicts ~/.bashrc")]
pub(crate) struct Args {
    /// Show these in full
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let conflicts = app.garden()?.conflicts(&args.paths)?;
    output.json_or(&conflicts, || {
        if conflicts.is_empty() {
            return output.remark("no open conflicts");
        }
        if args.paths.is_empty() {
            list(output, &conflicts)?;
        } else {
            for conflict in &conflicts {
                show(output, conflict)?;
            }
        }
        output.remark("next: `sg resolve PATH --keep|--other|--edited` chooses one, whole")
    })
}

fn list(output: &Output, conflicts: &[ConflictView]) -> Result<()> {
    let row = |it: &ConflictView| {
        let recorded = output.time(it.conflict.other.updated());
        vec![(&it.path).into(), (&it.conflict.reason).into(), recorded.into()]
    };
    output.table(&["PATH", "WHY", "OTHER VERSION"], conflicts.iter().map(row))?;
    output.remark("next: `sg conflicts PATH` compares the versions")
}

fn show(output: &Output, view: &ConflictView) -> Result<()> {
    let describe = |entry: &Entry| {
        format!(
            "{} with mode {}, recorded {}",
            entry.type_name(),
            entry.mode(),
            output.time(entry.updated())
        )
    };
    output.line(Colour::Bold.paint(format!("{}: {}", view.path, view.conflict.reason)))?;
    let kept = view.kept.as_ref().map_or("nothing at this path".into(), describe);
    output.line(Colour::Red.paint(format!("- kept:  {kept}")))?;
    output.line(Colour::Green.paint(format!("+ other: {}", describe(&view.conflict.other))))?;
    output.patch(view.diff.as_bytes())
}
