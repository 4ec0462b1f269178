//! Encrypting and decrypting entries, under the data key that this machine trusts.

use std::path::PathBuf;

use super::{contents::Workbench, gate::whole};
use crate::{
    disk::{self, Stat},
    machine::Base,
    model::{
        BlobId, Code, Content, Entry, Error, Flag, PLAINTEXT_HASH, Result, Value, Version, limits,
        text,
    },
    secrets::{Key, Ring},
};

impl Workbench<'_> {
    /// A version as a base remembers it for an opaque entry, so that no bare hash of a secret is
    /// written down, even here.
    pub(crate) fn veiled(&self, version: &Version) -> Result<Version> {
        let Content::File(hash) = version.content else { return Ok(version.clone()) };
        Ok(Version {
            content: Content::File(self.garden.local_key()?.veil(hash)),
            mode: version.mode,
        })
    }

    /// The base for an entry that the disk shows as `version`.
    pub(crate) fn base(&self, entry: Entry, version: Version, stat: Option<Stat>) -> Result<Base> {
        let inputs = self.inputs_of(&entry)?;
        let version = if entry.is_opaque() { self.veiled(&version)? } else { version };
        let mut base = Base::new(entry, version, stat);
        if let Some(shown) = &mut base.shown {
            shown.inputs = inputs;
        }
        Ok(base)
    }

    fn pin_file(&self) -> Result<PathBuf> {
        Ok(self.garden.checkout()?.file("data-key"))
    }

    /// The id of the data key that this machine trusts.
    pub(crate) fn pinned(&self) -> Result<Option<String>> {
        let text = text::read_text(&self.pin_file()?)?;
        Ok(text.map(|text| text.lines().last().unwrap_or("").to_owned()))
    }

    pub(crate) fn pin(&self, key: &Key) -> Result<()> {
        if self.garden.dry_run || self.pinned()? == Some(key.id()) {
            return Ok(());
        }
        disk::write_private(
            &self.pin_file()?,
            format!("sgard data-key 1\n{}\n", key.id()).as_bytes(),
        )
    }

    pub(crate) fn with_keys<T>(&self, pick: impl Fn(&Ring) -> Option<T>) -> Result<Option<T>> {
        self.garden.vault.find(&self.garden.context, &self.settings(), pick)
    }

    /// The key to encrypt under.
    pub(crate) fn trusted_key(&self) -> Result<Key> {
        let pin = self.pinned()?;
        let key = self.with_keys(|ring| ring.trusted(pin.as_deref()).cloned())?.ok_or_else(|| {
            let message = "the data key that opens here is not the one this machine trusts, nor vouched for by it, so nothing is encrypted under it";
            let hint = "if the passphrase changed, give the new one; if you replaced the key yourself, as the Go program does, run `sg encrypt trust-key`; otherwise suspect the daemon";
            Error::new(Code::UntrustedKey, message, hint)
        })?;
        self.pin(&key).map(|()| key)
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
        let named = Key::named_in(claimed);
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
        let Some((plain, trusted)) = opened else { return Err(self.why_shut(entry, named)) };
        if let Some(key) = trusted {
            self.pin(&key)?;
        }
        self.learn_secret(&entry.path, &plain).map(|()| plain)
    }

    fn why_shut(&self, entry: &Entry, named: Option<&str>) -> Error {
        let opened = self.garden.vault.open_unasked(&self.garden.context, &self.settings());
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

    /// Gives an entry `source` as its content, encrypted if the entry is.
    pub(crate) fn with_source(&self, entry: Entry, source: &[u8]) -> Result<Entry> {
        if !entry.is_encrypted() {
            return self.sealed(entry, source, None);
        }
        // First, since it is a secret even if no key is at hand.
        self.learn_secret(&entry.path, source)?;
        self.sealed(entry, source, Some(&self.trusted_key()?))
    }

    /// An entry that is in the clear, encrypted.
    pub(crate) fn encrypted(&self, plain: &Entry) -> Result<Entry> {
        let source = self.read(plain, limits::ENCRYPTED_BYTES)?;
        let mut entry = plain.clone();
        entry.set(Flag::Encrypted, true);
        self.with_source(entry, &source)
    }

    /// An encrypted entry in the clear, for `add --decrypt`.
    pub(crate) fn decrypted(&self, sealed: &Entry) -> Result<Entry> {
        let source = self.read(sealed, limits::ENCRYPTED_BYTES)?;
        let mut entry = sealed.clone();
        entry.set(Flag::Encrypted, false);
        self.fingerprints_mut()?.make_public(entry.path.as_str(), &source)?;
        match self.suspect_for(&entry, &mut whole(&source), &[])? {
            Some(suspicion) => Err(self.not_decrypted(&entry.path, &suspicion.reason())),
            None => self.with_source(entry, &source),
        }
    }

    pub(crate) fn sealed(
        &self,
        mut entry: Entry,
        source: &[u8],
        key: Option<&Key>,
    ) -> Result<Entry> {
        let hash = key.map(|key| Value::Text(key.keyed_hash(&entry.path, source)));
        let blob = key.map_or_else(|| Ok(source.to_vec()), |key| key.seal(source))?;
        entry.set_attribute(PLAINTEXT_HASH, hash);
        entry.version.content = Content::File(self.hold(blob));
        Ok(entry)
    }
}
