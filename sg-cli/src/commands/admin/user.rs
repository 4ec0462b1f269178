//! `sg admin user`.

use std::path::PathBuf;

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use crate::{
    app::App,
    output::{Output, row},
};

/// Make, list, change, disable and delete accounts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg admin user create jane --key jane.pub")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make an account; without a key it gets an invitation
    #[command(after_help = "Example:\n  sg admin user create jane --key jane.pub")]
    Create {
        /// The user's name
        #[arg(value_name = "NAME")]
        username: String,
        /// An SSH public key of theirs
        #[arg(long, value_name = "FILE.pub")]
        key: Vec<PathBuf>,
        /// Their e-mail address
        #[arg(long)]
        email: Option<String>,
        /// Their account level
        #[arg(long, default_value = "user", value_parser = ["user", "staff", "administrator"])]
        level: String,
        /// Their tenant
        #[arg(long)]
        tenant: Option<String>,
        /// Make an invitation to choose a password too
        #[arg(long)]
        invite: bool,
    },
    /// List the accounts
    #[command(after_help = "Example:\n  sg admin user list")]
    List,
    /// Change an account
    #[command(
        after_help = "Example:\n  sg admin user edit jane --level staff --quota max_total_storage=5GiB"
    )]
    Edit {
        /// The user's name
        #[arg(value_name = "NAME")]
        username: String,
        /// Their e-mail address; empty removes it
        #[arg(long)]
        email: Option<String>,
        /// Their account level
        #[arg(long, value_parser = ["user", "staff", "administrator"])]
        level: Option<String>,
        /// Their tenant; empty takes them out of it
        #[arg(long)]
        tenant: Option<String>,
        /// Let a disabled user in again
        #[arg(long)]
        enable: bool,
        /// Add an SSH public key
        #[arg(long, value_name = "FILE.pub")]
        key: Vec<PathBuf>,
        /// Remove an SSH key
        #[arg(long, value_name = "FINGERPRINT")]
        remove_key: Vec<String>,
        /// Their own quota: an amount, `unlimited` or `default`
        #[arg(long, value_name = "NAME=AMOUNT")]
        quota: Vec<String>,
        /// Make an invitation to choose a new password
        #[arg(long)]
        invite: bool,
        /// End all their sessions
        #[arg(long)]
        sign_out: bool,
    },
    /// Shut an account out at once, and keep its data
    #[command(after_help = "Example:\n  sg admin user disable jane")]
    Disable {
        /// The user's name
        #[arg(value_name = "NAME")]
        username: String,
    },
    /// Remove an account for good; its name stays in history, and is never given out again
    #[command(after_help = "Example:\n  sg admin user delete jane")]
    Delete {
        /// The user's name
        #[arg(value_name = "NAME")]
        username: String,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { username, key, email, level, tenant, invite } => show(
            output,
            &client.ask(api::CreateUserRequest {
                username,
                email: email.unwrap_or_default(),
                level,
                tenant: tenant.unwrap_or_default(),
                keys: read_keys(&key)?,
                invite,
            })?,
            "has an account",
        ),
        Action::List => {
            let users = client.list(api::ListUsersRequest::default(), None)?;
            output.rows(&users, &["USER", "LEVEL", "EMAIL", "TENANT", "GROUPS", ""], |it| {
                row![
                    &it.username,
                    &it.level,
                    it.email(),
                    it.tenant(),
                    it.groups.join(","),
                    if it.disabled { "disabled" } else { "" }
                ]
            })
        }
        Action::Edit {
            username,
            email,
            level,
            tenant,
            enable,
            key,
            remove_key,
            quota,
            invite,
            sign_out,
        } => {
            let quotas = quota
                .iter()
                .map(|setting| setting.split_once('=').unwrap_or((setting, "")))
                .map(|(name, amount)| (name.into(), amount.into()))
                .collect();
            let asked = api::EditUserRequest {
                username,
                email,
                level,
                tenant,
                enable,
                add_keys: read_keys(&key)?,
                remove_keys: remove_key,
                quotas,
                invite,
                sign_out,
            };
            show(output, &client.ask(asked)?, "is changed")
        }
        Action::Disable { username } => show(
            output,
            &client.ask(api::DisableUserRequest { username })?,
            "is disabled; `sg admin user edit --enable` undoes that",
        ),
        Action::Delete { username, yes } => {
            if !yes {
                output.confirm_deletion(&format!(
                    "Delete {username} for good, with their private repositories?"
                ))?;
            }
            let deleted = client.ask(api::DeleteUserRequest { username })?;
            let mut remark = format!("{} is deleted", deleted.username);
            if !deleted.deleted_repositories.is_empty() {
                let names = deleted.deleted_repositories.join(", ");
                remark += &format!(", with {names}; `sg admin repo restore` or `erase` takes each");
            }
            output.done(&deleted, remark)
        }
    }
}

fn read_keys(files: &[PathBuf]) -> Result<Vec<String>> {
    let read = |file: &PathBuf| match sgard_core::read_text(file)? {
        None => Err(Error::io("read", file, std::io::ErrorKind::NotFound)),
        // The text is sent to the daemon, and a private key must not leave this machine.
        Some(text) if text.contains("PRIVATE KEY") => Err(Error::new(
            Code::Invalid,
            format!("{} is a private key", file.display()),
            "give its .pub file",
        )),
        Some(text) => Ok(text),
    };
    files.iter().map(read).collect()
}

fn show(output: &Output, user: &api::User, what: &str) -> Result<()> {
    output.json_or(user, || {
        let mut remark = format!("{} {what}", user.username);
        if let Some(url) = &user.invitation_url {
            output.line(url)?;
            remark += "; send them this link, which works once within a week";
        }
        output.remark(remark)
    })
}
