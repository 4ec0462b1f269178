//! `sg auth`.

use std::io::{self, Write};

use sgard_core::{Error, Frontend, Result};
use sgard_proto::hub as api;

use crate::{
    app::App,
    output::{Output, escaped, size},
    programs,
};

/// Sign in and out, and see who the daemon takes you for
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg auth status")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show who you are to the daemon
    #[command(after_help = "Example:\n  sg auth status")]
    Status,
    /// Sign in through a browser, on this machine or any other
    #[command(after_help = "Example:\n  sg auth login --remote docs.example.org")]
    Login {
        /// Only print the address
        #[arg(long)]
        no_browser: bool,
    },
    /// Use an API token from now on, and never an SSH key
    #[command(after_help = "Example:\n  sg auth token < token.txt")]
    Token {
        /// The token [default: read from stdin, which keeps it out of the shell's history]
        token: Option<String>,
    },
    /// Print a link that signs a browser in as you, once
    #[command(after_help = "Example:\n  sg auth web")]
    Web,
    /// End this machine's session, and forget its token
    #[command(after_help = "Example:\n  sg auth logout --everywhere")]
    Logout {
        /// End the sessions of all your machines and browsers
        #[arg(long)]
        everywhere: bool,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Status => show(output, &client.identity()?),
        Action::Login { no_browser } => {
            let identity = client.log_in(|login| {
                announce(output, login);
                if !no_browser {
                    programs::open_in_browser(&login.url);
                }
            })?;
            show(output, &identity)
        }
        Action::Token { token } => {
            let typed = token
                .filter(|token| token != "-")
                .or_else(|| output.terminal.passphrase("Token: "));
            let token = match typed {
                Some(token) => token,
                None => io::read_to_string(io::stdin())
                    .map_err(|cause| Error::io("read", "stdin".as_ref(), cause))?,
            };
            show(output, &client.save_token(&token)?)
        }
        Action::Web => {
            let link = client.ask(api::CreateSignInLinkRequest::default())?;
            output.json_or(&link, || {
                output.line(&link.url)?;
                output.remark("open it within five minutes")
            })
        }
        Action::Logout { everywhere } => {
            client.log_out(everywhere)?;
            output.done(
                &serde_json::json!({ "signed_out": true, "everywhere": everywhere }),
                "signed out; an SSH key signs in again by itself, until `sg key remove`",
            )
        }
    }
}

/// Tells the user where to sign in. It comes before the result, so it goes to stderr, even with
/// `--json`.
fn announce(output: &Output, login: &api::DeviceLogin) {
    let words = format!(
        "Open {}\nand check that it shows the code {}. Waiting…",
        escaped(&login.url),
        escaped(&login.user_code)
    );
    let json = serde_json::json!({ "url": login.url, "user_code": login.user_code }).to_string();
    let text = if output.json { json } else { words };
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

fn show(output: &Output, identity: &api::Identity) -> Result<()> {
    let user = identity.user.clone().unwrap_or_default();
    let quota = user
        .quotas
        .get("max_total_storage")
        .map_or(String::new(), |&limit| format!(" of {}", size(limit)));
    output.json_or(identity, || {
        output.facts(&[
            ("user", &identity.username),
            ("level", &identity.level),
            ("tenant", user.tenant()),
            ("groups", &user.groups.join(", ")),
            ("by", format!("{} {}", identity.method, identity.credential()).trim_end()),
            ("scope", identity.scope()),
            ("until", identity.expires_at()),
            ("storage", &(size(identity.storage_used) + &quota)),
            ("mode", &identity.mode),
        ])
    })
}
