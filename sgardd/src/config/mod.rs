//! The daemon's flags, each of which a variable or the configuration file can give too.

mod file;
mod sign_in;
mod task;

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{CommandFactory, FromArgMatches, Parser, ValueEnum};
use directories::BaseDirs;
use ipnet::IpNet;
use sgard_core::{Code, Error, Result};

use self::sign_in::{RegistrationConfig, origin};
pub(crate) use self::{
    sign_in::{OidcConfig, Registration},
    task::Task,
};
use crate::{
    budget,
    limits::{Quota, Rate, amount, setting},
    model::names,
    policy::Mode,
};

/// Where the Go program's daemon keeps its repository.
const GO_DEFAULT_FOLDER: &str = "/srv/sgard";

/// The flags that a task's help shows.
const TASK_FLAGS: [&str; 6] = ["config", "repo", "database", "blobs", "log_format", "log_level"];

/// Serves sgard repositories to people, machines and programs
#[derive(Parser)]
#[command(
    name = "sgardd",
    after_help = "Example:\n  sgardd --repo /srv/sgard --authorized-keys ~/.ssh/authorized_keys"
)]
pub(crate) struct Config {
    #[command(subcommand)]
    pub(crate) task: Option<Task>,

    /// A TOML file whose keys are these flags; a flag or a variable wins over it
    #[arg(long, env = "SGARD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,

    /// Where to listen; `:PORT` is every interface
    #[arg(long, env = "SGARD_LISTEN", value_name = "ADDRESS", default_value = ":9473")]
    pub(crate) listen: String,

    /// The folder to serve, made if absent [default: /srv/sgard if it exists, else sgardd in the user's data folder]
    #[arg(long, env = "SGARD_DAEMON_REPO", value_name = "DIR")]
    repo: Option<PathBuf>,

    /// Keep heads, revisions and records in PostgreSQL, for several daemons; --repo is then only for scratch
    #[arg(long, env = "SGARD_DATABASE", value_name = "postgres://…", hide_env_values = true)]
    pub(crate) database: Option<String>,

    /// With --database: keep blobs in this bucket, reached by the usual AWS_* variables
    #[arg(long, env = "SGARD_BLOBS", value_name = "s3://BUCKET/PREFIX")]
    pub(crate) blobs: Option<String>,

    /// The administrator's SSH keys; read again when it changes [default: ~/.ssh/authorized_keys]
    #[arg(long, env = "SGARD_AUTHORIZED_KEYS", value_name = "FILE")]
    pub(crate) authorized_keys: Option<PathBuf>,

    /// The administrator's name
    #[arg(long, env = "SGARD_ADMIN", value_name = "NAME", default_value = "owner", value_parser = user_name)]
    pub(crate) admin: String,

    /// open, attributed, authenticated, roles or tenants [default: authenticated]
    #[arg(long, env = "SGARD_MODE", value_parser = explained(str::parse::<Mode>))]
    pub(crate) mode: Option<Mode>,

    /// A certificate chain in PEM; without it the daemon makes its own, which clients pin
    #[arg(long, env = "SGARD_TLS_CERT", value_name = "FILE")]
    pub(crate) tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, env = "SGARD_TLS_KEY", value_name = "FILE")]
    pub(crate) tls_key: Option<PathBuf>,

    /// Accept connections without TLS from other machines too
    #[arg(long, env = "SGARD_ALLOW_PLAINTEXT")]
    pub(crate) allow_plaintext: bool,

    /// What clients see of a proxy in front: its HOST:PORT, or its certificate's sha256:FINGERPRINT
    #[arg(long, env = "SGARD_KNOWN_AS", value_name = "NAME", value_delimiter = ',')]
    pub(crate) known_as: Vec<String>,

    /// The start of the links that the daemon makes [default: as each caller reached it]
    #[arg(long, env = "SGARD_PUBLIC_URL", value_name = "URL", value_parser = origin)]
    pub(crate) public_url: Option<String>,

    /// A proxy, or a network of them, whose X-Forwarded-For counts
    #[arg(long, env = "SGARD_TRUSTED_PROXY", value_name = "ADDRESS", value_delimiter = ',', value_parser = network)]
    pub(crate) trusted_proxy: Vec<IpNet>,

    /// Another site whose pages may call the daemon
    #[arg(long, env = "SGARD_ALLOW_ORIGIN", value_name = "URL", value_delimiter = ',', value_parser = origin)]
    pub(crate) allow_origin: Vec<String>,

    /// Every user's quota, as in max_total_storage=5GiB
    #[arg(long, env = "SGARD_QUOTA", value_name = "NAME=AMOUNT", value_delimiter = ',', value_parser = explained(setting::<Quota>))]
    pub(crate) quota: Vec<(Quota, Option<u64>)>,

    /// A rate limit, as in user_requests=unlimited
    #[arg(long, env = "SGARD_RATE_LIMIT", value_name = "NAME=AMOUNT", value_delimiter = ',', value_parser = explained(setting::<Rate>))]
    pub(crate) rate_limit: Vec<(Rate, Option<u64>)>,

    /// The memory that heavy requests share; those that do not fit wait, or are refused [default: 192MiB]
    #[arg(long, env = "SGARD_MEMORY_BUDGET", value_name = "AMOUNT", default_value_t = budget::USUAL_SIZE, value_parser = memory_budget, hide_default_value = true)]
    pub(crate) memory_budget: u64,
    /// Seconds that a transfer may stand still before it is ended
    #[arg(long, env = "SGARD_STALL_TIMEOUT", value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    stall_timeout: u64,

    /// Seconds after its last peer has left that an `eph:` live document goes
    #[arg(long, env = "SGARD_EPHEMERAL_TIMEOUT", value_name = "SECONDS", default_value_t = 300, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    ephemeral_timeout: u64,

    /// Let anyone read /metrics, and not only staff
    #[arg(long, env = "SGARD_PUBLIC_METRICS")]
    pub(crate) public_metrics: bool,

    /// How to log [default: text on a terminal, else json]
    #[arg(long, env = "SGARD_LOG_FORMAT")]
    pub(crate) log_format: Option<LogFormat>,

    /// error, warn, info or debug
    #[arg(long, env = "SGARD_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    pub(crate) log_level: tracing::Level,

    #[command(flatten)]
    pub(crate) passwords: RegistrationConfig,

    #[command(flatten)]
    pub(crate) oidc: OidcConfig,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

fn user_name(name: &str) -> Result<String, &'static str> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    let valid = !name.is_empty() && name.chars().all(allowed) && !names::is_route(name);
    if !valid {
        return Err(
            "use lower-case letters, digits and hyphens, and none of the daemon's own routes",
        );
    }
    Ok(name.to_owned())
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "write an address, or a network such as 10.0.0.0/8")
}

fn memory_budget(text: &str) -> Result<u64, &'static str> {
    amount(text).ok().flatten().filter(|&bytes| bytes >= 64 << 20).ok_or("give 64MiB or more")
}

/// Wraps a parser, so that clap shows its error's hint too.
fn explained<T>(parse: fn(&str) -> Result<T>) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| parse(text).map_err(|error| format!("{error}; {}", error.hint()))
}

pub(crate) fn base_dirs() -> Result<BaseDirs> {
    BaseDirs::new().ok_or_else(|| {
        Error::new(Code::Usage, "there is no home folder", "give --repo and --authorized-keys")
    })
}

impl Config {
    /// The flags may come before a task or after it.
    pub(crate) fn command_line(version: &'static str) -> clap::Command {
        let command = Self::command().version(version).mut_args(|flag| flag.global(true));
        // A task takes all of the daemon's flags, but its help shows only those that bear on it.
        let for_serving: Vec<clap::Arg> = command
            .get_arguments()
            .filter(|flag| !TASK_FLAGS.contains(&flag.get_id().as_str()))
            .map(|flag| flag.clone().hide(true))
            .collect();
        command.mut_subcommands(|task| task.args(&for_serving))
    }

    /// Reads the process's flags, its variables and the file that they name.
    pub(crate) fn load(version: &'static str) -> Result<Self> {
        let command = Self::command_line(version);
        let mut matches = command.clone().get_matches();
        if let Some(path) = matches.get_one::<PathBuf>("config") {
            matches = file::with_defaults_from(command, path)?;
        }
        let config = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let pairs = [
            ("--database and --blobs", config.database.is_some(), config.blobs.is_some()),
            ("--tls-cert and --tls-key", config.tls_cert.is_some(), config.tls_key.is_some()),
            (
                "--oidc-issuer and --oidc-client-id",
                config.oidc.oidc_issuer.is_some(),
                config.oidc.oidc_client_id.is_some(),
            ),
        ];
        match pairs.iter().find(|(_, first, second)| first != second) {
            Some((flags, ..)) => Err(Error::new(
                Code::Usage,
                format!("{flags} go together"),
                "give both, or neither",
            )),
            None => Ok(config),
        }
    }

    /// Whether a proxy at this address is believed about its callers.
    pub(crate) fn trusts(&self, proxy: IpAddr) -> bool {
        self.trusted_proxy.iter().any(|network| network.contains(&proxy.to_canonical()))
    }

    pub(crate) fn ephemeral_timeout(&self) -> Duration {
        Duration::from_secs(self.ephemeral_timeout)
    }

    pub(crate) fn stall_timeout(&self) -> Duration {
        Duration::from_secs(self.stall_timeout)
    }

    pub(crate) fn repository_folder(&self) -> Result<PathBuf> {
        match &self.repo {
            Some(folder) => Ok(folder.clone()),
            None if Path::new(GO_DEFAULT_FOLDER).is_dir() => Ok(GO_DEFAULT_FOLDER.into()),
            None => Ok(base_dirs()?.data_dir().join("sgardd")),
        }
    }

    pub(crate) fn mode(&self) -> Mode {
        self.mode.unwrap_or(Mode::Authenticated)
    }
}
