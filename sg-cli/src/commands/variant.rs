//! `sg variant`.

use std::path::PathBuf;

use sgard_core::{Result, garden::Variant};

use super::flags::DryRun;
use crate::{app::App, output::Colour};

/// Give a file its own version on some machines
///
/// Each machine has the variant with its most specific label, and edits it in place like any file.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg variant add ~/.gitconfig --for tag:work\n  sg variant list")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add one. For this machine it starts as the file is here; for others, as the default
    #[command(after_help = "Example:\n  sg variant add ~/.zshrc --for os:darwin")]
    Add(Which),
    /// List them, the most specific first
    #[command(after_help = "Example:\n  sg variant list ~/.zshrc")]
    List {
        /// Only these files [default: all]
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Drop one; its machines get the next most specific
    #[command(after_help = "Example:\n  sg variant remove ~/.zshrc --for os:darwin")]
    Remove(Which),
}

#[derive(clap::Args)]
struct Which {
    /// A tracked text file
    path: PathBuf,

    /// A machine's name, os:linux, distro:debian, tag:work, or several joined by &
    #[arg(long = "for", value_name = "LABEL")]
    label: String,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let report = match args.action {
        Action::Add(it) => it.dry_run.garden(app)?.add_variant(&it.path, &it.label)?,
        Action::Remove(it) => it.dry_run.garden(app)?.remove_variant(&it.path, &it.label)?,
        Action::List { paths } => {
            let row = |variant: &Variant| {
                let here = if variant.active { "active" } else { "-" };
                vec![(&variant.path).into(), (&variant.label).into(), Colour::Green.paint(here)]
            };
            return app.output.rows(
                &app.garden()?.variants(&paths)?,
                &["PATH", "FOR", "HERE"],
                row,
            );
        }
    };
    app.output.report(&report, "nothing changed")
}
