//! `sg edit`.

use std::path::{Path, PathBuf};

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
    let run_editor = |file: &Path| programs::edit(file, app.output.json);
    let report = app.garden()?.edit(&args.path, &run_editor, &args.writing.options())?;
    app.output.report(&report, "nothing changed")
}
