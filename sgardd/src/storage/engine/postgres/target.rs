//! Where `--database` leads, read as libpq reads it: its hosts, and the ways to try each.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures_util::future::BoxFuture;
use percent_encoding::percent_decode_str;
use sgard_core::{Code, Error, Result};
use tokio::task::JoinHandle;
use tokio_postgres::{
    Client, Config, Connection, Socket,
    config::{Host, SslMode as Encryption, TargetSessionAttrs},
    tls::MakeTlsConnect,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls::{SslMode, TlsSettings};

/// For each host, unless `connect_timeout` says otherwise.
const CONNECT_TIME: Duration = Duration::from_secs(5);

/// The settings that the driver does not know, each with libpq's variable for it.
const TLS_KEYS: [(&str, &str); 4] = [
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
];

type Connected =
    (Client, Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>);

#[derive(Clone)]
pub(super) struct Target {
    /// One for each host. The driver would try them all under one clock, so that a silent one
    /// would use up the time of the rest.
    hosts: Vec<Config>,
    /// The ways to try with each, in order.
    ways: &'static [Encryption],
    tls: MakeRustlsConnect,
    patience: Duration,
    /// The host that answered last, which is tried first.
    favourite: Arc<AtomicUsize>,
}

/// The text may hold a password, so it is never repeated.
fn unusable() -> Error {
    Error::new(
        Code::Usage,
        "--database cannot be read",
        "write postgres://USER[:PASSWORD]@HOST[:PORT][,HOST…]/NAME[?sslmode=MODE&sslrootcert=FILE]",
    )
}

impl Target {
    pub(super) fn parse(text: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let (rest, taken) = take_tls_settings(text);
        let [mode, roots, certificate, key] = TLS_KEYS.map(|(key, name)| {
            let given =
                taken.iter().rfind(|(known, _)| known == key).map(|(_, value)| value.clone());
            given.or_else(|| variable(name)).filter(|value| !value.is_empty())
        });
        let settings = TlsSettings::new(mode, roots, certificate.zip(key), variable("HOME"))?;
        let mut config: Config = rest.parse().map_err(|_| unusable())?;
        if let (None, Some(password)) = (config.get_password(), variable("PGPASSWORD")) {
            config.password(password);
        }
        let count = config.get_hosts().len().max(config.get_hostaddrs().len());
        if count == 0 {
            return Err(unusable());
        } else if count > 1 && config.get_target_session_attrs() == TargetSessionAttrs::Any {
            // A standby is of no use to a daemon.
            config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        }
        Ok(Self {
            hosts: (0..count).map(|number| for_one_host(&config, number)).collect(),
            ways: match settings.mode {
                SslMode::Disable => &[Encryption::Disable],
                SslMode::Allow => &[Encryption::Disable, Encryption::Prefer],
                SslMode::Prefer => &[Encryption::Prefer, Encryption::Disable],
                SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => {
                    &[Encryption::Require]
                }
            },
            tls: MakeRustlsConnect::new(settings.client_config()?),
            patience: config.get_connect_timeout().copied().unwrap_or(CONNECT_TIME),
            favourite: Arc::default(),
        })
    }

    /// The time after which `connect` is to be given up.
    pub(super) fn longest_wait(&self) -> Duration {
        self.patience * self.hosts.len() as u32
    }

    /// The last host has no limit here, since only the driver can make the driver's errors.
    pub(super) async fn connect(&self) -> Result<Connected, tokio_postgres::Error> {
        let first = self.favourite.load(Ordering::Relaxed);
        let turn = |step: usize| (first + step) % self.hosts.len();
        for number in (0..self.hosts.len() - 1).map(turn) {
            let why = match tokio::time::timeout(self.patience, self.connect_to(number)).await {
                Ok(Ok(connected)) => return Ok(connected),
                Ok(Err(cause)) => cause.to_string(),
                Err(_) => "it does not answer".into(),
            };
            tracing::warn!("host {} of the database cannot be used: {why}", number + 1);
        }
        self.connect_to(turn(self.hosts.len() - 1)).await
    }

    /// If every way fails, the first one's error says most.
    async fn connect_to(&self, number: usize) -> Result<Connected, tokio_postgres::Error> {
        let attempt = async |way: Encryption| {
            self.hosts[number].clone().ssl_mode(way).connect(self.tls.clone()).await
        };
        let connected = match (attempt(self.ways[0]).await, self.ways.get(1)) {
            (Err(first), Some(&way)) => attempt(way).await.map_err(|_| first),
            (outcome, _) => outcome,
        };
        connected.inspect(|_| self.favourite.store(number, Ordering::Relaxed))
    }
}

/// Makes a pool's connections.
pub(super) struct Pooled(pub(super) Target);

impl deadpool_postgres::Connect for Pooled {
    fn connect(
        &self,
        _: &Config,
    ) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), tokio_postgres::Error>> {
        Box::pin(async {
            let (client, connection) = self.0.connect().await?;
            // Its failure shows in the next statement.
            let carrier = tokio::spawn(async { drop(connection.await) });
            // This is for the statements that stand alone. A site's default may be stricter.
            client.batch_execute("SET default_transaction_isolation = 'read committed'").await?;
            Ok((client, carrier))
        })
    }
}

fn for_one_host(all: &Config, number: usize) -> Config {
    let mut one = Config::new();
    match all.get_hosts().get(number) {
        Some(Host::Tcp(name)) => drop(one.host(name)),
        Some(Host::Unix(folder)) => drop(one.host_path(folder)),
        None => {}
    }
    if let Some(&address) = all.get_hostaddrs().get(number) {
        one.hostaddr(address);
    }
    if let Some(&port) = all.get_ports().get(number).or(all.get_ports().first()) {
        one.port(port);
    }
    if let Some(user) = all.get_user() {
        one.user(user);
    }
    if let Some(password) = all.get_password() {
        one.password(password);
    }
    if let Some(name) = all.get_dbname() {
        one.dbname(name);
    }
    if let Some(options) = all.get_options() {
        one.options(options);
    }
    one.application_name(all.get_application_name().unwrap_or("sgardd"))
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .target_session_attrs(all.get_target_session_attrs())
        .load_balance_hosts(all.get_load_balance_hosts())
        .keepalives_idle(Duration::from_secs(20))
        .tcp_user_timeout(Duration::from_secs(30));
    one
}

/// Takes the settings of `TLS_KEYS` out of a URL, or out of a list such as `host=db sslmode=allow`.
fn take_tls_settings(text: &str) -> (String, Vec<(String, String)>) {
    let is_ours = |key: &str| TLS_KEYS.iter().any(|(known, _)| *known == key);
    let mut taken = Vec::new();
    if !["postgres://", "postgresql://"].iter().any(|scheme| text.starts_with(scheme)) {
        let mut kept = String::new();
        let mut rest = text;
        while let Some((key, after)) = rest.split_once('=') {
            let (value, after) = split_value(after.trim_start());
            if is_ours(key.trim()) {
                taken.push((key.trim().into(), value));
            } else {
                kept += &rest[..rest.len() - after.len()];
            }
            rest = after;
        }
        return (kept + rest, taken);
    }
    // A password may have a question mark, so the query starts only after the user's part.
    let host = text.find('@').filter(|&at| !text[..at].contains('=')).unwrap_or(0);
    let Some(start) = text[host..].find('?').map(|at| host + at) else {
        return (text.into(), taken);
    };
    let mut kept = Vec::new();
    for pair in text[start + 1..].split('&') {
        match pair.split_once('=').filter(|(key, _)| is_ours(key)) {
            Some((key, value)) => {
                taken.push((key.into(), percent_decode_str(value).decode_utf8_lossy().into()))
            }
            None => kept.push(pair),
        }
    }
    (format!("{}?{}", &text[..start], kept.join("&")), taken)
}

/// A value, which may be in single quotes and have backslashes, and what follows it.
fn split_value(text: &str) -> (String, &str) {
    let is_quoted = text.starts_with('\'');
    let mut value = String::new();
    let mut characters = text.char_indices().skip(is_quoted.into());
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' => value.extend(characters.next().map(|(_, escaped)| escaped)),
            '\'' if is_quoted => return (value, &text[at + 1..]),
            _ if c.is_whitespace() && !is_quoted => return (value, &text[at..]),
            _ => value.push(c),
        }
    }
    (value, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_spellings_give_each_host_its_own_port_and_all_else() {
        for text in [
            "postgres://u:p?w@a:1,b:2/db?sslmode=allow&options=-cx%3Dy&connect_timeout=2",
            "host=a,b sslmode = 'allow' port=1,2 user=u password='p?w' dbname=db options=-cx=y connect_timeout=2",
        ] {
            let target = Target::parse(text, &|_| None).unwrap();
            let last = &target.hosts[1];
            assert_eq!(
                (last.get_hosts(), last.get_ports()),
                (&[Host::Tcp("b".into())][..], &[2][..])
            );
            assert_eq!(
                (last.get_password(), last.get_options()),
                (Some(&b"p?w"[..]), Some("-cx=y"))
            );
            assert_eq!((target.ways[0], target.longest_wait().as_secs()), (Encryption::Disable, 4));
        }
    }

    #[test]
    fn the_url_wins_over_a_variable_and_a_mistake_shows_no_password() {
        let variable = |name: &str| (name == "PGSSLMODE").then(|| "disable".into());
        let first_way = |text| Target::parse(text, &variable).unwrap().ways[0];
        assert_eq!(first_way("postgres://a/db"), Encryption::Disable);
        assert_eq!(first_way("postgres://a/db?sslmode=prefer"), Encryption::Prefer);
        for text in ["postgres://u:hush@a/db?sslmode=sure", "postgres://u:hush@a:x/db"] {
            let error = Target::parse(text, &variable).err().unwrap();
            assert!(error.code() == Code::Usage && !format!("{error:?}").contains("hush"));
        }
    }
}
