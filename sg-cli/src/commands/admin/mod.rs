//! `sg admin`.

mod group;
mod repo;
mod tenant;
mod token;
mod user;

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::app::App;

/// Look after the daemon's accounts, tokens, groups and tenants
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin user create jane --key jane.pub")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    User(user::Args),
    Token(token::Args),
    Group(group::Args),
    Tenant(tenant::Args),
    Repo(repo::Args),
    /// Replace the key that signs tokens; browsers and SSH keys get new ones by themselves
    #[command(after_help = "Example:\n  sg admin rotate-key")]
    RotateKey,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    match args.action {
        Action::User(args) => user::run(app, args),
        Action::Token(args) => token::run(app, args),
        Action::Group(args) => group::run(app, args),
        Action::Tenant(args) => tenant::run(app, args),
        Action::Repo(args) => repo::run(app, args),
        Action::RotateKey => {
            app.output.done(&app.hub()?.ask(api::RotateSigningKeyRequest::default())?, "rotated")
        }
    }
}
