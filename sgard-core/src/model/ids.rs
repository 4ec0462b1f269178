//! Identifiers: SHA-256 hashes that cannot be mixed up with each other.

use std::{fmt, str::FromStr};

use sha2::{Digest as _, Sha256};

use super::{
    code::Code,
    error::{Error, Result},
};

pub(crate) type Hash = [u8; 32];

pub(crate) fn sha256(bytes: &[u8]) -> Hash {
    Sha256::digest(bytes).into()
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|cause| {
        Error::new(Code::Internal, format!("no random numbers: {cause}"), "check /dev/urandom")
    })?;
    Ok(bytes)
}

macro_rules! hash_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) Hash);

        impl $name {
            /// Reads the 32 raw bytes.
            pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
                bytes.try_into().map(Self).map_err(|_| {
                    Error::invalid(format!("a hash has {} bytes", bytes.len()), "a hash has 32")
                })
            }

            /// The 32 raw bytes.
            pub fn as_bytes(&self) -> &[u8; 32] {
                &self.0
            }

            /// The first twelve digits, for people.
            pub fn short(&self) -> String {
                hex::encode(&self.0[..6])
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                let mut bytes = [0; 32];
                hex::decode_to_slice(text, &mut bytes).map_err(|_| {
                    let message = format!("{text:.80} is not a SHA-256 hash");
                    Error::invalid(message, "a hash has 64 hexadecimal digits")
                })?;
                Ok(Self(bytes))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut digits = [0; 64];
                hex::encode_to_slice(self.0, &mut digits).map_err(|_| fmt::Error)?;
                f.write_str(std::str::from_utf8(&digits).map_err(|_| fmt::Error)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.short())
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }
    };
}

hash_id! {
    /// The SHA-256 of a blob's bytes.
    BlobId
}

hash_id! {
    /// The SHA-256 of a revision's canonical encoding.
    RevisionId
}

hash_id! {
    /// The random identity of one repository folder, which stays when the folder moves.
    RepositoryId
}

impl BlobId {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self(sha256(bytes))
    }
}
