//! Finds the SSH keys to sign in with: the one that is named, or else every key in the agent and
//! then the default files.

mod agent;
mod file;

use std::path::PathBuf;

use sgard_core::{Code, Context, Error, Frontend, Result};
use signature::Signer;
use ssh_key::{HashAlg, PrivateKey, PublicKey};

#[cfg(feature = "testing")]
pub(crate) use self::agent::{LIST, SIGN, keys_in, read_reply, signature_in};
use self::file::{KeyFile, needs_touch};
use crate::settings::Settings;

const DEFAULT_FILES: [&str; 3] = ["id_ed25519", "id_rsa", "id_ecdsa"];

/// A key that may be able to sign. A passphrase is asked for only when its turn comes.
pub(crate) struct Candidate(Source);

enum Source {
    Agent(PathBuf, PublicKey),
    File(Box<Result<KeyFile>>),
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

/// The keys in the order to try them. `favourite` is the one that worked last.
pub(crate) fn candidates(
    settings: &Settings,
    context: &Context,
    favourite: Option<&str>,
) -> Vec<Candidate> {
    // An agent that is gone is as good as none.
    let mut agent_keys = settings
        .agent_socket
        .as_deref()
        .and_then(|socket| agent::list(socket).ok())
        .unwrap_or_default();
    // Keys that need a touch come after those that sign without the user.
    agent_keys.sort_by_key(needs_touch);
    let from_agent = |key: &PublicKey| {
        Candidate(Source::Agent(settings.agent_socket.clone().unwrap_or_default(), key.clone()))
    };
    // The agent's copy of a key is used in place of its file, since it needs no passphrase.
    let copy_in_agent = |file: &Result<KeyFile>| {
        let public = file.as_ref().ok()?.public.as_ref()?;
        agent_keys.iter().find(|key| key.key_data() == public.key_data())
    };
    let from_file = |file| Candidate(Source::File(Box::new(file)));
    if let Some(file) = settings.ssh_key.as_deref().map(KeyFile::read) {
        return vec![copy_in_agent(&file).map(from_agent).unwrap_or_else(|| from_file(file))];
    }
    let paths = DEFAULT_FILES.map(|name| context.home.join(".ssh").join(name));
    let files = paths
        .iter()
        .filter(|path| path.exists())
        .map(|path| KeyFile::read(path))
        .filter(|file| copy_in_agent(file).is_none());
    let mut all: Vec<Candidate> =
        agent_keys.iter().map(from_agent).chain(files.map(from_file)).collect();
    if favourite.is_some() {
        // `false` sorts first, and the sort is stable, so only the favourite moves.
        all.sort_by_key(|candidate| candidate.fingerprint().as_deref() != favourite);
    }
    all
}

impl Candidate {
    pub(crate) fn fingerprint(&self) -> Option<String> {
        match &self.0 {
            Source::Agent(_, key) => Some(fingerprint(key)),
            Source::File(file) => file.as_ref().as_ref().ok()?.public.as_ref().map(fingerprint),
        }
    }

    pub(crate) fn unlock(self, frontend: &dyn Frontend) -> Result<Key> {
        match self.0 {
            Source::Agent(socket, key) => Ok(Key::Agent(socket, key)),
            Source::File(file) => (*file)?.unlock(frontend).map(|key| Key::File(key.into())),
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
