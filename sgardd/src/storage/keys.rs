//! The daemon's own keys: files in its folder, or rows that all daemons share.

use std::path::{Path, PathBuf};

use sgard_core::{Code, Error, Result, Signer, read_or_create, write_private};

use super::Storage;
use crate::model::names::random;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Key {
    Tokens,
    /// Separate from `Tokens`, so that rotating that key signs no browser out.
    Refresh,
    Signing,
    Certificate,
}

impl Key {
    pub(super) const ALL: [Self; 4] =
        [Self::Tokens, Self::Refresh, Self::Signing, Self::Certificate];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tokens => "jwt.key",
            Self::Refresh => "refresh",
            Self::Signing => "daemon/signing.key",
            Self::Certificate => "daemon/tls.pem",
        }
    }
}

impl Storage {
    pub(super) fn has_signing_key(folder: &Path) -> bool {
        folder.join(Key::Signing.name()).exists()
    }

    /// `None` for a key that is kept in the database.
    fn file_of(&self, key: Key) -> Option<PathBuf> {
        (self.shared.is_none() && key != Key::Refresh).then(|| self.folder.join(key.name()))
    }

    /// It is made on first use, and read at each, so that a new one takes effect at once.
    pub(crate) fn key(&self, key: Key, make: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        match self.file_of(key) {
            Some(path) => read_or_create(&path, make),
            None => self.records.secret(key.name(), make),
        }
    }

    pub(super) fn existing_key(&self, key: Key) -> Result<Option<Vec<u8>>> {
        // Asked to make the key, this fails with a marker instead, so nothing is stored.
        let absent = Error::new(Code::Skipped, "", "");
        match self.key(key, &|| Err(absent.clone())) {
            Err(error) if error == absent => Ok(None),
            found => found.map(Some),
        }
    }

    pub(super) fn replace_key(&self, key: Key, value: &[u8]) -> Result<()> {
        match self.file_of(key) {
            Some(path) => write_private(&path, value),
            None => self.records.replace_secret(key.name(), value),
        }
    }

    pub(crate) fn token_key(&self) -> Result<Vec<u8>> {
        let key = self.key(Key::Tokens, &|| Ok(random::<32>()?.into()))?;
        if key.len() < 32 {
            let message = format!(
                "{} has {} bytes, not 32",
                self.folder.join(Key::Tokens.name()).display(),
                key.len()
            );
            return Err(Error::new(
                Code::Damaged,
                message,
                "delete it; clients then sign in again by themselves",
            ));
        }
        Ok(key)
    }

    pub(crate) fn rotate_token_key(&self) -> Result<()> {
        self.replace_key(Key::Tokens, &random::<32>()?)
    }

    pub(crate) fn refresh_key(&self) -> Result<Vec<u8>> {
        self.key(Key::Refresh, &|| Ok(random::<32>()?.into()))
    }

    /// What signs the revisions that the daemon makes.
    pub(crate) fn signer(&self) -> Result<Signer> {
        Signer::from_stored(&self.key(Key::Signing, &Signer::new_stored)?)
            .map_err(|error| error.about(Key::Signing.name()))
    }
}
