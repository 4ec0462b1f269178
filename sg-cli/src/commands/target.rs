//! `sg target`.

use std::path::PathBuf;

use sgard_core::{Result, Targeting};

use super::flags::{DryRun, Machines};
use crate::app::App;

/// Say which machines files are for
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg target ~/.config/karabiner --only os:darwin\n  sg target ~/.gitconfig --never tag:server,old-laptop"
)]
pub(crate) struct Args {
    /// Which files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    machines: Machines,

    /// For every machine again
    #[arg(long, group = "Machines", required_unless_present_any = ["only", "never"])]
    clear: bool,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let targeting = match args.machines.targeting() {
        Some(targeting) if !args.clear => targeting,
        _ => Targeting::Everywhere,
    };
    app.output
        .report(&args.dry_run.garden(app)?.target(&args.paths, &targeting)?, "nothing changed")
}
