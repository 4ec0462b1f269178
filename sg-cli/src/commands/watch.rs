//! `sg watch`.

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

    #[command(flatten)]
    pulling: Pulling,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    if args.install {
        // Fail now if there is no repository, and not at every login.
        garden.head()?;
        let installed = service::install(app, &garden)?;
        return output.json_or(&installed, || {
            output.remark(format!("wrote {}; next: {}", installed.path, installed.start))
        });
    }
    let inbox = Inbox::default();
    inbox.stop_at_termination_signal()?;
    watch_until_stopped(&garden, &app.settings(), &args.pulling.options(), inbox, &mut |event| {
        // A question would hold up every other file; only the first sync may ask for a passphrase.
        if !matches!(event, WatchEvent::Watching { .. }) {
            output.terminal.stop_asking();
        }
        output.json_or(event, || match event {
            WatchEvent::Watching { remote: Some(remote) } => {
                output.remark(format!("watching, and syncing with {remote}"))
            }
            WatchEvent::Watching { remote: None } => {
                output.remark("watching; no daemon is set, so edits are only checkpointed")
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
