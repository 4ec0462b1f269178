//! `sg diff`.

use std::path::PathBuf;

use sgard_core::Result;

use crate::app::App;

/// Show changes as a patch
///
/// With no revision, the disk against the repository; with one, against that revision; with two,
/// one against the other. `patch -p1` and `git apply` take the output in the home folder.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg diff\n  sg diff ~/.bashrc\n  sg diff HEAD~2 HEAD ~/.config")]
pub(crate) struct Args {
    /// Up to two revisions (or OLD..NEW), then any paths
    #[arg(value_name = "REV|PATH")]
    words: Vec<PathBuf>,

    /// Paths, even if they look like revisions
    #[arg(last = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Exit 1 if there is a difference
    #[arg(long)]
    exit_code: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = app.garden()?;
    let mut words = &args.words[..];
    let mut revisions = Vec::new();
    // Leading words that name revisions are taken as such, and the rest are paths.
    while revisions.len() < 2
        && let Some(word) = words.first().and_then(|word| word.to_str())
    {
        match word.split_once("..") {
            Some((old, new)) if revisions.is_empty() && garden.is_revision(old)? => {
                revisions.extend([old, new])
            }
            _ if garden.is_revision(word)? => revisions.push(word),
            _ => break,
        }
        words = &words[1..];
    }
    let paths = [words, &args.paths].concat();
    let diffs = match revisions[..] {
        [old, new] => garden.diff_revisions(old, new, &paths)?,
        _ => garden.diff(revisions.first().copied(), &paths)?,
    };
    if args.exit_code && !diffs.is_empty() {
        app.output.exit_with(1);
    }
    app.output.json_or(&diffs, || app.output.diffs(&diffs))
}
