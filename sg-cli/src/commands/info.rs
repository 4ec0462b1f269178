//! `sg info`.

use std::path::PathBuf;

use sgard_core::{Info, Result};

use crate::{
    app::App,
    output::{Colour, size},
};

/// Show all that is known of tracked paths
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg info ~/.bashrc")]
pub(crate) struct Args {
    /// Which files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let infos = app.garden()?.info(&args.paths)?;
    let rows = |Info { entry, state, size: bytes, conflict, .. }: &Info| {
        let conflict = if *conflict { ", with a conflict" } else { "" };
        let facts = [
            ("path", Some(entry.path().to_string())),
            ("type", Some(entry.type_name().into())),
            ("state", Some(format!("{}{conflict}", state.name()))),
            ("mode", Some(entry.mode())),
            ("hash", entry.blob().map(|hash| hash.to_string())),
            ("size", bytes.map(size)),
            ("target", entry.target().map(String::from)),
            ("recorded", Some(output.time(entry.updated()))),
            ("traits", Some(entry.traits().join(" ")).filter(|traits| !traits.is_empty())),
        ];
        facts
            .into_iter()
            .filter_map(|(name, fact)| Some(vec![Colour::Faint.paint(name), fact?.into()]))
    };
    output.json_or(&infos, || output.table(&[], infos.iter().flat_map(rows)))
}
