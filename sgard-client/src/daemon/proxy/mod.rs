//! Opens a tunnel through the HTTP proxy that `HTTPS_PROXY` names.
//!
//! No error repeats the variable or the proxy's own words, since either may hold the password.

mod exemptions;
mod reply;

use std::{fmt::Display, net::Ipv6Addr, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use rustls::{ClientConfig, RootCertStore, pki_types::ServerName};
use sgard_core::{Code, Error, Result};
use tokio::io::AsyncWriteExt;
use tokio_rustls::TlsConnector;
use tonic::codegen::http::StatusCode;

pub(super) use self::exemptions::is_exempt;
#[cfg(feature = "testing")]
pub(crate) use self::reply::status_in;
use super::{
    socket::{self, Transport},
    trust,
};
use crate::address::{Address, Scheme};

const HINT: &str = "check HTTPS_PROXY, and that the proxy allows CONNECT to the daemon's port; or list the host in NO_PROXY";

pub(super) struct Proxy {
    address: Address,
    /// USER:PASSWORD in Base64.
    credentials: Option<String>,
}

impl Proxy {
    /// Reads `[http://|https://][USER[:PASSWORD]@]HOST[:PORT]`.
    pub(super) fn parse(text: &str) -> Result<Self> {
        let invalid = |why: &str| {
            failure(format!("HTTPS_PROXY {why}"))
                .with_hint("set HTTPS_PROXY to http://[USER:PASSWORD@]HOST:PORT, or unset it")
        };
        let text = text.trim();
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        let (scheme, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "http" => (Scheme::Plain, 80),
            "https" => (Scheme::Tls, 443),
            _ => return Err(invalid("is neither http:// nor https://")),
        };
        // The last `@` ends the password, which people often leave unescaped.
        let (user, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let authority = rest.split('/').next().unwrap_or_default();
        let lacks_port = !authority.contains(':') || authority.ends_with(']');
        let mut address = authority
            .parse::<Address>()
            .ok()
            // Without brackets, a port cannot be told from the end of an IPv6 address.
            .filter(|_| authority.parse::<Ipv6Addr>().is_err())
            .ok_or_else(|| invalid("has no valid host and port"))?;
        address.scheme = scheme;
        if lacks_port {
            address.port = usual_port;
        }
        let credentials = (!user.is_empty()).then(|| {
            let (name, password) = user.split_once(':').unwrap_or((user, ""));
            STANDARD.encode(percent_decode_str(&format!("{name}:{password}")).collect::<Vec<_>>())
        });
        Ok(Self { address, credentials })
    }

    /// The proxy looks up the target's name, which this machine may be unable to.
    pub(super) async fn tunnel_to(&self, target: &Address) -> Result<Box<dyn Transport>> {
        let mut stream = self.connect().await.map_err(|cause| self.failure(cause))?;
        let request = self.request(target);
        stream.write_all(request.as_bytes()).await.map_err(|cause| self.failure(cause))?;
        stream.flush().await.map_err(|cause| self.failure(cause))?;
        let status = reply::read(&mut stream).await.map_err(|cause| self.failure(cause))?;
        if status.is_success() {
            return Ok(stream);
        }
        let refusal = self.failure(format_args!("it answered {status}"));
        Err(match status {
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => refusal.with_hint(
                "give the proxy's user and password as HTTPS_PROXY=http://USER:PASSWORD@HOST:PORT, with any % written as %25",
            ),
            _ if status.is_server_error() => refusal.with_hint(
                "check the address (`sg remote show`), that sgardd is running there, and that the proxy can reach it",
            ),
            _ => refusal,
        })
    }

    pub(super) fn failure(&self, cause: impl Display) -> Error {
        failure(format!("the proxy at {}: {cause}", self.address.authority()))
    }

    async fn connect(&self) -> std::io::Result<Box<dyn Transport>> {
        let socket = socket::connect(&self.address).await?;
        if self.address.scheme != Scheme::Tls {
            return Ok(Box::new(socket));
        }
        // A proxy is never pinned: only the system's authorities can vouch for it.
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        let config = ClientConfig::builder_with_provider(trust::provider())
            .with_safe_default_protocol_versions()
            .map_err(std::io::Error::other)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let name =
            ServerName::try_from(self.address.host.clone()).map_err(std::io::Error::other)?;
        Ok(Box::new(TlsConnector::from(Arc::new(config)).connect(name, socket).await?))
    }

    fn request(&self, target: &Address) -> String {
        let target = target.authority();
        let authorization = match &self.credentials {
            Some(credentials) => format!("Proxy-Authorization: Basic {credentials}\r\n"),
            None => String::new(),
        };
        format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{authorization}\r\n")
    }
}

fn failure(message: String) -> Error {
    Error::new(Code::Unreachable, message, HINT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_read_in_its_usual_spellings() {
        for (text, scheme, authority, credentials) in [
            ("proxy:3128", Scheme::Plain, "proxy:3128", None),
            (" HTTP://Proxy/ ", Scheme::Plain, "proxy:80", None),
            ("https://[::1]", Scheme::Tls, "[::1]:443", None),
            ("http://ada@[::1]:8/", Scheme::Plain, "[::1]:8", Some("ada:")),
            ("http://a%5Cb:p%40%0d@proxy:1", Scheme::Plain, "proxy:1", Some("a\\b:p@\r")),
            ("ada:p@s/s:%@proxy:1", Scheme::Plain, "proxy:1", Some("ada:p@s/s:%")),
        ] {
            let proxy = Proxy::parse(text).unwrap();
            assert_eq!((proxy.address.scheme, &*proxy.address.authority()), (scheme, authority));
            assert_eq!(proxy.credentials, credentials.map(|text| STANDARD.encode(text)), "{text}");
        }
    }

    #[test]
    fn a_wrong_one_is_refused_without_being_repeated() {
        for text in [
            "socks5://ada:hunter2@proxy:1",
            "ada:hunter2://x@proxy",
            "http://ada:hunter2",
            "http://ada:hunter2@",
            "http://ada:hunter2@proxy:99999",
            "http://ada:hunter2@::1:80",
        ] {
            let error = Proxy::parse(text).err().unwrap();
            assert!(!format!("{error:?}").contains("hunter2"), "{text}");
        }
    }
}
