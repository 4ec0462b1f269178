//! `sg edit`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::Writing;
use crate::{app::App, programs};

/// Edit a template's source in $VISUAL or $EDITOR, then record and render it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg edit ~/.gitconfig")]
pub(crate) struct Args {
    /// A template; any other tracked file is edited in place and added
    path: PathBuf,

    #[command(flatten)]
    writing: Writing,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    app.output.report(
        &app.garden()?.edit(
            &args.path,
            &|file| programs::edit(file, app.output.json),
            &args.writing.options(),
        )?,
        "nothing changed",
    )
}
