//! `sg edit`.

use std::path::{Path, PathBuf};

use sgard_core::{Garden, Result};

use super::flags::Writing;
use crate::{app::App, programs};

/// Edit a template's source in $VISUAL or $EDITOR, then record and render it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg edit ~/.gitconfig\n  sg edit --template ~/.ssh/config")]
pub(crate) struct Args {
    /// A template; any other tracked file is edited in place and added
    path: PathBuf,

    /// Make the file a template, in a draft; the file itself changes only to the output
    #[arg(long)]
    template: bool,

    #[command(flatten)]
    writing: Writing,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let run_editor = |file: &Path| programs::edit(file, app.output.json);
    let edit = if args.template { Garden::edit_as_template } else { Garden::edit };
    let report = edit(&app.garden()?, &args.path, &run_editor, &args.writing.options())?;
    app.output.report(&report, "nothing changed")
}
