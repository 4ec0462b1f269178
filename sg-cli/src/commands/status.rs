//! `sg status`.

use std::{collections::BTreeMap, path::PathBuf};

use sgard_core::{FileState, PathStatus, Result, Status};

use crate::{
    app::App,
    output::{Colour, Text, count},
};

/// Show what needs attention
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg status\n  sg status --exit-code --quiet >/dev/null || echo dirty"
)]
pub(crate) struct Args {
    /// Look only at these [default: everything]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// List the files that are ok or skipped too
    #[arg(short, long)]
    all: bool,

    /// List the untracked files beside tracked ones too
    #[arg(short, long)]
    untracked: bool,

    /// Exit 1 if anything needs attention
    #[arg(long)]
    exit_code: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let status = garden.status(&args.paths)?;
    let untracked = if args.untracked { garden.untracked(&args.paths)? } else { Vec::new() };
    if args.exit_code && !status.is_clean() {
        output.exit_with(1);
    }
    let mut rows = if args.all || output.json { status.all() } else { status.notable().to_vec() };
    rows.extend(untracked.iter().cloned());
    output.json_or(&rows, || {
        let shown = rows
            .iter()
            .filter(|it| args.all || it.state != FileState::Skipped || it.reason.is_some());
        let conflicts =
            status.conflicts().map(|path| vec![Colour::Red.paint("conflict"), path.into()]);
        output.table(&[], shown.map(row).chain(conflicts))?;
        output.remark(summary(&status, &untracked))?;
        for step in next_steps(&status) {
            output.remark(format!("next: {step}"))?;
        }
        if !untracked.is_empty() {
            output.remark(
                "next: `sg add PATH` tracks an untracked file, and `sg exclude PATH` hides it",
            )?;
        }
        Ok(())
    })
}

fn row(status: &PathStatus) -> Vec<Text> {
    let colour = match status.state {
        FileState::Ok | FileState::New => Colour::Green,
        FileState::Modified | FileState::Renamed => Colour::Yellow,
        FileState::Outdated => Colour::Cyan,
        FileState::Skipped | FileState::Untracked => Colour::Faint,
        _ => Colour::Red,
    };
    let mut row = vec![colour.paint(status.state.name()), (&status.path).into()];
    if let Some(from) = &status.from {
        row.push(Colour::Faint.paint(format!("from {from}")));
    }
    if let Some(reason) = &status.reason {
        row.push(Colour::Faint.paint(reason));
    }
    row
}

fn summary(status: &Status, untracked: &[PathStatus]) -> String {
    let mut counts = BTreeMap::from([(FileState::Ok, status.ok_count())]);
    for file in status.notable().iter().chain(untracked) {
        *counts.entry(file.state).or_default() += 1;
    }
    let mut parts: Vec<String> =
        counts.iter().map(|(state, number)| format!("{number} {}", state.name())).collect();
    let conflicts = status.conflicts().count();
    if conflicts > 0 {
        parts.push(count(conflicts, "conflict"));
    }
    if status.ignored_by_git() > 0 {
        parts.push(format!("{} that git ignores", status.ignored_by_git()));
    }
    if status.has_unpushed() {
        parts.push("not yet pushed".into());
    }
    parts.join(", ")
}

fn next_steps(status: &Status) -> Vec<&'static str> {
    let any = |states: &[FileState]| status.notable().iter().any(|it| states.contains(&it.state));
    let edited = any(&[FileState::Modified, FileState::New, FileState::Renamed]);
    let steps = [
        (status.ok_count() == 0 && status.notable().is_empty(), "`sg add PATH` tracks a file"),
        (status.conflicts().next().is_some(), "`sg conflicts` shows what to resolve"),
        (edited, "`sg checkpoint` records the edits, and `sg sync` sends them too"),
        (!edited && status.has_unpushed(), "`sg sync` sends the new revisions"),
        (
            any(&[FileState::Outdated, FileState::Missing, FileState::Drifted]),
            "`sg restore PATH` brings a file back to the repository's version",
        ),
        (
            any(&[FileState::Drifted]),
            "to keep a drifted file's edit, make it with `sg edit PATH` if it is a template, or else `sg add PATH`",
        ),
        (
            any(&[FileState::Diverged]),
            "`sg diff PATH` compares a diverged file; `sg add PATH` keeps it (for a template, `sg edit PATH`), `sg restore PATH` replaces it",
        ),
    ];
    steps.into_iter().filter(|(applies, _)| *applies).map(|(_, step)| step).collect()
}
