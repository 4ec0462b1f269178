//! `sg init`.

use std::path::PathBuf;

use sgard_core::Result;

use crate::app::App;

/// Make an empty repository
///
/// `add` and `pull` make ~/.sgard by themselves, so this is for another place or a folder checkout.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg init --repo /mnt/usb/dotfiles\n  sg init ~/handbook")]
pub(crate) struct Args {
    /// Make this folder a checkout, whose files are all tracked
    folder: Option<PathBuf>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = app.garden_in(args.folder.as_deref())?;
    garden.init()?;
    let made = serde_json::json!({
        "repository": garden.folder().to_string_lossy(),
        "root": garden.root().to_string_lossy(),
    });
    let next =
        if args.folder.is_some() { "`sg checkpoint` in that folder" } else { "`sg add PATH`" };
    app.output.json_or(&made, || {
        app.output
            .remark(format!("made a repository at {}; next: {next}", garden.folder().display()))
    })
}
