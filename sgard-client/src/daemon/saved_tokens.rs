//! The tokens that a user has given this machine, by `sg auth token` or `sg auth login`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sgard_core::{Code, Error, Result, read_text, write_private};
use sgard_proto::DaemonName;

use crate::address::Address;

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct SavedTokens {
    version: u32,
    /// Oldest first.
    tokens: Vec<SavedToken>,
    /// The daemon that was signed in to last, for commands that run where no repository names one.
    pub(super) address: Option<String>,
    #[serde(skip)]
    path: PathBuf,
}

/// A token is found by its daemon's address or by its daemon's name. So neither another spelling of
/// the address nor a new certificate makes the client fall back on an SSH key.
#[derive(Serialize, Deserialize)]
struct SavedToken {
    authority: String,
    daemon: String,
    token: String,
}

impl SavedToken {
    fn is_for(&self, address: &Address, daemon: &DaemonName) -> bool {
        self.authority == address.authority() || self.daemon == daemon.as_str()
    }
}

impl SavedTokens {
    pub(super) fn load(state_dir: &Path) -> Result<Self> {
        let path = state_dir.join("credentials.json");
        let garbled = |_| {
            Error::new(
                Code::Damaged,
                format!("{} cannot be read", path.display()),
                "delete it, and give the token again",
            )
        };
        let saved: Self = match read_text(&path)? {
            Some(text) => serde_json::from_str(&text).map_err(garbled)?,
            None => Self::default(),
        };
        if saved.version > VERSION {
            return Err(Error::new(
                Code::Unsupported,
                format!("{} needs a newer sgard", path.display()),
                "upgrade sgard",
            ));
        }
        Ok(Self { path, version: VERSION, ..saved })
    }

    pub(super) fn find(&self, address: &Address, daemon: &DaemonName) -> Option<&str> {
        self.tokens
            .iter()
            .rfind(|saved| saved.is_for(address, daemon))
            .map(|saved| saved.token.as_str())
    }

    /// Keeps a token in place of this daemon's last, or with `None` only forgets that.
    pub(super) fn replace(
        mut self,
        address: &Address,
        daemon: &DaemonName,
        token: Option<&str>,
    ) -> Result<()> {
        self.tokens.retain(|saved| !saved.is_for(address, daemon));
        if let Some(token) = token {
            self.tokens.push(SavedToken {
                authority: address.authority(),
                daemon: daemon.to_string(),
                token: token.into(),
            });
        }
        write_private(&self.path, &serde_json::to_vec(&self).unwrap_or_default())
    }
}
