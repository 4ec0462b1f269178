//! `sg token`.

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// Make and revoke API tokens, for programs and agents
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg token create assistant --scope propose --limit-to acme/handbook --expires 30d"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token, which is shown this once
    #[command(
        after_help = "Example:\n  sg token create assistant --scope propose --limit-to acme/handbook --expires 30d"
    )]
    Create {
        /// What it is for
        name: String,
        /// What it may do
        #[arg(long, default_value = "read", value_parser = ["read", "propose", "write"])]
        scope: String,
        /// Only this repository, a path in it, or a live document
        #[arg(long, value_name = "OWNER/REPO[/PATH]")]
        limit_to: Option<String>,
        /// A span such as 30d, or a date [default: never]
        #[arg(long, value_name = "WHEN")]
        expires: Option<String>,
    },
    /// List your tokens
    #[command(after_help = "Example:\n  sg token list")]
    List,
    /// End a token at once
    #[command(after_help = "Example:\n  sg token revoke 5f2b8c1d9e0a4b67")]
    Revoke {
        /// As `sg token list` shows it
        id: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { name, scope, limit_to, expires } => {
            let made = client.ask(api::CreateTokenRequest {
                name,
                scope,
                limit_to: limit_to.unwrap_or_default(),
                expires_at: expires.unwrap_or_default(),
                expires_in_days: None,
            })?;
            output.json_or(&made, || {
                output.line(made.token())?;
                output.remark(format!(
                    "give it to the program as SGARD_TOKEN; `sg token revoke {}` ends it",
                    made.id
                ))
            })
        }
        Action::List => {
            let tokens = client.list(api::ListTokensRequest::default(), None)?;
            output.rows(&tokens, &["ID", "NAME", "SCOPE", "LIMIT", "EXPIRES", "USED"], |it| {
                row![
                    &it.id,
                    &it.name,
                    &it.scope,
                    it.limit_to(),
                    output.when(it.expires_at()),
                    output.when(it.last_used_at())
                ]
            })
        }
        Action::Revoke { id } => {
            output.done(&client.ask(api::RevokeTokenRequest { id })?, "revoked")
        }
    }
}
