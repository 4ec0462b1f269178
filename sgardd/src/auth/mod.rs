//! Who is calling: the keys that may sign in, their signatures, and the tokens that they get.

mod authorized_keys;
mod key_options;
mod signature;
pub(crate) mod token;

use std::net::{IpAddr, SocketAddr};

use sgard_core::{Code, Error};
use sgard_proto::Challenge;

pub(crate) use self::{authorized_keys::AuthorizedKeys, signature::verify_signature};
use crate::policy::Principal;

/// What the daemon knows of a connection before any call on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Peer {
    pub(crate) remote: SocketAddr,
    pub(crate) local: SocketAddr,
}

impl Peer {
    pub(crate) fn ip(&self) -> IpAddr {
        self.remote.ip().to_canonical()
    }
}

/// A caller whose credential has been checked. It has no `Debug`, to keep the token out of logs.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) principal: Principal,
    /// The fingerprint of the SSH key, or nothing.
    pub(crate) credential: String,
    pub(crate) peer: Peer,
    /// Kept so that a long stream can be checked again.
    pub(crate) token: Option<String>,
}

/// A credential was turned down, perhaps with what to sign for a new one.
pub(crate) struct Refusal {
    pub(crate) error: Error,
    pub(crate) challenge: Option<Challenge>,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, challenge: None }
    }
}

pub(crate) fn unauthenticated(why: impl Into<String>) -> Error {
    Error::new(
        Code::Unauthenticated,
        why,
        "add your public key to the daemon's authorized_keys, or name another key with --ssh-key",
    )
}
