//! `sg manual`, which packagers run.

use std::path::PathBuf;

use clap_complete::Shell;
use sgard_core::{Error, Result};

use crate::app::App;

/// Write the manual pages and shell completions into a folder
#[derive(clap::Args)]
#[command(hide = true, after_help = "Example:\n  sg manual target/manual")]
pub(crate) struct Args {
    /// Where to
    folder: PathBuf,
}

pub(crate) fn run(app: &App, Args { folder }: Args) -> Result<()> {
    let mut parser = (app.parser_with_help)(app.name, app.version);
    let mut write = || -> std::io::Result<()> {
        std::fs::create_dir_all(&folder)?;
        clap_mangen::generate_to(parser.clone(), &folder)?;
        for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
            clap_complete::generate_to(shell, &mut parser, app.name, &folder)?;
        }
        Ok(())
    };
    write().map_err(|cause| Error::io("write to", &folder, cause))?;
    app.output.json_or(&serde_json::json!({ "folder": folder.to_string_lossy() }), || Ok(()))
}
