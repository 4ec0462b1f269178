//! `sg list`.

use std::path::PathBuf;

use sgard_client::remotes;
use sgard_core::{Entry, Result};

use crate::{
    app::App,
    output::{Colour, Output},
};

/// List what is tracked; with --remote ADDRESS, what that remote has
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg list ~/.config\n  sg list --remote home.example.org")]
pub(crate) struct Args {
    /// List only these [default: everything]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = app.garden()?;
    let entries = match app.globals.remote {
        Some(_) => {
            garden.list_remote(&mut *remotes::open(&garden, &app.settings())?, &args.paths)?
        }
        None => garden.list(&args.paths)?,
    };
    print_entries(&app.output, &entries)
}

pub(super) fn print_entries(output: &Output, entries: &[Entry]) -> Result<()> {
    let row = |entry: &Entry| {
        let mut details = Vec::new();
        if let Some(target) = entry.target() {
            details.push(format!("-> {target}"));
        }
        details.extend(entry.traits());
        let details = Colour::Faint.paint(details.join(" "));
        vec![
            entry.path().into(),
            entry.type_name().into(),
            entry.mode().into(),
            output.time(entry.updated()).into(),
            details,
        ]
    };
    output.json_or(&entries, || {
        output.table(&["PATH", "TYPE", "MODE", "RECORDED"], entries.iter().map(row))
    })
}
