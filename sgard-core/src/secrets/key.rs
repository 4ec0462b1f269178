//! A 32-byte key, which seals with XChaCha20-Poly1305 and vouches with HMAC-SHA-256.

use std::path::Path;

use chacha20poly1305::{KeyInit, XChaCha20Poly1305, XNonce, aead::Aead};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::{
    disk,
    model::{BlobId, Code, Error, Hash, KEYED, ManifestPath, Result, random},
};

const NONCE_BYTES: usize = 24;
const TAG_BYTES: usize = 16;

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub(crate) struct Key(pub(super) [u8; 32]);

impl Key {
    pub(crate) fn random() -> Result<Self> {
        random().map(Self)
    }

    pub(super) fn from_slice(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    /// This machine's own key, made on first use.
    pub(crate) fn load_or_create(path: &Path) -> Result<Self> {
        const START: &[u8] = b"sgard local-key 1\n";
        let bytes = disk::read_or_create(path, || Ok([START, &Self::random()?.0].concat()))?;
        bytes.strip_prefix(START).and_then(Self::from_slice).ok_or_else(|| {
            Error::new(
                Code::Damaged,
                format!("{} is not a key", path.display()),
                "put it back from a backup; or else move it away, and the undo copies of secret files stay shut",
            )
        })
    }

    /// The HMAC of the parts. `purpose` keeps one made for one use from being valid for another.
    pub(crate) fn mac(&self, purpose: &str, parts: &[&[u8]]) -> Hash {
        let mut mac =
            Hmac::<Sha256>::new_from_slice(&self.0).expect("HMAC takes a key of any length");
        for part in [purpose.as_bytes()].iter().chain(parts) {
            mac.update(&(part.len() as u64).to_le_bytes());
            mac.update(part);
        }
        mac.finalize().into_bytes().into()
    }

    /// A secret's hash as this machine stores it: keyed, so that no bare hash is on its disk.
    pub(crate) fn keyed_id(&self, content: BlobId) -> BlobId {
        BlobId(self.mac("sgard base", &[&content.0]))
    }

    pub(crate) fn id(&self) -> String {
        hex::encode(&self.mac("sgard key id", &[])[..16])
    }

    /// An entry's `plaintext_hash`. It covers the path, so that a daemon cannot have one file's
    /// secret written to another's place.
    pub(crate) fn keyed_hash(&self, path: &ManifestPath, plaintext: &[u8]) -> String {
        format!(
            "{KEYED}{}:{}",
            self.id(),
            hex::encode(self.mac("sgard content", &[path.as_str().as_bytes(), plaintext]))
        )
    }

    /// A random nonce, then the ciphertext and its tag, as the Go program has it.
    pub(crate) fn seal(&self, plaintext: &[u8]) -> Result<Vec<u8>> {
        let nonce = random::<NONCE_BYTES>()?;
        let sealed = XChaCha20Poly1305::new(&self.0.into()).encrypt(&nonce.into(), plaintext);
        let sealed = sealed
            .map_err(|_| Error::new(Code::TooLarge, "it is too large to encrypt", "split it"))?;
        Ok([&nonce[..], &sealed].concat())
    }

    /// Whether the bytes could be some key's ciphertext, which is almost never valid UTF-8.
    pub(crate) fn could_have_sealed(bytes: &[u8]) -> bool {
        bytes.len() >= NONCE_BYTES + TAG_BYTES && std::str::from_utf8(bytes).is_err()
    }

    pub(crate) fn open(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_BYTES>()?;
        XChaCha20Poly1305::new(&self.0.into()).decrypt(&XNonce::from(*nonce), ciphertext).ok()
    }
}
