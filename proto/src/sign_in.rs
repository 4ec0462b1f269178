//! What a caller signs to get a token.

use std::{fmt, net::SocketAddr};

use sgard_core::{Code, Error, Result};
use sha2::{Digest, Sha256};

/// The metadata key that carries a token.
pub const TOKEN_HEADER: &str = "x-sgard-auth-token";

/// The metadata key with which a push asks for an empty reply as soon as it is let in. Some proxies
/// hold an answer's headers back until it has a message.
pub const GREETING_HEADER: &str = "x-sgard-greeting";

/// The daemon that a connection really reaches. A signature names it, so that a daemon cannot
/// pass a caller's sign-in on to another.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DaemonName(String);

impl DaemonName {
    /// With TLS, the daemon is whoever holds the key of this certificate, given in DER.
    pub fn of_certificate(der: &[u8]) -> Self {
        Self(format!("sha256:{}", hex::encode(Sha256::digest(der))))
    }

    /// Without TLS, it is whoever listens at this address.
    pub fn of_socket(address: SocketAddr) -> Self {
        Self(format!("tcp:{}", SocketAddr::new(address.ip().to_canonical(), address.port())))
    }

    /// With a certificate that an authority vouches for, it is also whoever has this host name. That
    /// name outlasts the certificate, which a proxy may renew without the daemon's knowing.
    pub fn of_host(host: &str, port: u16) -> Self {
        Self(format!(
            "host:{}:{port}",
            host.trim_matches(['[', ']']).trim_end_matches('.').to_lowercase()
        ))
    }

    /// Reads a certificate's fingerprint, as sgard or OpenSSL prints it.
    pub fn of_fingerprint(text: &str) -> Result<Self> {
        let digits = text.to_lowercase().trim_start_matches("sha256:").replace(':', "");
        if digits.len() != 64 || hex::decode(&digits).is_err() {
            let hint = "give sha256: and 64 hexadecimal digits, as the daemon logs at its start";
            return Err(Error::new(
                Code::Usage,
                format!("{text:?} is not a certificate's fingerprint"),
                hint,
            ));
        }
        Ok(Self(format!("sha256:{digits}")))
    }

    /// The name as it is signed.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for DaemonName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A nonce and a time. The nonce's length is fixed, so that nobody can pass off another
/// protocol's message as a challenge and have it signed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Challenge {
    /// Random bytes that work once.
    pub nonce: [u8; 32],
    /// Unix seconds.
    pub timestamp: i64,
}

impl Challenge {
    /// A new random challenge.
    pub fn fresh(timestamp: i64) -> Result<Self> {
        let mut nonce = [0; 32];
        getrandom::fill(&mut nonce).map_err(|cause| {
            Error::new(Code::Internal, format!("no random numbers: {cause}"), "check /dev/urandom")
        })?;
        Ok(Self { nonce, timestamp })
    }

    /// A challenge from the other side.
    pub fn received(nonce: &[u8], timestamp: i64) -> Result<Self> {
        let nonce = nonce.try_into().map_err(|_| {
            let message = format!("the challenge's nonce has {} bytes, not 32", nonce.len());
            Error::new(Code::Unauthenticated, message, "check that the other side is really sgard")
        })?;
        Ok(Self { nonce, timestamp })
    }

    /// The bytes with which a key agrees to be added to an account. They cannot be used to sign
    /// in, since no daemon's name has a line break.
    pub fn payload_to_add_key(&self, daemon: &str, user: &str) -> Vec<u8> {
        self.payload(&format!("{daemon}\nadd-key {user}"))
    }

    /// The bytes to sign. With no daemon's name they are what the Go program signs.
    pub fn payload(&self, daemon: &str) -> Vec<u8> {
        let label = if daemon.is_empty() { "" } else { "sgard sign-in 1\n" };
        [label.as_bytes(), &self.nonce, &self.timestamp.to_be_bytes(), daemon.as_bytes()].concat()
    }
}
