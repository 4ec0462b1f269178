//! The subcommands, which run in place of serving.

use std::path::PathBuf;

#[derive(Clone, clap::Subcommand)]
pub(crate) enum Task {
    /// Copy all the daemon's data into a new folder, and check the copy; it may be serving
    #[command(after_help = "Example:\n  sgardd backup --repo /srv/sgard /backups/sgard-monday")]
    Backup {
        /// Where to; it must be empty or absent
        folder: PathBuf,
    },
    /// Bring a backup back into an empty --repo, or an empty --database, and check it
    #[command(after_help = "Example:\n  sgardd restore --repo /srv/sgard /backups/sgard-monday")]
    Restore {
        /// The backup
        folder: PathBuf,
    },
    /// Copy a stopped daemon's --repo into an empty --database and --blobs, and check the copy
    #[command(
        after_help = "Example:\n  sgardd migrate --repo /srv/sgard --database postgres://db/sgard --blobs s3://bucket/sgard"
    )]
    Migrate,
    /// Make an administrator who has this SSH key, when no other can sign in; stop the daemon first
    #[command(after_help = "Example:\n  sgardd recover jane --key jane.pub --repo /srv/sgard")]
    Recover {
        /// Their account, which is made if there is none
        name: String,
        /// Their SSH public key
        #[arg(long, value_name = "FILE.pub")]
        key: PathBuf,
    },
    /// Write the manual page and shell completions into a folder, for packaging
    #[command(hide = true)]
    Manual { folder: PathBuf },
}
