//! A repository's address: `[http://|https://]HOST[:PORT][/OWNER/REPO]`.

use std::{net::IpAddr, str::FromStr};

use sgard_core::{Code, Error, Result};

const DEFAULT_PORT: u16 = 9473;

/// Where a repository is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) scheme: Scheme,
    pub(crate) host: String,
    pub(crate) port: u16,
    /// OWNER/REPO, or empty for the caller's dotfiles.
    pub(crate) repository: String,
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
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid = |why| {
            Error::new(
                Code::Usage,
                format!("{text:?} is not an address: {why}"),
                "write [http://|https://]HOST[:PORT][/OWNER/REPO]",
            )
        };
        if text.starts_with(['/', '.', '~']) {
            return Err(invalid("it is a folder")
                .with_hint("for a repository on a disk, run `sg restore --repo FOLDER`"));
        }
        let (scheme, rest) = match text.split_once("://") {
            None => (None, text),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => {
                (Some(Scheme::Plain), rest)
            }
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => {
                (Some(Scheme::Tls), rest)
            }
            Some(_) => return Err(invalid("its scheme is neither http nor https")),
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
        Ok(Self { scheme, host, port, repository: repository.into() })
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
