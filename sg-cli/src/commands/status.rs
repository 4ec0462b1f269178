//! `sg status`.

use std::path::PathBuf;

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

    /// Exit 1 if anything needs attention
    #[arg(long)]
    exit_code: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let (output, status) = (&app.output, app.garden()?.status(&args.paths)?);
    output.exit_with(u8::from(args.exit_code && !status.is_clean()));
    let rows = if args.all || output.json { status.all() } else { status.notable().to_vec() };
    output.either(&rows, || {
        let shown = rows
            .iter()
            .filter(|it| args.all || it.state != FileState::Skipped || it.reason.is_some());
        let conflicts =
            status.conflicts().map(|path| vec![Colour::Red.paint("conflict"), path.into()]);
        output.table(&[], shown.map(row).chain(conflicts))?;
        output.remark(summary(&status))?;
        next_steps(&status).iter().try_for_each(|step| output.remark(format!("next: {step}")))
    })
}

fn row(status: &PathStatus) -> Vec<Text> {
    let colour = match status.state {
        FileState::Ok | FileState::New => Colour::Green,
        FileState::Modified => Colour::Yellow,
        FileState::Outdated => Colour::Cyan,
        FileState::Skipped => Colour::Faint,
        _ => Colour::Red,
    };
    let mut row = vec![colour.paint(status.state.name()), (&status.path).into()];
    row.extend(status.reason.as_ref().map(|reason| Colour::Faint.paint(reason)));
    row
}

fn summary(status: &Status) -> String {
    let mut counts = std::collections::BTreeMap::from([(FileState::Ok, status.ok_count())]);
    status.notable().iter().for_each(|it| *counts.entry(it.state).or_default() += 1);
    let mut parts: Vec<String> =
        counts.iter().map(|(state, number)| format!("{number} {}", state.name())).collect();
    parts.extend(
        Some(status.conflicts().count())
            .filter(|&open| open > 0)
            .map(|open| count(open, "conflict")),
    );
    parts.extend(status.has_unpushed().then(|| "not yet pushed".into()));
    parts.join(", ")
}

fn next_steps(status: &Status) -> Vec<&'static str> {
    let any = |states: &[FileState]| status.notable().iter().any(|it| states.contains(&it.state));
    let edited = any(&[FileState::Modified, FileState::New]);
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
