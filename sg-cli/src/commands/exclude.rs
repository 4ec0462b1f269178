//! `sg exclude`.

use std::path::PathBuf;

use sgard_core::Result;

use super::flags::DryRun;
use crate::app::App;

/// Keep paths from being picked up, and untrack them; with none, list the exclusions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg exclude ~/.config/nvim/cache '*.log'")]
pub(crate) struct Args {
    /// Paths, or patterns as in a .gitignore file
    #[arg(value_name = "PATH|PATTERN")]
    patterns: Vec<PathBuf>,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = args.dry_run.garden(app)?;
    if !args.patterns.is_empty() {
        return output.report(&garden.exclude(&args.patterns)?, "excluded already");
    }
    let exclusions = garden.exclusions()?;
    output.json_or(&exclusions, || output.lines(&exclusions))
}
