//! `sg key`.

use std::path::PathBuf;

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// Keep the SSH keys of your account
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg key add ~/.ssh/id_ed25519.pub")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add a key, which must be at hand to sign
    #[command(after_help = "Example:\n  sg key add ~/.ssh/id_ed25519.pub")]
    Add {
        /// Its .pub file, or its private one
        file: PathBuf,
        /// What to call it [default: its comment]
        #[arg(long)]
        name: Option<String>,
    },
    /// List your keys
    #[command(after_help = "Example:\n  sg key list")]
    List,
    /// Remove a key, which stops working at once
    #[command(after_help = "Example:\n  sg key remove old-laptop")]
    Remove {
        /// Its fingerprint, name or id
        #[arg(value_name = "KEY")]
        id: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Add { file, name } => {
            let key = client.add_key(&file, name.as_deref())?;
            output.done(&key, format!("added {}", key.fingerprint))
        }
        Action::List => {
            let keys = client.list(api::ListKeysRequest::default(), None)?;
            output.rows(&keys, &["FINGERPRINT", "NAME", "ADDED"], |it| {
                row![
                    &it.fingerprint,
                    &it.name,
                    it.created_at.as_ref().map_or("authorized_keys".into(), |at| output.when(at))
                ]
            })
        }
        Action::Remove { id } => output.done(&client.ask(api::RemoveKeyRequest { id })?, "removed"),
    }
}
