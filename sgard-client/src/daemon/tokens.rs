//! The cached tokens. The file `token` holds that of the daemon used last, and the others are
//! in `tokens/`. Each token names its daemon, so none is ever sent to another, whatever file it
//! is found in.

use std::path::{Path, PathBuf};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Deserialize;
use sgard_core::{Result, write_private};
use sgard_proto::DaemonName;
use sha2::{Digest, Sha256};

#[derive(Clone)]
pub(super) struct Token {
    pub(super) text: String,
    daemon: String,
    /// The fingerprint of the key that earned it.
    pub(super) key: String,
}

impl Token {
    /// Reads the claims without checking them, which only the daemon can.
    pub(super) fn parse(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Claims {
            sub: String,
            daemon: String,
        }
        let text = text.trim();
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return None;
        }
        // A JWT is HEADER.CLAIMS.SIGNATURE.
        let claims = URL_SAFE_NO_PAD.decode(text.split('.').nth(1)?).ok()?;
        let claims: Claims = serde_json::from_slice(&claims).ok()?;
        Some(Self { text: text.into(), daemon: claims.daemon, key: claims.sub })
    }

    pub(super) fn is_for(&self, daemon: &DaemonName) -> bool {
        self.daemon == daemon.as_str()
    }

    fn read(path: &Path) -> Option<Self> {
        Self::parse(&std::fs::read_to_string(path).ok()?)
    }
}

/// The cache in a state folder.
pub(super) struct TokenCache<'a>(pub(super) &'a Path);

impl TokenCache<'_> {
    fn current_file(&self) -> PathBuf {
        self.0.join("token")
    }

    fn spare_file(&self, daemon: &str) -> PathBuf {
        self.0.join("tokens").join(hex::encode(&Sha256::digest(daemon)[..12]))
    }

    pub(super) fn find(&self, daemon: &DaemonName) -> Option<Token> {
        [self.current_file(), self.spare_file(daemon.as_str())]
            .iter()
            .filter_map(|path| Token::read(path))
            .find(|token| token.is_for(daemon))
    }

    pub(super) fn forget(&self, daemon: &DaemonName) {
        for path in [self.current_file(), self.spare_file(daemon.as_str())] {
            if Token::read(&path).is_some_and(|token| token.is_for(daemon)) {
                let _ = std::fs::remove_file(path);
            }
        }
    }

    /// Makes this the current token.
    pub(super) fn keep(&self, token: &Token) -> Result<()> {
        match Token::read(&self.current_file()) {
            Some(current) if current.text == token.text => return Ok(()),
            Some(other) if other.daemon != token.daemon => {
                write_private(&self.spare_file(&other.daemon), other.text.as_bytes())?
            }
            _ => {}
        }
        write_private(&self.current_file(), token.text.as_bytes())?;
        // Usually there is no such file.
        let _ = std::fs::remove_file(self.spare_file(&token.daemon));
        Ok(())
    }
}
