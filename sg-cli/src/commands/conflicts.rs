//! `sg conflicts`.

use std::path::PathBuf;

use sgard_core::{ConflictView, Entry, Result};

use crate::{
    app::App,
    output::{Colour, Output},
};

/// List the open conflicts; with a path, show what clashes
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
        output.remark("next: `sg resolve PATH --keep|--other` chooses a side, `--edited` takes your file, and `--tool` merges by hand")
    })
}

fn list(output: &Output, conflicts: &[ConflictView]) -> Result<()> {
    let row = |it: &ConflictView| {
        let [kept, other] = machines(it);
        let kept_time = it.kept_time.map_or(String::new(), |time| output.time(time));
        vec![
            (&it.path).into(),
            (&it.conflict.reason).into(),
            output.time(it.other_time).into(),
            format!("from {other}").into(),
            kept_time.into(),
            format!("kept from {kept}").into(),
        ]
    };
    output.table(
        &["PATH", "WHY", "OTHER VERSION", "", "KEPT VERSION", ""],
        conflicts.iter().map(row),
    )?;
    output.remark("next: `sg conflicts PATH` compares the versions")
}

fn show(output: &Output, view: &ConflictView) -> Result<()> {
    let describe = |entry: &Entry, machine: &str, time| {
        format!(
            "{} with mode {}, made on {machine}, {}",
            entry.type_name(),
            entry.mode(),
            output.time(time)
        )
    };
    let [kept_machine, other_machine] = machines(view);
    output.line(Colour::Bold.paint(format!("{}: {}", view.path, view.conflict.reason)))?;
    let kept = view
        .kept
        .as_ref()
        .zip(view.kept_time)
        .map_or("nothing at this path".into(), |(entry, time)| describe(entry, kept_machine, time));
    let other = describe(&view.conflict.other, other_machine, view.other_time);
    output.line(Colour::Red.paint(format!("- kept:  {kept}")))?;
    output.line(Colour::Green.paint(format!("+ other: {other}")))?;
    output.patch(view.diff.as_bytes())
}

/// Those of the kept version and of the other.
fn machines(view: &ConflictView) -> [&str; 2] {
    [&view.kept_machine, &view.other_machine]
        .map(|name| name.as_deref().unwrap_or("an unknown machine"))
}
