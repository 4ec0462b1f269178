//! `sg admin group`.

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// Keep groups, which can have roles as group:NAME
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin group create hr")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a group
    #[command(after_help = "Example:\n  sg admin group create hr")]
    Create {
        /// The group
        #[arg(value_name = "GROUP")]
        name: String,
    },
    /// List the groups and their users
    #[command(after_help = "Example:\n  sg admin group list")]
    List,
    /// Put users into a group
    #[command(after_help = "Example:\n  sg admin group add hr jane bob")]
    Add {
        /// The group
        #[arg(value_name = "GROUP")]
        name: String,
        /// Their names
        #[arg(value_name = "USER", required = true)]
        users: Vec<String>,
    },
    /// Take users out of a group
    #[command(after_help = "Example:\n  sg admin group remove hr bob")]
    Remove {
        /// The group
        #[arg(value_name = "GROUP")]
        name: String,
        /// Their names
        #[arg(value_name = "USER", required = true)]
        users: Vec<String>,
    },
    /// Remove a group, and its roles
    #[command(after_help = "Example:\n  sg admin group delete hr")]
    Delete {
        /// The group
        #[arg(value_name = "GROUP")]
        name: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { name } => output.done(
            &client.ask(api::CreateGroupRequest { name })?,
            "made; next: `sg admin group add GROUP USER`",
        ),
        Action::List => output.rows(
            &client.list(api::ListGroupsRequest::default(), None)?,
            &["GROUP", "USERS"],
            |it| row![&it.name, it.members.join(", ")],
        ),
        Action::Add { name, users } => output.done(
            &client.ask(api::EditGroupRequest { name, add: users, remove: Vec::new() })?,
            "added",
        ),
        Action::Remove { name, users } => output.done(
            &client.ask(api::EditGroupRequest { name, add: Vec::new(), remove: users })?,
            "removed",
        ),
        Action::Delete { name } => {
            output.done(&client.ask(api::DeleteGroupRequest { name })?, "deleted")
        }
    }
}
