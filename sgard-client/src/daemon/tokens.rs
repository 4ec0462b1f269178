//! The cached tokens. The file `token` holds that of the daemon used last, and the others wait
//! in `tokens/`. Each token names its daemon, so none is ever sent to another, whatever file it
//! is found in.

use std::path::{Path, PathBuf};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::Deserialize;
use sgard_core::{Result, write_private};
use sgard_proto::DaemonName;
use sha2::{Digest, Sha256};

#[derive(Clone)]
pub(crate) struct Token {
    pub(crate) text: String,
    daemon: String,
    /// The fingerprint of the key that earned it.
    pub(crate) key: String,
}

impl Token {
    /// Reads the claims without checking them, which only the daemon can.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Claims {
            sub: String,
            daemon: String,
        }
        let text =
            Some(text.trim()).filter(|text| text.bytes().all(|byte| byte.is_ascii_graphic()))?;
        let claims: Claims =
            serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text.split('.').nth(1)?).ok()?).ok()?;
        Some(Self { text: text.into(), daemon: claims.daemon, key: claims.sub })
    }

    pub(crate) fn is_for(&self, daemon: &DaemonName) -> bool {
        self.daemon == daemon.as_str()
    }

    fn read(path: &Path) -> Option<Self> {
        Self::parse(&std::fs::read_to_string(path).ok()?)
    }
}

pub(crate) struct Tokens<'a>(pub(crate) &'a Path);

impl Tokens<'_> {
    fn current(&self) -> PathBuf {
        self.0.join("token")
    }

    fn waiting(&self, daemon: &str) -> PathBuf {
        self.0.join("tokens").join(hex::encode(&Sha256::digest(daemon)[..12]))
    }

    pub(crate) fn find(&self, daemon: &DaemonName) -> Option<Token> {
        [self.current(), self.waiting(daemon.as_str())]
            .iter()
            .filter_map(|path| Token::read(path))
            .find(|token| token.is_for(daemon))
    }

    pub(crate) fn forget(&self, daemon: &DaemonName) {
        for path in [self.current(), self.waiting(daemon.as_str())] {
            if Token::read(&path).is_some_and(|token| token.is_for(daemon)) {
                let _ = std::fs::remove_file(path);
            }
        }
    }

    /// Makes this the current token.
    pub(crate) fn keep(&self, token: &Token) -> Result<()> {
        match Token::read(&self.current()) {
            Some(current) if current.text == token.text => return Ok(()),
            Some(other) if other.daemon != token.daemon => {
                write_private(&self.waiting(&other.daemon), other.text.as_bytes())?
            }
            _ => {}
        }
        write_private(&self.current(), token.text.as_bytes())?;
        let _ = std::fs::remove_file(self.waiting(&token.daemon));
        Ok(())
    }
}
