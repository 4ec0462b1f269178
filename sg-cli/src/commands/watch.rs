//! `sg watch`.

use std::time::Duration;

use sgard_client::watch::{Inbox, WatchEvent, watch_until_stopped};
use sgard_core::Result;

use super::flags::Pulling;
use crate::{app::App, output::Colour, service};

/// Sync as you save, and as other machines do
///
/// It runs until it is stopped. With --json it prints one line for each event.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg watch\n  sg watch --install")]
pub(crate) struct Args {
    /// Write a systemd user unit or launchd agent that runs it at login
    #[arg(long)]
    install: bool,

    /// How often to ask a git repository or a folder for news [default: 30; on a disk, 2]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=86_400))]
    poll: Option<u64>,

    #[command(flatten)]
    pulling: Pulling,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let mut settings = app.settings();
    settings.poll = args.poll.map(Duration::from_secs);
    if args.install {
        // Fail now if there is no repository, and not at every login.
        garden.head()?;
        let installed = service::install(app, &garden, settings)?;
        return output.json_or(&installed, || {
            output.remark(format!("wrote {}; next: {}", installed.path, installed.start))
        });
    }
    let inbox = Inbox::default();
    inbox.stop_at_termination_signal()?;
    watch_until_stopped(&garden, &settings, &args.pulling.options(), inbox, &mut |event| {
        // A question would hold up every other file; only the first sync may ask for a passphrase.
        if !matches!(event, WatchEvent::Watching { .. }) {
            output.terminal.stop_asking();
        }
        output.json_or(event, || match event {
            WatchEvent::Watching { remote: Some(remote) } => {
                output.remark(format!("watching, and syncing with {remote}"))
            }
            WatchEvent::Watching { remote: None } => {
                output.remark("watching; no remote is set, so edits are only checkpointed")
            }
            WatchEvent::Connected => output.remark("connected"),
            WatchEvent::Synced(report) | WatchEvent::Partial(report) => output.describe(report, ""),
            WatchEvent::Error { error } => {
                output.complain("will retry", Colour::Yellow, error);
                Ok(())
            }
            _ => Ok(()),
        })?;
        output.flush()
    })
}
