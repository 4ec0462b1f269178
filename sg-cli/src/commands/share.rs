//! `sg share`.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::flags::OwnerRepo;
use crate::{app::App, output::row};

/// List and end the links that `sg doc share` has made
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg share list acme/handbook")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List a repository's share links
    #[command(after_help = "Example:\n  sg share list acme/handbook")]
    List {
        #[command(flatten)]
        repo: OwnerRepo,
        /// Only this document's
        path: Option<String>,
    },
    /// End a link at once
    #[command(after_help = "Example:\n  sg share revoke acme/handbook 5f2b8c1d9e0a4b67")]
    Revoke {
        #[command(flatten)]
        repo: OwnerRepo,
        /// As `sg share list` shows it
        id: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::List { repo: OwnerRepo { repository }, path } => {
            let shares = client.list(
                api::ListSharesRequest {
                    repository,
                    path: path.unwrap_or_default(),
                    ..Default::default()
                },
                None,
            )?;
            output.rows(&shares, &["ID", "DOCUMENT", "BY", "STATE", "EXPIRES", "OPENED"], |it| {
                let state = if !it.is_active {
                    "ended"
                } else if it.revision_id.is_some() {
                    "pinned"
                } else {
                    "live"
                };
                row![
                    &it.id,
                    &it.document_path,
                    &it.created_by,
                    state,
                    output.when(it.expires_at()),
                    it.access_count
                ]
            })
        }
        Action::Revoke { repo: OwnerRepo { repository }, id } => {
            output.done(&client.ask(api::RevokeShareRequest { repository, id })?, "revoked")
        }
    }
}
