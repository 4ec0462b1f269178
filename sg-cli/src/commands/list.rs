//! `sg list`.

use std::path::PathBuf;

use sgard_client::remotes;
use sgard_core::{Entry, Result};

use crate::{
    app::App,
    output::{Colour, Output},
};

/// List what is tracked; with --remote ADDRESS, what that daemon has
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
    print(&app.output, &entries)
}

pub(super) fn print(output: &Output, entries: &[Entry]) -> Result<()> {
    let row = |entry: &Entry| {
        let details =
            entry.target().map(|target| format!("-> {target}")).into_iter().chain(entry.traits());
        let details = Colour::Faint.paint(details.collect::<Vec<_>>().join(" "));
        vec![
            entry.path().into(),
            entry.type_name().into(),
            entry.mode().into(),
            output.time(entry.updated()).into(),
            details,
        ]
    };
    output.either(&entries, || {
        output.table(&["PATH", "TYPE", "MODE", "RECORDED"], entries.iter().map(row))
    })
}
