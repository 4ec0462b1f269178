//! `sg admin token`.

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// List and revoke the API tokens of every user
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin token list jane")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the tokens
    #[command(after_help = "Example:\n  sg admin token list jane")]
    List {
        /// Only this user's
        #[arg(value_name = "NAME")]
        username: Option<String>,
    },
    /// End a token at once, and the share links that it made
    #[command(after_help = "Example:\n  sg admin token revoke 5f2b8c1d9e0a4b67")]
    Revoke {
        /// As `sg admin token list` shows it
        id: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::List { username } => {
            let asked = api::ListUserTokensRequest {
                username: username.unwrap_or_default(),
                ..Default::default()
            };
            let headings = ["ID", "USER", "NAME", "SCOPE", "LIMIT", "EXPIRES", "USED"];
            output.rows(&client.list(asked, None)?, &headings, |it| {
                row![
                    &it.id,
                    &it.username,
                    &it.name,
                    &it.scope,
                    it.limit_to(),
                    output.when(it.expires_at()),
                    output.when(it.last_used_at())
                ]
            })
        }
        Action::Revoke { id } => {
            let token = client.ask(api::RevokeUserTokenRequest { id })?;
            output.done(&token, format!("revoked {}'s token {}", token.username, token.name))
        }
    }
}
