//! `sg log`.

use std::path::PathBuf;

use sgard_core::{LogEntry, Result};

use crate::{app::App, output::Colour};

/// List revisions, newest first
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg log -n 10\n  sg log ~/.bashrc")]
pub(crate) struct Args {
    /// Only the revisions that changed these
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Show at most this many
    #[arg(short = 'n', long, value_name = "COUNT")]
    limit: Option<usize>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let entries = app.garden()?.log(&args.paths, args.limit)?;
    let row = |LogEntry { revision, .. }: &LogEntry| {
        let subject = revision.message.lines().next().unwrap_or("");
        let who = format!("{}@{}", revision.author, revision.machine);
        vec![
            Colour::Yellow.paint(revision.id.short()),
            output.time(revision.time).into(),
            who.into(),
            subject.into(),
        ]
    };
    output.json_or(&entries, || {
        output.table(&["REVISION", "WHEN", "WHO", "MESSAGE"], entries.iter().map(row))
    })
}
