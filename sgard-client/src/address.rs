//! A daemon's address: `[http://|https://]HOST[:PORT][/OWNER/REPO]`.

use std::{net::IpAddr, str::FromStr};

use sgard_core::{Code, Error, Result, SavedRemote};

const DEFAULT_PORT: u16 = 9473;

const FORMS: &str = "write a git repository as USER@HOST:PATH or git+https://HOST/PATH, a folder as /PATH or ./PATH, and a daemon as [http://|https://]HOST[:PORT][/OWNER/REPO]";

/// Where a repository is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) scheme: Scheme,
    pub(crate) host: String,
    pub(crate) port: u16,
    /// OWNER/REPO, or empty for the caller's dotfiles.
    pub(crate) repository: String,
    /// How to write it for git, if it looks meant for git.
    pub(crate) for_git: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    Plain,
    Tls,
    /// A bare loopback address: plaintext, unless it turns out to be a tunnel.
    Loopback,
}

impl Address {
    /// HOST:PORT, with an IPv6 host in brackets.
    pub(crate) fn authority(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }

    /// Adds to the error of finding no daemon, or no such repository on it, that git may be meant.
    pub(crate) fn with_git_hint(&self, error: Error) -> Error {
        let finds_none = matches!(
            error.code(),
            Code::Unreachable | Code::NotFound | Code::Unsupported | Code::Internal | Code::Invalid
        );
        match &self.for_git {
            Some(address) if finds_none && !error.hint().contains(address) => {
                let hint = format!("for a git repository, write {address}; else {}", error.hint());
                error.with_hint(hint)
            }
            _ => error,
        }
    }
}

/// The same place as a git address, if it ends in .git.
fn for_git(text: &str) -> Option<String> {
    let (scheme, rest) = text.split_once("://").unwrap_or(("https", text));
    let is_http = ["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    let path = rest.split('#').next()?.trim_end_matches('/');
    (is_http && path.contains('/') && path.ends_with(".git"))
        .then(|| format!("git+{scheme}://{rest}"))
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut written = SavedRemote::default();
        written.address = text.into();
        let shown = written.shown();
        let invalid = |why| {
            let hint = match for_git(&shown) {
                Some(address) => format!("for a git repository, write {address}"),
                None => FORMS.into(),
            };
            Error::new(Code::Usage, format!("{shown:?} is not an address: {why}"), hint)
        };
        if text.starts_with(['/', '.', '~']) {
            return Err(invalid("it is a folder"));
        }
        let (scheme, rest) = match text.split_once("://") {
            None => (None, text),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => {
                (Some(Scheme::Plain), rest)
            }
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => {
                (Some(Scheme::Tls), rest)
            }
            Some(_) => return Err(invalid("its scheme is not one that sgard knows")),
        };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let repository = path.trim_end_matches('/');
        let is_name = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        let is_owner_and_repo =
            repository.split_once('/').is_some_and(|(owner, name)| is_name(owner) && is_name(name));
        if !repository.is_empty() && !is_owner_and_repo {
            return Err(invalid("what follows the host is not OWNER/REPO"));
        }
        let (host, port) = match authority.rsplit_once(':') {
            // In an IPv6 address without brackets, such as `::1`, no colon starts a port.
            Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
                match port.parse() {
                    Ok(port) if port != 0 => (host, port),
                    _ => return Err(invalid("its port is not a number from 1 to 65535")),
                }
            }
            _ => (authority, DEFAULT_PORT),
        };
        // As in the Go program, `:9473` is this machine.
        let host = if host.is_empty() && authority.starts_with(':') {
            "localhost".into()
        } else {
            host.trim_matches(['[', ']']).to_lowercase()
        };
        let ip = host.parse::<IpAddr>().ok();
        if ip.is_none() && !is_name(&host) {
            return Err(invalid("its host is neither a name nor an IP address"));
        }
        let is_loopback =
            host == "localhost" || ip.is_some_and(|ip| ip.to_canonical().is_loopback());
        let scheme = scheme.unwrap_or(if is_loopback { Scheme::Loopback } else { Scheme::Tls });
        Ok(Self { scheme, host, port, repository: repository.into(), for_git: for_git(text) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plaintext_is_only_for_http_and_bare_loopback() {
        for (text, scheme, authority, repository) in [
            ("example.org", Scheme::Tls, "example.org:9473", ""),
            ("127.0.0.1.example.org:1", Scheme::Tls, "127.0.0.1.example.org:1", ""),
            (
                "http://Example.org:80/acme/handbook/",
                Scheme::Plain,
                "example.org:80",
                "acme/handbook",
            ),
            ("localhost", Scheme::Loopback, "localhost:9473", ""),
            (":7", Scheme::Loopback, "localhost:7", ""),
            ("::1", Scheme::Loopback, "[::1]:9473", ""),
            ("https://[::1]:8", Scheme::Tls, "[::1]:8", ""),
        ] {
            let address: Address = text.parse().unwrap();
            assert_eq!(
                (address.scheme, &*address.authority(), &*address.repository),
                (scheme, authority, repository)
            );
        }
    }

    #[test]
    fn anything_else_is_a_usage_error() {
        for text in [
            "",
            "ftp://a",
            "a:0",
            "a:99999",
            "a/b",
            "a/b/c/d",
            "user@host",
            "a b",
            "/srv/repo",
            "http://",
        ] {
            assert_eq!(text.parse::<Address>().unwrap_err().code(), Code::Usage, "{text}");
        }
    }
}
