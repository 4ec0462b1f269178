//! The data keys: which one this machine trusts, and opening what they have sealed.

use std::{
    collections::BTreeSet,
    sync::{Mutex, PoisonError},
};

use crate::{
    disk,
    garden::workspace::Workspace,
    model::{BlobId, Code, Entry, Error, Result, Settings, key_named_in},
    secrets::{Key, Ring},
};

/// Holds the id of the data key that this machine trusts.
const PIN_FILE: &str = "data-key";

pub(crate) struct Keyring<'w> {
    workspace: &'w Workspace,
    /// Where the key slots come from. During a merge they are those of both sides.
    settings: Mutex<Settings>,
}

impl<'w> Keyring<'w> {
    pub(crate) fn new(workspace: &'w Workspace, settings: &Settings) -> Self {
        Self { workspace, settings: Mutex::new(settings.clone()) }
    }

    pub(crate) fn settings(&self) -> Settings {
        self.settings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn use_settings(&self, settings: &Settings) {
        self.settings.lock().unwrap_or_else(PoisonError::into_inner).clone_from(settings);
    }

    /// The ids of the keys that open without a question to the user.
    pub(crate) fn open_unasked(&self) -> BTreeSet<String> {
        self.workspace.vault.open_unasked(&self.workspace.context, &self.settings())
    }

    /// The id of the data key that this machine trusts.
    pub(crate) fn pinned(&self) -> Result<Option<String>> {
        let text = disk::read_text(&self.workspace.state_folder()?.file(PIN_FILE))?;
        Ok(text.map(|text| text.lines().last().unwrap_or("").to_owned()))
    }

    pub(crate) fn pin(&self, key: &Key) -> Result<()> {
        if self.pinned()? == Some(key.id()) {
            return Ok(());
        }
        let folder = self.workspace.state_folder()?;
        let text = format!("sgard data-key 1\n{}\n", key.id());
        folder.write(|| disk::write_private(&folder.file(PIN_FILE), text.as_bytes()))
    }

    pub(crate) fn with_keys<T>(&self, pick: impl Fn(&Ring) -> Option<T>) -> Result<Option<T>> {
        self.workspace.vault.find(&self.workspace.context, &self.settings(), pick)
    }

    /// The key to encrypt under.
    pub(crate) fn trusted_key(&self) -> Result<Key> {
        let pin = self.pinned()?;
        let Some(key) = self.with_keys(|ring| ring.trusted(pin.as_deref()).cloned())? else {
            let message = "the data key that opens here is not the one this machine trusts, nor vouched for by it, so nothing is encrypted under it";
            let hint = "if the passphrase changed, give the new one; if you replaced the key yourself, as the Go program does, run `sg encrypt trust-key`; otherwise suspect the daemon";
            return Err(Error::new(Code::UntrustedKey, message, hint));
        };
        self.pin(&key)?;
        Ok(key)
    }

    /// The key to encrypt under, unless none is at hand.
    pub(crate) fn key_at_hand(&self) -> Result<Option<Key>> {
        match self.trusted_key() {
            Err(error) if error.code().is_lack_of_key() => Ok(None),
            key => key.map(Some),
        }
    }

    pub(crate) fn decrypt(&self, entry: &Entry, sealed: &[u8]) -> Result<Vec<u8>> {
        let claimed = entry.plaintext_hash().unwrap_or("");
        let named = key_named_in(claimed);
        let pin = self.pinned()?;
        let is_as_claimed = |ring: &Ring, plain: &[u8]| match named {
            Some(id) => {
                ring.keys.get(id).is_some_and(|key| key.keyed_hash(&entry.path, plain) == claimed)
            }
            None => BlobId::of(plain).to_string() == claimed,
        };
        // The Go program seals under a new key and leaves the hash as it was, so the key that
        // opens the blob need not be the one that the hash names.
        let opened = self.with_keys(|ring| {
            let named_first =
                named.and_then(|id| ring.keys.get(id)).into_iter().chain(ring.keys.values());
            let plain = named_first.filter_map(|key| key.open(sealed)).next()?;
            is_as_claimed(ring, &plain).then(|| (plain, ring.trusted(pin.as_deref()).cloned()))
        })?;
        let Some((plain, trusted)) = opened else {
            return Err(self.decryption_error(entry, named));
        };
        if let Some(key) = trusted {
            self.pin(&key)?;
        }
        Ok(plain)
    }

    fn decryption_error(&self, entry: &Entry, named: Option<&str>) -> Error {
        let opened = self.open_unasked();
        if named.is_some_and(|id| !opened.contains(id)) {
            return Error::new(
                Code::NoKey,
                "it is encrypted under a key that does not open here, so it is skipped",
                "if two machines changed the passphrase at once, give the other in SGARD_NEW_PASSPHRASE and run `sg encrypt rotate-dek`; else `sg encrypt add-key` again; `sg doctor` says if the key is gone",
            );
        }
        let path = entry.path.quoted();
        Error::new(
            Code::Damaged,
            "its encrypted content has been altered, or belongs to another path or key",
            format!("`sg log {path}` shows who changed it; `sg add {path}` records a good copy"),
        )
    }
}
