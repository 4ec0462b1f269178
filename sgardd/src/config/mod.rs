//! The daemon's flags, each of which an environment variable can give too.

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use directories::BaseDirs;
use sgard_core::{Code, Error, Result};

use crate::{auth::AuthorizedKeys, policy::Mode};

/// Where the Go program's daemon keeps its repository.
const GO_DEFAULT_FOLDER: &str = "/srv/sgard";

/// Serves a sgard repository to the holders of SSH keys
#[derive(Debug, Parser)]
#[command(
    name = "sgardd",
    after_help = "Example:\n  sgardd --repo /srv/sgard --authorized-keys ~/.ssh/authorized_keys"
)]
pub(crate) struct Config {
    /// Where to listen; `:PORT` is every interface
    #[arg(long, env = "SGARD_LISTEN", value_name = "ADDRESS", default_value = ":9473")]
    pub(crate) listen: String,

    /// The folder to serve, made if absent [default: /srv/sgard if it exists, else sgardd in the user's data folder]
    #[arg(long, env = "SGARD_DAEMON_REPO", value_name = "DIR")]
    repo: Option<PathBuf>,

    /// The administrator's SSH keys; read again when it changes [default: ~/.ssh/authorized_keys]
    #[arg(long, env = "SGARD_AUTHORIZED_KEYS", value_name = "FILE")]
    authorized_keys: Option<PathBuf>,

    /// The administrator's name
    #[arg(long, env = "SGARD_ADMIN", value_name = "NAME", default_value = "owner", value_parser = user_name)]
    pub(crate) admin: String,

    /// Who may read and write [default: authenticated]
    #[arg(long, env = "SGARD_MODE")]
    pub(crate) mode: Option<Mode>,

    /// A certificate chain in PEM; without it the daemon makes its own, which clients pin
    #[arg(long, env = "SGARD_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub(crate) tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, env = "SGARD_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    pub(crate) tls_key: Option<PathBuf>,

    /// Accept connections without TLS from other machines too
    #[arg(long, env = "SGARD_ALLOW_PLAINTEXT")]
    pub(crate) allow_plaintext: bool,

    /// What clients see of a proxy in front: its HOST:PORT, or its certificate's sha256:FINGERPRINT
    #[arg(long, env = "SGARD_KNOWN_AS", value_name = "NAME", value_delimiter = ',')]
    pub(crate) known_as: Vec<String>,

    /// Seconds that a transfer may stand still before it is ended
    #[arg(long, env = "SGARD_STALL_TIMEOUT", value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub(crate) stall_timeout: u64,

    /// How to log [default: text on a terminal, else json]
    #[arg(long, env = "SGARD_LOG_FORMAT")]
    pub(crate) log_format: Option<LogFormat>,

    /// error, warn, info or debug
    #[arg(long, env = "SGARD_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub(crate) log_level: tracing::Level,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

fn user_name(name: &str) -> Result<String, &'static str> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    let valid = !name.is_empty() && name.chars().all(allowed) && name != "anonymous";
    valid.then(|| name.to_owned()).ok_or("use lower-case letters, digits and hyphens")
}

fn base_dirs() -> Result<BaseDirs> {
    BaseDirs::new().ok_or_else(|| {
        Error::new(Code::Usage, "there is no home folder", "give --repo and --authorized-keys")
    })
}

impl Config {
    pub(crate) fn repository_folder(&self) -> Result<PathBuf> {
        match &self.repo {
            Some(folder) => Ok(folder.clone()),
            None if Path::new(GO_DEFAULT_FOLDER).is_dir() => Ok(GO_DEFAULT_FOLDER.into()),
            None => Ok(base_dirs()?.data_dir().join("sgardd")),
        }
    }

    /// The mode is never inferred: with no key and no `--mode`, the daemon does not start.
    pub(crate) fn authorized_keys(&self) -> Result<AuthorizedKeys> {
        let path = match &self.authorized_keys {
            Some(path) => path
                .metadata()
                .map(|_| path.clone())
                .map_err(|cause| Error::io("read", path, cause))?,
            None => base_dirs()?.home_dir().join(".ssh/authorized_keys"),
        };
        let keys = AuthorizedKeys::new(path.clone());
        if keys.current()?.is_empty() && self.mode.is_none() {
            return Err(Error::new(
                Code::Usage,
                format!("nobody could sign in: {} has no usable key", path.display()),
                "put a public key in it, or name another file with --authorized-keys FILE; to let everyone in, give --mode open",
            ));
        }
        Ok(keys)
    }
}
