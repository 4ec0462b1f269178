//! `sg propose`.

use std::path::PathBuf;

use sgard_client::Client;
use sgard_core::Result;
use sgard_proto::hub as api;

use super::proposal::announce;
use crate::app::App;

/// Propose this checkout's changes, instead of pushing them
///
/// Your files stay as they are. Once the proposal is merged, a pull finds them in agreement.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg propose --title \"Darker prompt\"\n  sg propose hr/new.md --update 42"
)]
pub(crate) struct Args {
    /// Only these, which may be new files
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// What it changes
    #[arg(long, short, alias = "message", short_alias = 'm')]
    title: Option<String>,
    /// Why
    #[arg(long, value_name = "TEXT", short, allow_hyphen_values = true)]
    description: Option<String>,
    /// Do not ask for reviews yet
    #[arg(long)]
    draft: bool,
    /// Replace the content of this proposal of yours
    #[arg(long, value_name = "NUMBER", conflicts_with = "draft")]
    update: Option<u32>,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let garden = app.garden()?;
    let Args { paths, title, description, draft, update } = args;
    let mut client = Client::for_sync(&garden, &app.settings())?;
    let repository = client.repository().into();
    let changeset = garden.propose(&paths)?.encode();
    let proposal = match update {
        Some(number) => client.ask(api::EditProposalRequest {
            repository,
            number,
            title,
            description,
            changeset,
            ..Default::default()
        }),
        None => client.ask(api::CreateProposalRequest {
            repository,
            title: title.unwrap_or_default(),
            description: description.unwrap_or_default(),
            draft,
            changeset,
            ..Default::default()
        }),
    };
    announce(&app.output, &proposal?)
}
