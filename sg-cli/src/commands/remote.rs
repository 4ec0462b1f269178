//! `sg remote`.

use sgard_client::Client;
use sgard_core::Result;

use crate::app::App;

/// Set or show the repository's daemon
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg remote set home.example.org")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Save the address, with any --tls and --tls-ca
    #[command(after_help = "Example:\n  sg remote set home.example.org:9473")]
    Set {
        /// [http://|https://]HOST[:PORT][/OWNER/REPO]
        address: String,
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
            let remote = settings.fresh_remote(&garden)?;
            garden.save_remote(&remote)?;
            output.json_or(&remote, || {
                output.remark(format!("the daemon is now {}; next: `sg sync`", remote.address))
            })
        }
        Action::Show => {
            let remote = settings.remote_for(&garden)?;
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
