//! `sg user`.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::flags::OwnerRepo;
use crate::{app::App, output::row};

/// Give people roles in a repository
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg user add acme/handbook jane reviewer")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Give a user or a group a role
    #[command(
        after_help = "Example:\n  sg user add acme/handbook jane reviewer\n  sg user add acme/handbook group:hr contributor --path hr"
    )]
    Add {
        #[command(flatten)]
        repo: OwnerRepo,
        /// A user's name or e-mail address, or group:NAME
        #[arg(value_name = "USER")]
        username: String,
        /// Each role includes those before it
        #[arg(value_parser = ["reader", "contributor", "reviewer", "admin"], ignore_case = true)]
        role: String,
        /// Only in this folder; in tenants mode it may be one file
        #[arg(long, value_name = "FOLDER")]
        path: Option<String>,
    },
    /// List the owner and the members
    #[command(after_help = "Example:\n  sg user list acme/handbook")]
    List {
        #[command(flatten)]
        repo: OwnerRepo,
    },
    /// Take a member's roles away, at once
    #[command(after_help = "Example:\n  sg user remove acme/handbook jane")]
    Remove {
        #[command(flatten)]
        repo: OwnerRepo,
        /// A user's name or e-mail address, or group:NAME
        #[arg(value_name = "USER")]
        username: String,
        /// Only the role in this folder
        #[arg(long, value_name = "FOLDER")]
        path: Option<String>,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Add { repo: OwnerRepo { repository }, username, role, path } => {
            let member = client.ask(api::AddMemberRequest {
                repository,
                username,
                role,
                path: path.unwrap_or_default(),
            })?;
            let caveat = if member.effective {
                ""
            } else {
                ", which counts only once the daemon runs with --mode roles or tenants"
            };
            output
                .done(&member, format!("{} has the role {}{caveat}", member.username, member.role))
        }
        Action::List { repo: OwnerRepo { repository } } => {
            let members =
                client.list(api::ListMembersRequest { repository, ..Default::default() }, None)?;
            output.rows(&members, &["USER", "ROLE", "PATH", ""], |it| {
                let note = if it.is_owner {
                    "owner"
                } else if it.effective {
                    ""
                } else {
                    "no effect in this mode"
                };
                row![&it.username, &it.role, it.path(), note]
            })
        }
        Action::Remove { repo: OwnerRepo { repository }, username, path } => output.done(
            &client.ask(api::RemoveMemberRequest { repository, username, path })?.items,
            "removed",
        ),
    }
}
