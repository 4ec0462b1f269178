//! `sg clone`.

use std::path::PathBuf;

use sgard_client::remotes;
use sgard_core::Result;

use super::flags::{DryRun, Pulling};
use crate::app::App;

/// Set this machine up from a git repository, a folder or a daemon
///
/// On a terminal it lists the files here that it would replace, and asks once. Otherwise it replaces
/// those that are older than the repository's, and `sg undo ID PATH` brings any back.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg clone git@github.com:me/dotfiles.git --tag work\n  sg clone home.example.org ~/handbook"
)]
pub(crate) struct Args {
    /// The remote; `remote --help` has its forms
    address: String,

    /// Put the files in this folder, instead of the home folder
    folder: Option<PathBuf>,

    /// Give this machine these tags first
    #[arg(long, value_delimiter = ',')]
    tag: Vec<String>,

    #[command(flatten)]
    pulling: Pulling,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.apply(app.garden_in(args.folder.as_deref())?)?;
    let mut settings = app.settings();
    settings.address = Some(args.address);
    let mut remote = remotes::open(&garden, &settings)?;
    let report = garden.clone_from(&mut *remote, &args.tag, &args.pulling.options())?;
    app.output.report(&report, "cloned an empty repository; track files with `sg add`")
}
