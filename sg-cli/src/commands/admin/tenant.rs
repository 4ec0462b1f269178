//! `sg admin tenant`.

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// Keep tenants, which in tenants mode cannot see each other
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin tenant create acme")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a tenant
    #[command(after_help = "Example:\n  sg admin tenant create acme")]
    Create {
        /// The tenant
        #[arg(value_name = "TENANT")]
        name: String,
    },
    /// List the tenants and their users
    #[command(after_help = "Example:\n  sg admin tenant list")]
    List,
    /// Move a user, with their repositories, into a tenant
    #[command(after_help = "Example:\n  sg admin tenant add acme jane")]
    Add {
        /// The tenant
        #[arg(value_name = "TENANT")]
        name: String,
        /// The user
        #[arg(value_name = "USER")]
        username: String,
    },
    /// Take a user out of their tenant
    #[command(after_help = "Example:\n  sg admin tenant remove jane")]
    Remove {
        /// The user
        #[arg(value_name = "USER")]
        username: String,
    },
    /// Remove a tenant that has no users
    #[command(after_help = "Example:\n  sg admin tenant delete acme")]
    Delete {
        /// The tenant
        #[arg(value_name = "TENANT")]
        name: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { name } => output.done(
            &client.ask(api::CreateTenantRequest { name })?,
            "made; next: `sg admin tenant add TENANT USER`",
        ),
        Action::List => output.rows(
            &client.list(api::ListTenantsRequest::default(), None)?,
            &["TENANT", "USERS"],
            |it| row![&it.name, it.members.join(", ")],
        ),
        Action::Add { name, username } => output.done(
            &client.ask(api::EditUserRequest {
                username,
                tenant: Some(name),
                ..Default::default()
            })?,
            "moved",
        ),
        Action::Remove { username } => output.done(
            &client.ask(api::EditUserRequest {
                username,
                // An empty name takes the user out, while `None` would change nothing.
                tenant: Some(String::new()),
                ..Default::default()
            })?,
            "removed",
        ),
        Action::Delete { name } => {
            output.done(&client.ask(api::DeleteTenantRequest { name })?, "deleted")
        }
    }
}
