//! `sg admin repo`.

use sgard_core::{Code, Error, Frontend, Result};
use sgard_proto::hub as api;

use crate::{app::App, commands::flags::OwnerRepo, output::row};

/// List, restore and erase deleted repositories
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin repo list")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the deleted repositories
    #[command(after_help = "Example:\n  sg admin repo list")]
    List,
    /// Bring a deleted repository back, with its members
    #[command(after_help = "Example:\n  sg admin repo restore acme/handbook")]
    Restore {
        #[command(flatten)]
        repo: OwnerRepo,
    },
    /// Remove a deleted repository for good
    #[command(after_help = "Example:\n  sg admin repo erase acme/old --yes")]
    Erase {
        #[command(flatten)]
        repo: OwnerRepo,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::List => {
            let deleted = client.list(api::ListDeletedRepositoriesRequest::default(), None)?;
            output.rows(&deleted, &["REPOSITORY", "DELETED"], |it| {
                row![&it.full_name, output.when(it.deleted_at())]
            })
        }
        Action::Restore { repo: OwnerRepo { repository } } => {
            output.done(&client.ask(api::RestoreRepositoryRequest { repository })?, "restored")
        }
        Action::Erase { repo: OwnerRepo { repository }, yes } => {
            if !yes
                && !output
                    .terminal
                    .confirm(&format!("Erase {repository} and its history for good?"))
            {
                return Err(Error::new(
                    Code::Unconfirmed,
                    "nothing was erased",
                    "this cannot be undone; give --yes",
                ));
            }
            output.done(&client.ask(api::EraseRepositoryRequest { repository })?, "erased")
        }
    }
}
