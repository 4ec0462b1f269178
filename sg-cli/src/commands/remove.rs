//! `sg remove`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::DryRun;
use crate::app::App;

/// Stop tracking paths; every machine keeps its copy
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg remove ~/.viminfo\n  sg remove --delete ~/.config/old-app")]
pub(crate) struct Args {
    /// What to stop tracking
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    /// Delete them too, here and on every other machine that has not edited them
    #[arg(long)]
    delete: bool,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = args.dry_run.garden(app)?;
    let report = if args.delete { garden.delete(&args.paths) } else { garden.remove(&args.paths) };
    app.output.report(&report?, "nothing to remove")
}
