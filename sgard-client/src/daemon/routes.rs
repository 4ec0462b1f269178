//! The ways to a daemon, and the order to try them in: its address as written and then its
//! `HostName`, each through the proxy and then directly.
//!
//! Neither ~/.ssh/config nor `HTTPS_PROXY` was set for sgard. So they only add ways, and an address
//! that needs neither still leads to the same daemon.

use std::net::IpAddr;

use sgard_core::{Code, Context, Error, Result};

use super::{
    connection::{Route, Security, unreachable},
    proxy::{self, Proxy},
    trust,
};
use crate::{address::Address, settings::Settings, ssh_config::SshHost};

pub(super) struct Routes<'a> {
    context: &'a Context,
    address: &'a Address,
    /// The address, with its `HostName` for its host.
    renamed: Option<Address>,
    /// `HTTPS_PROXY`, if it applies.
    proxy: Option<&'a str>,
}

impl<'a> Routes<'a> {
    pub(super) fn new(
        address: &'a Address,
        security: Security,
        settings: &'a Settings,
        context: &'a Context,
    ) -> Self {
        // Loopback may get plaintext, which must not leave this machine.
        let host_name = if is_loopback(address) {
            None
        } else {
            SshHost::read(&address.host, settings, context).host_name
        };
        let renamed = host_name.map(|host| Address { host, ..address.clone() });
        let no_proxy = settings.no_proxy.as_deref().unwrap_or_default();
        let is_exempt = renamed.iter().chain([address]).any(|it| proxy::is_exempt(no_proxy, it));
        // Without TLS a proxy would read the token, and the sign-in would name the proxy's socket.
        let proxy =
            settings.https_proxy.as_ref().filter(|_| security == Security::Tls && !is_exempt);
        Self { context, address, renamed, proxy: proxy.map(|proxy| proxy.0.as_str()) }
    }

    /// Has `connect` try each route until one reaches a daemon.
    pub(super) fn first_that_works<T>(&self, connect: impl Fn(Route) -> Result<T>) -> Result<T> {
        let as_written = match self.reach(self.address, &connect) {
            Err(error) if error.code() == Code::Unreachable => error,
            outcome => return outcome,
        };
        let Some(renamed) = &self.renamed else { return Err(as_written) };
        self.reach(renamed, &connect).map_err(|error| {
            let place = format!("at {}, its HostName in ~/.ssh/config", renamed.host);
            match error.code() {
                Code::Unreachable => self.both(&as_written, &place, &error).with_hint(error.hint()),
                _ => error.about(place),
            }
        })
    }

    fn reach<T>(&self, target: &Address, connect: &impl Fn(Route) -> Result<T>) -> Result<T> {
        let direct = Route { address: self.address, target, proxy: None };
        // A proxy's loopback is not this machine's.
        let Some(proxy) = self.proxy.filter(|_| !is_loopback(target)) else {
            return connect(direct);
        };
        let was_pinned = trust::pinned(self.context, self.address)?.is_some();
        let by_proxy = match Proxy::parse(proxy) {
            Ok(proxy) => connect(Route { proxy: Some(&proxy), ..direct }),
            Err(error) => Err(error),
        };
        let by_proxy = match by_proxy {
            Err(error) if may_be_the_proxys(&error) => error,
            outcome => return outcome,
        };
        // A certificate that was pinned just now may be the proxy's, and would shut out the daemon.
        if !was_pinned {
            trust::unpin(self.context, self.address);
        }
        match connect(direct) {
            Ok(connected) => {
                let cause = self.cause(&by_proxy);
                let notice = format!("connected directly, since HTTPS_PROXY failed: {cause}");
                self.context.frontend.notice(&notice);
                Ok(connected)
            }
            Err(error) if error.code() != Code::Unreachable => Err(error),
            Err(_) if by_proxy.code() != Code::Unreachable => {
                Err(by_proxy.about("through HTTPS_PROXY"))
            }
            Err(error) => Err(self.both(&by_proxy, "directly", &error)),
        }
    }

    /// One error for two routes, with the hint of the first.
    fn both(&self, first: &Error, how: &str, second: &Error) -> Error {
        let causes = format!("{}; {how}: {}", self.cause(first), self.cause(second));
        unreachable(self.address, causes).with_hint(first.hint())
    }

    /// An error's message, without the opening that all routes share.
    fn cause<'e>(&self, error: &'e Error) -> &'e str {
        let opening = unreachable(self.address, "");
        error.message().strip_prefix(opening.message()).unwrap_or(error.message())
    }
}

/// A proxy that opens TLS to inspect it shows as a strange certificate, or as a relay.
fn may_be_the_proxys(error: &Error) -> bool {
    matches!(error.code(), Code::Unreachable | Code::UntrustedCertificate | Code::Relayed)
}

fn is_loopback(address: &Address) -> bool {
    let ip = address.host.parse::<IpAddr>();
    address.host == "localhost" || ip.is_ok_and(|ip| ip.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use std::{cell::RefCell, fs};

    use super::*;

    /// The routes that are tried if each fails with `code`. Nothing is contacted.
    fn tried(address: &str, security: Security, no_proxy: &str, code: Code) -> String {
        let home = tempfile::tempdir().unwrap();
        fs::create_dir(home.path().join(".ssh")).unwrap();
        let config = "Host tunnel\nHostName 127.0.0.1\nHost *\nHostName real";
        fs::write(home.path().join(".ssh/config"), config).unwrap();
        let context = Context::new(home.path().into(), home.path().join("state"));
        let settings = Settings {
            https_proxy: Some("proxy:1".to_owned().into()),
            no_proxy: Some(no_proxy.into()),
            ..Settings::default()
        };
        let address = address.parse().unwrap();
        let tried = RefCell::new(Vec::new());
        let routes = Routes::new(&address, security, &settings, &context);
        let outcome = routes.first_that_works(|route| {
            let by = if route.proxy.is_some() { "proxy>" } else { "" };
            tried.borrow_mut().push(format!("{by}{}", route.target.host));
            Err::<(), _>(Error::new(code, "no", "none"))
        });
        assert_eq!(outcome.unwrap_err().code(), code);
        tried.into_inner().join(" ")
    }

    #[test]
    fn the_address_as_written_comes_first_and_plaintext_and_loopback_get_no_proxy() {
        for (address, security, no_proxy, expected) in [
            ("nas", Security::Tls, "", "proxy>nas nas proxy>real real"),
            ("real", Security::Tls, "", "proxy>real real"),
            ("nas", Security::Tls, "nas", "nas real"),
            ("nas", Security::Tls, "real", "nas real"),
            ("tunnel", Security::Tls, "", "proxy>tunnel tunnel 127.0.0.1"),
            ("http://nas", Security::Plain, "", "nas real"),
            ("localhost", Security::Plain, "", "localhost"),
            ("https://[::1]", Security::Tls, "", "::1"),
        ] {
            assert_eq!(tried(address, security, no_proxy, Code::Unreachable), expected);
        }
    }

    #[test]
    fn a_daemon_that_answers_ends_the_search() {
        assert_eq!(tried("nas", Security::Tls, "", Code::RateLimited), "proxy>nas");
        assert_eq!(tried("nas", Security::Tls, "", Code::UntrustedCertificate), "proxy>nas nas");
    }

    #[test]
    fn a_pin_that_a_failed_proxy_made_is_taken_back_and_an_older_one_is_not() {
        let home = tempfile::tempdir().unwrap();
        let context = &Context::new(home.path().into(), home.path().join("state"));
        let address = &"nas".parse().unwrap();
        let routes = Routes { context, address, renamed: None, proxy: Some("proxy:1") };
        let connect = |route: Route| {
            let pinned = trust::pinned(context, address)?;
            if route.proxy.is_none() {
                return Ok(pinned);
            }
            trust::pin(context, address, pinned.as_deref().unwrap_or("the proxy's"))?;
            Err(Error::new(Code::Relayed, "no", "none"))
        };
        assert_eq!(routes.first_that_works(connect).unwrap(), None);
        trust::pin(context, address, "older").unwrap();
        assert_eq!(routes.first_that_works(connect).unwrap().unwrap(), "older");
    }
}
