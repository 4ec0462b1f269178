//! The SSH keys to sign in with, whether an agent holds them or a file.

mod agent;
mod file;
mod search;

use std::path::PathBuf;

use sgard_core::{Code, Error, Frontend, Result};
use signature::Signer;
use ssh_key::{HashAlg, PrivateKey, PublicKey};

#[cfg(feature = "testing")]
pub(crate) use self::agent::{LIST, SIGN, keys_in, read_reply, signature_in};
use self::file::{KeyFile, needs_touch};
pub(crate) use self::search::candidates;
use crate::settings::Settings;

/// A key that may be able to sign. A passphrase is asked for only when its turn comes.
pub(crate) struct Candidate(Source);

enum Source {
    Agent(PathBuf, PublicKey),
    File(PathBuf, Box<Result<KeyFile>>),
}

/// A key that is ready to sign.
pub(crate) enum Key {
    Agent(PathBuf, PublicKey),
    File(Box<PrivateKey>),
}

pub(crate) fn fingerprint(key: &PublicKey) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}

/// The fingerprint of the key that the user named, if that can be told.
pub(crate) fn named_fingerprint(settings: &Settings) -> Option<String> {
    KeyFile::read(settings.ssh_key.as_ref()?).ok()?.public.as_ref().map(fingerprint)
}

impl Candidate {
    pub(crate) fn fingerprint(&self) -> Option<String> {
        match &self.0 {
            Source::Agent(_, key) => Some(fingerprint(key)),
            Source::File(_, file) => file.as_ref().as_ref().ok()?.public.as_ref().map(fingerprint),
        }
    }

    pub(crate) fn unlock(self, frontend: &dyn Frontend) -> Result<Key> {
        match self.0 {
            Source::Agent(socket, key) => Ok(Key::Agent(socket, key)),
            Source::File(_, file) => (*file)?.unlock(frontend).map(|key| Key::File(key.into())),
        }
    }

    fn is_in_agent(&self) -> bool {
        matches!(self.0, Source::Agent(..))
    }

    /// Whether both are one key in one place.
    fn is_same(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Source::Agent(socket, key), Source::Agent(other_socket, other_key)) => {
                socket == other_socket && key.key_data() == other_key.key_data()
            }
            (Source::File(path, _), Source::File(other_path, _)) => path == other_path,
            _ => false,
        }
    }
}

impl Key {
    pub(crate) fn public(&self) -> &PublicKey {
        match self {
            Self::Agent(_, key) => key,
            Self::File(key) => key.public_key(),
        }
    }

    /// The public key as a line of authorized_keys, without its comment.
    pub(crate) fn authorized_keys_line(&self) -> Result<String> {
        PublicKey::from(self.public().key_data().clone())
            .to_openssh()
            .map_err(|cause| self.failure(cause))
    }

    pub(crate) fn sign(&self, payload: &[u8], frontend: &dyn Frontend) -> Result<Vec<u8>> {
        if needs_touch(self.public()) {
            frontend.notice("touch your security key");
        }
        match self {
            Self::Agent(socket, key) => {
                agent::sign(socket, key, payload).map_err(|cause| self.failure(cause))
            }
            Self::File(key) => key
                .try_sign(payload)
                .map_err(|cause| self.failure(cause))?
                .try_into()
                .map_err(|cause| self.failure(cause)),
        }
    }

    fn failure(&self, cause: impl std::fmt::Display) -> Error {
        let message = format!("cannot sign with the key {}: {cause}", fingerprint(self.public()));
        Error::new(
            Code::Unauthenticated,
            message,
            "check the agent with `ssh-add -l`, or name another key with --ssh-key",
        )
    }
}
