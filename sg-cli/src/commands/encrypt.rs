//! `sg encrypt`.

use std::path::PathBuf;

use sgard_core::{Result, SlotInfo};

use crate::app::App;

/// Set up encryption, and manage what opens it
///
/// A passphrase comes from the terminal, or from SGARD_PASSPHRASE.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg encrypt init\n  sg add --encrypt ~/.netrc\n  sg encrypt add-key ~/.ssh/id_ed25519.pub"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make the data key, and protect it with a passphrase
    #[command(after_help = "Example:\n  sg encrypt init")]
    Init,
    /// Let the holder of a private key open the secrets without the passphrase
    #[command(after_help = "Example:\n  sg encrypt add-key laptop.pub")]
    AddKey {
        /// An Ed25519 or RSA .pub file, or an age recipient
        #[arg(value_name = "FILE.pub")]
        key: PathBuf,

        /// The slot's name [default: the key's comment]
        #[arg(long)]
        name: Option<String>,
    },
    /// List what opens the data key
    #[command(after_help = "Example:\n  sg encrypt list-slots")]
    ListSlots,
    /// Remove a slot, and replace the data key
    #[command(after_help = "Example:\n  sg encrypt remove-slot me@old-laptop")]
    RemoveSlot {
        /// From list-slots
        name: String,
    },
    /// Change the passphrase, and replace the data key [env: SGARD_NEW_PASSPHRASE]
    #[command(after_help = "Example:\n  sg encrypt change-passphrase")]
    ChangePassphrase,
    /// Replace the data key
    #[command(after_help = "Example:\n  sg encrypt rotate-dek")]
    RotateDek,
    /// Accept a data key that the old one does not vouch for, as after a rotation by the Go program
    #[command(after_help = "Example:\n  sg encrypt trust-key")]
    TrustKey,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let report = match args.action {
        Action::Init => garden.init_encryption(),
        Action::AddKey { key, name } => garden.add_key(&key, name.as_deref()),
        Action::RemoveSlot { name } => garden.remove_slot(&name),
        Action::ChangePassphrase => garden.change_passphrase(),
        Action::RotateDek => garden.rotate_key(),
        Action::TrustKey => {
            let key = garden.trust_key()?;
            return output.json_or(&serde_json::json!({ "key": key }), || {
                output.remark(format!("this machine now trusts the data key {key}"))
            });
        }
        Action::ListSlots => {
            let slots = garden.slots()?;
            let row = |slot: &SlotInfo| {
                vec![
                    (&slot.name).into(),
                    (&slot.kind).into(),
                    if slot.stale { "opens only older content" } else { "current" }.into(),
                ]
            };
            return output
                .json_or(&slots, || output.table(&["NAME", "TYPE", "KEY"], slots.iter().map(row)));
        }
    };
    output.report(&report?, "nothing changed")
}
