//! `sg prune`.

use std::path::PathBuf;

use sgard_client::remotes;
use sgard_core::{Code, Error, PruneOptions, Pruned, Result, Timestamp};

use super::flags::DryRun;
use crate::{
    app::App,
    output::{count, size},
};

/// Free the space that no revision needs
///
/// History goes only with --history-before or --purge. Those record a purge, which the next sync
/// carries to the remote and the other machines.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg prune --history-before 2026-01-01 --undo-before 30d\n  sg remove ~/.netrc && sg prune --purge ~/.netrc"
)]
pub(crate) struct Args {
    /// Drop the contents that only older revisions have: 2026-01-31, or an age such as 90d
    #[arg(long, value_name = "DATE", value_parser = parse_past)]
    history_before: Option<Timestamp>,

    /// Drop every old version of this path, and this machine's undo copies of it
    #[arg(long, value_name = "PATH", num_args = 1..)]
    purge: Vec<PathBuf>,

    /// Purge although that drops the other side of an open conflict
    #[arg(short, long, requires = "purge")]
    force: bool,

    /// Drop this machine's undo copies from before then
    #[arg(long, value_name = "DATE", value_parser = parse_past)]
    undo_before: Option<Timestamp>,

    /// Prune the remote's repository instead; with no address, the usual remote's
    #[arg(short, long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "")]
    remote: Option<String>,

    #[command(flatten)]
    dry_run: DryRun,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = args.dry_run.garden(app)?;
    let freed = |pruned: Pruned| {
        format!("{} ({})", count(pruned.blobs_removed as usize, "blob"), size(pruned.bytes_freed))
    };
    if args.remote.is_some() || app.globals.remote.is_some() {
        if args.history_before.is_some()
            || args.undo_before.is_some()
            || !args.purge.is_empty()
            || args.dry_run.dry_run
        {
            let hint = "run it without --remote; `sg sync` then carries a purge to the remote";
            return Err(Error::new(
                Code::Usage,
                "--remote takes none of prune's other flags",
                hint,
            ));
        }
        let pruned = remotes::open(&garden, &app.settings())?.prune()?;
        return output
            .json_or(&pruned, || output.remark(format!("the remote removed {}", freed(pruned))));
    }
    let mut options = PruneOptions::default();
    options.history_before = args.history_before;
    options.purge = args.purge;
    options.undo_before = args.undo_before;
    options.force = args.force;
    let done = garden.prune(&options)?;
    output.json_or(&done, || {
        output.notes(&done.report);
        let verb = if done.report.dry_run {
            "dry run, nothing was changed: would remove"
        } else {
            "removed"
        };
        output.remark(format!(
            "{verb} {} and {}",
            freed(done.pruned),
            count(done.undo_removed, "undo record")
        ))?;
        if done.report.revision.is_some() && app.settings().remote_for(&garden).is_ok() {
            output
                .remark("next: `sg sync` carries the purge to the remote and the other machines")?;
        }
        Ok(())
    })
}

fn parse_past(text: &str) -> Result<Timestamp, String> {
    Timestamp::parse_past(text, Timestamp::now())
        .map_err(|error| format!("{}, or as an age such as 90d", error.hint()))
}
