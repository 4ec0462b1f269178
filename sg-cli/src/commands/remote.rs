//! `sg remote`.

use sgard_client::{Client, remotes};
use sgard_core::Result;

use super::flags::{DryRun, Pulling};
use crate::app::App;

/// Set, show or move the repository's remote
#[derive(clap::Args)]
#[command(after_help = "\
An ADDRESS is one of:
  A git repository   USER@HOST:PATH, ssh://…, git://…, git+https://…, git+http://…, the path of
                     a bare one, or https://… at github.com, gitlab.com, codeberg.org,
                     bitbucket.org or git.sr.ht. Add #BRANCH for another branch than sgard
  A folder           /PATH, ./PATH or ~/PATH
  A daemon           [http://|https://]HOST[:PORT][/OWNER/REPO]

Example:
  sg remote set git@github.com:me/dotfiles.git
  sg remote move home.example.org")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Save the address, with any --tls and --tls-ca
    #[command(after_help = "Example:\n  sg remote set home.example.org:9473")]
    Set {
        /// A git repository, a folder or a daemon
        address: String,
    },
    /// Take the repository, with all its history, to another remote of any kind
    ///
    /// It pulls from the old remote, syncs with the new one, and saves its address. Nothing is
    /// deleted at the old one. Run it on each machine.
    #[command(after_help = "Example:\n  sg remote move git@github.com:me/dotfiles.git")]
    Move {
        /// A git repository, a folder or a daemon
        address: String,

        #[command(flatten)]
        pulling: Pulling,

        #[command(flatten)]
        dry_run: DryRun,
    },
    /// Print the address that push and pull would use
    #[command(after_help = "Example:\n  sg remote show")]
    Show,
    /// Accept the daemon's new certificate
    #[command(after_help = "Example:\n  sg remote trust sha256:9f86d0… --remote home.example.org")]
    Trust {
        /// As the daemon logs it at its start
        fingerprint: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let mut settings = app.settings();
    match args.action.unwrap_or(Action::Show) {
        Action::Set { address } => {
            settings.address = Some(address);
            let mut remote = remotes::set(&garden, &settings)?;
            remote.address = remote.shown();
            output.json_or(&remote, || {
                output.remark(format!("the remote is now {}; next: `sg sync`", remote.address))
            })
        }
        Action::Move { address, pulling, dry_run } => {
            settings.address = Some(address);
            let garden = dry_run.apply(garden)?;
            let report = remotes::move_to(&garden, &settings, &pulling.options())?;
            output.json_or(&report, || {
                output.describe(&report, "up to date")?;
                if report.dry_run {
                    return Ok(());
                }
                let address = settings.fresh_remote(&garden)?.shown();
                output.remark(format!(
                    "the remote is now {address}; next: the same command on your other machines"
                ))
            })?;
            output.verdict(report.verdict())
        }
        Action::Show => {
            let mut remote = settings.remote_for(&garden)?;
            remote.address = remote.shown();
            output.json_or(&remote, || output.line(&remote.address))
        }
        Action::Trust { fingerprint } => {
            Client::new(&garden, &settings)?.trust(&fingerprint)?;
            let address = settings.remote_for(&garden)?.address;
            let trusted = serde_json::json!({ "address": address, "certificate": fingerprint });
            output.json_or(&trusted, || output.remark("the certificate is pinned"))
        }
    }
}
