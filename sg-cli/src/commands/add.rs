//! `sg add`.

use std::path::PathBuf;

use sgard_core::{AddOptions, Result};

use super::flags::{DryRun, Machines};
use crate::app::App;

/// Track files, links, and everything in folders
///
/// Adding a tracked path records it as it is on disk, which settles a diverged or locked file.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg add ~/.bashrc ~/.ssh/config\n  sg add --mirror ~/.config/nvim"
)]
pub(crate) struct Args {
    /// What to track
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    /// Also pick up the files that later appear in these folders
    #[arg(long)]
    mirror: bool,

    /// Track the folders themselves, and not what is in them
    #[arg(long, conflicts_with_all = ["mirror", "encrypt", "template"])]
    dir: bool,

    /// Store them encrypted, from now on
    #[arg(long)]
    encrypt: bool,

    /// Stop encrypting them
    #[arg(long, conflicts_with = "encrypt")]
    decrypt: bool,

    /// Store them in the clear even if they seem to hold secrets, from now on
    #[arg(long)]
    allow_secret: bool,

    /// Take each file as a Jinja template, and replace it with its output
    #[arg(long)]
    template: bool,

    /// Lock them: checkpoints leave them, and restores put them back unasked
    #[arg(long)]
    lock: bool,

    /// Write them only where they are absent; after that each machine has its own
    #[arg(long, conflicts_with_all = ["dir", "lock", "mirror"])]
    create: bool,

    #[command(flatten)]
    machines: Machines,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let mut options = AddOptions::default();
    options.mirror = args.mirror;
    options.folder_only = args.dir;
    options.template = args.template;
    options.encrypt = args.encrypt;
    options.decrypt = args.decrypt;
    options.allow_secret = args.allow_secret;
    options.lock = args.lock;
    options.create = args.create;
    options.targeting = args.machines.targeting();
    app.output.report(&args.dry_run.garden(app)?.add(&args.paths, &options)?, "nothing new to add")
}
