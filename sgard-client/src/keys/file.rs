//! Reads a private key file, in OpenSSH's format or as PEM RSA.

use std::path::{Path, PathBuf};

use rsa::{pkcs1::DecodeRsaPrivateKey, pkcs8::DecodePrivateKey};
use sgard_core::{Code, Error, Frontend, Result, read_text};
use ssh_key::{Algorithm, PrivateKey, PublicKey, private::RsaKeypair};

const PASSPHRASE_TRIES: usize = 3;

pub(super) struct KeyFile {
    path: PathBuf,
    /// Known without a passphrase, except for an encrypted PEM file with no `.pub` beside it.
    pub(super) public: Option<PublicKey>,
    /// The key, or why this file alone cannot sign.
    private: Result<PrivateKey>,
}

impl KeyFile {
    pub(super) fn read(path: &Path) -> Result<Self> {
        const OTHER_KEY: &str =
            "name a private key with --ssh-key, or make one with `ssh-keygen -t ed25519`";
        let text = read_text(path)
            .map_err(|error| unusable(path, format!("cannot be read: {error}"), OTHER_KEY))?;
        let text = text.ok_or_else(|| unusable(path, "does not exist", OTHER_KEY))?;
        let convert = format!(
            "load it with `ssh-add`, or convert it to OpenSSH's format with `ssh-keygen -p -f {}`",
            path.display()
        );
        let private = match parse_private(text.trim()) {
            Some(key) => Ok(key),
            None if text.contains("ENCRYPTED") => Err(unusable(
                path,
                "is an encrypted PEM file, which only an agent can use",
                convert,
            )),
            None if text.contains("PRIVATE KEY") => {
                Err(unusable(path, "is damaged, or in a PEM format other than RSA", convert))
            }
            None => Err(unusable(
                path,
                "is not a private key, and no agent holds one for it",
                OTHER_KEY,
            )),
        };
        let public = match &private {
            Ok(key) => Some(key.public_key().clone()),
            // The file may itself be a public key, or have one beside it. An agent may hold its
            // other half.
            Err(_) => PublicKey::from_openssh(text.trim())
                .ok()
                .or_else(|| PublicKey::read_openssh_file(path.with_added_extension("pub")).ok()),
        };
        Ok(Self { path: path.into(), public, private })
    }

    /// Whether it needs neither a passphrase nor an agent.
    pub(super) fn signs_alone(&self) -> bool {
        self.private.as_ref().is_ok_and(|key| !key.is_encrypted() && !needs_touch(key.public_key()))
    }

    pub(super) fn unlock(&self, frontend: &dyn Frontend) -> Result<PrivateKey> {
        let key = self.private.clone()?;
        let path = &self.path;
        let to_agent = format!("load it into an agent with `ssh-add {}`", path.display());
        if needs_touch(key.public_key()) {
            return Err(unusable(
                path,
                "is on a security key, which only an agent can use",
                to_agent,
            ));
        }
        if key.public_key().key_data().rsa().is_some_and(|rsa| rsa.key_size() < 2048) {
            return Err(unusable(
                path,
                "is RSA of fewer than 2048 bits",
                "make a new one with `ssh-keygen -t ed25519`",
            ));
        }
        if !key.is_encrypted() {
            return Ok(key);
        }
        for _ in 0..PASSPHRASE_TRIES {
            let Some(passphrase) =
                frontend.passphrase(&format!("Passphrase for {}: ", path.display()))
            else {
                return Err(unusable(
                    path,
                    "has a passphrase, and there is no terminal to ask for it",
                    to_agent,
                ));
            };
            if let Ok(key) = key.decrypt(passphrase) {
                return Ok(key);
            }
        }
        Err(unusable(path, "does not open with that passphrase", to_agent))
    }
}

fn unusable(path: &Path, why: impl std::fmt::Display, hint: impl Into<String>) -> Error {
    Error::new(Code::Unauthenticated, format!("the SSH key {} {why}", path.display()), hint)
}

fn parse_private(text: &str) -> Option<PrivateKey> {
    PrivateKey::from_openssh(text).ok().or_else(|| {
        let key = rsa::PrivateKey::from_pkcs1_pem(text)
            .ok()
            .or_else(|| rsa::PrivateKey::from_pkcs8_pem(text).ok())?;
        RsaKeypair::try_from(&key).ok().map(PrivateKey::from)
    })
}

/// Whether the key is on a security key, such as a YubiKey.
pub(super) fn needs_touch(key: &PublicKey) -> bool {
    matches!(key.algorithm(), Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256)
}
