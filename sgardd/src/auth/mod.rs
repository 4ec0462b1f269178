//! Who is calling: SSH keys, tokens, passwords, and an OIDC provider.

pub(crate) mod authorized_keys;
mod events;
mod key_options;
pub(crate) mod oidc;
pub(crate) mod password;
mod signature;
pub(crate) mod token;

use std::net::{IpAddr, SocketAddr};

use reqwest::Url;
use sgard_core::{Code, Error, Timestamp};
use sgard_proto::Challenge;

pub(crate) use self::{events::daemon_event, signature::verify_signature};
use crate::{model::UserId, policy::Principal};

/// What the daemon knows of a connection before any call on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Peer {
    pub(crate) remote: SocketAddr,
    pub(crate) local: SocketAddr,
    pub(crate) is_tls: bool,
    /// Whom a trusted proxy speaks for.
    pub(crate) forwarded_for: Option<IpAddr>,
}

impl Peer {
    pub(crate) fn ip(&self) -> IpAddr {
        self.forwarded_for.unwrap_or(self.remote.ip()).to_canonical()
    }
}

/// A credential as it came. It has no `Debug`, to keep it out of logs.
#[derive(Clone, PartialEq)]
pub(crate) enum Presented {
    Nothing,
    Header(String),
    /// A browser sends it unasked, so it proves nothing about who made the request.
    Cookie(String),
}

/// What is known of a request before anyone is identified.
#[derive(Clone)]
pub(crate) struct RequestSource {
    pub(crate) peer: Peer,
    /// The start of the daemon's URLs, as this caller sees them.
    pub(crate) site: String,
    /// Kept so that a long stream can be checked again.
    pub(crate) presented: Presented,
}

impl RequestSource {
    /// The site as `sg` must be given it. A browser leaves out the scheme's usual port, but without
    /// a port `sg` would go to the daemon's.
    pub(crate) fn site_with_port(&self) -> String {
        match Url::parse(&self.site)
            .ok()
            .filter(|url| url.port().is_none())
            .and_then(|url| url.port_or_known_default())
        {
            Some(port) => format!("{}:{port}", self.site),
            None => self.site.clone(),
        }
    }
}

/// A caller whose credential has been checked.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) principal: Principal,
    pub(crate) credential: Credential,
    pub(crate) source: RequestSource,
}

/// What identifies a credential, without its secret.
#[derive(Clone, Default)]
pub(crate) struct Credential {
    /// `None` for an API token, and for no credential.
    pub(crate) kind: Option<token::Kind>,
    /// A key's fingerprint, or the id of a token or a session.
    pub(crate) id: String,
    /// What signing out revokes.
    pub(crate) session: Option<String>,
    pub(crate) expires_at: Option<Timestamp>,
}

impl Credential {
    /// What stays the same when a session's token is renewed. `None` without a credential.
    pub(crate) fn lasting_id(&self) -> Option<&str> {
        self.session.as_deref().or(Some(&self.id).filter(|id| !id.is_empty()).map(String::as_str))
    }
}

impl Caller {
    pub(crate) fn anonymous(source: &RequestSource) -> Self {
        let source = RequestSource { presented: Presented::Nothing, ..source.clone() };
        Self { principal: Principal::Anonymous, credential: Credential::default(), source }
    }

    pub(crate) fn user_id(&self) -> Option<&UserId> {
        self.principal.person().map(|person| &person.id)
    }

    /// The id of the API token that they came with.
    pub(crate) fn api_token(&self) -> Option<&str> {
        let has_api_token = self.principal.person().is_some() && self.credential.kind.is_none();
        has_api_token.then_some(self.credential.id.as_str())
    }

    pub(crate) fn url(&self, path: impl std::fmt::Display) -> String {
        format!("{}{path}", self.source.site)
    }
}

/// A credential was turned down, perhaps with what to sign for a new one.
pub(crate) struct Refusal {
    pub(crate) error: Error,
    pub(crate) challenge: Option<Box<Challenge>>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, challenge: None }
    }
}

pub(crate) fn unauthenticated(why: impl Into<String>) -> Error {
    let hint = "sign in with an SSH key that the daemon knows (--ssh-key), with `sg auth login`, or with a valid API token";
    Error::new(Code::Unauthenticated, why, hint)
}
