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
    let (output, conflicts) = (&app.output, app.garden()?.conflicts(&args.paths)?);
    output.either(&conflicts, || print(output, &conflicts, !args.paths.is_empty()))
}

fn print(output: &Output, conflicts: &[ConflictView], in_full: bool) -> Result<()> {
    if conflicts.is_empty() {
        return output.remark("no open conflicts");
    } else if in_full {
        conflicts.iter().try_for_each(|conflict| show(output, conflict))?;
    } else {
        let row = |it: &ConflictView| {
            let recorded = output.time(it.conflict.other.updated());
            vec![(&it.path).into(), (&it.conflict.reason).into(), recorded.into()]
        };
        output.table(&["PATH", "WHY", "OTHER VERSION"], conflicts.iter().map(row))?;
        output.remark("next: `sg conflicts PATH` compares the versions")?;
    }
    output.remark("next: `sg resolve PATH --keep|--other|--edited` chooses one, whole")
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
    output.line(Colour::Red.paint(format!(
        "- kept:  {}",
        view.kept.as_ref().map_or("nothing at this path".into(), describe)
    )))?;
    output.line(Colour::Green.paint(format!("+ other: {}", describe(&view.conflict.other))))?;
    output.patch(view.diff.as_bytes())
}
