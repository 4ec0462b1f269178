//! The tokens that a user has given this machine, by `sg auth token` or `sg auth login`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sgard_core::{Code, Error, Result, read_text, write_private};
use sgard_proto::DaemonName;

use crate::address::Address;

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SavedTokens {
    version: u32,
    /// The latest last.
    tokens: Vec<Saved>,
    /// The daemon that was signed in to last, for commands that run where no repository names one.
    pub(crate) address: Option<String>,
    #[serde(skip)]
    path: PathBuf,
}

/// A token is found by either name of its daemon, so that neither another spelling of the address
/// nor a new certificate makes the client reach for an SSH key in its place.
#[derive(Serialize, Deserialize)]
struct Saved {
    authority: String,
    daemon: String,
    token: String,
}

impl Saved {
    fn is_for(&self, address: &Address, daemon: &DaemonName) -> bool {
        self.authority == address.authority() || self.daemon == daemon.as_str()
    }
}

impl SavedTokens {
    pub(crate) fn load(state_dir: &Path) -> Result<Self> {
        let path = state_dir.join("credentials.json");
        let garbled = |_| {
            Error::new(
                Code::Damaged,
                format!("{} cannot be read", path.display()),
                "delete it, and give the token again",
            )
        };
        let saved: Self = read_text(&path)?
            .map_or(Ok(Self::default()), |text| serde_json::from_str(&text).map_err(garbled))?;
        if saved.version > VERSION {
            return Err(Error::new(
                Code::Unsupported,
                format!("{} needs a newer sgard", path.display()),
                "upgrade sgard",
            ));
        }
        Ok(Self { path, version: VERSION, ..saved })
    }

    pub(crate) fn find(&self, address: &Address, daemon: &DaemonName) -> Option<&str> {
        self.tokens
            .iter()
            .rfind(|saved| saved.is_for(address, daemon))
            .map(|saved| saved.token.as_str())
    }

    /// Keeps a token in place of this daemon's last, or with `None` only forgets that.
    pub(crate) fn replace(
        mut self,
        address: &Address,
        daemon: &DaemonName,
        token: Option<&str>,
    ) -> Result<()> {
        self.tokens.retain(|saved| !saved.is_for(address, daemon));
        self.tokens.extend(token.map(|token| Saved {
            authority: address.authority(),
            daemon: daemon.to_string(),
            token: token.into(),
        }));
        write_private(&self.path, &serde_json::to_vec(&self).unwrap_or_default())
    }
}
