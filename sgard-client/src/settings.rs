//! Which remote to reach, and with what.

use std::{path::PathBuf, time::Duration};

use sgard_core::{Code, Error, Garden, Result, SavedRemote};

use crate::location::{Location, absolute};

/// What the user has said about reaching a remote.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The address, in place of the repository's saved one.
    pub address: Option<String>,
    /// Use TLS even on loopback.
    pub tls: bool,
    /// The authority that must vouch for the certificate.
    pub tls_ca: Option<PathBuf>,
    /// The only key to sign in with.
    pub ssh_key: Option<PathBuf>,
    /// The socket of the user's ssh-agent.
    pub agent_socket: Option<PathBuf>,
    /// An API token. With one, no SSH key is ever tried.
    pub token: Option<Secret>,
    /// The proxy for a daemon that is reached by TLS, as in `HTTPS_PROXY`. It may hold a password.
    pub https_proxy: Option<Secret>,
    /// The hosts that are reached without the proxy, as in `NO_PROXY`.
    pub no_proxy: Option<String>,
    /// Looks up a variable that ~/.ssh/config names, as in `IdentityAgent $NAME`.
    pub variable: Option<fn(&str) -> Option<String>>,
    /// How often a watcher asks a git repository or a folder for news.
    pub poll: Option<Duration>,
}

/// Text that is kept out of debugging output.
#[derive(Clone)]
pub struct Secret(pub(crate) String);

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secret")
    }
}

impl Settings {
    /// The remote to reach: the repository's saved one, with these settings laid over it.
    pub fn remote_for(&self, garden: &Garden) -> Result<SavedRemote> {
        match (&self.address, garden.saved_remote()) {
            (Some(address), Ok(Some(saved)))
                if saved.address == absolute(address, garden.context()) =>
            {
                self.applied_to(saved, garden)
            }
            (Some(_), _) => self.fresh_remote(garden),
            (None, saved) => {
                let hint = "name a git repository, a folder or a daemon with --remote ADDRESS, or save it with `sg remote set ADDRESS`";
                let saved =
                    saved?.ok_or_else(|| Error::new(Code::NoRemote, "no remote is set", hint))?;
                self.applied_to(saved, garden)
            }
        }
    }

    /// The remote that these settings name by themselves, to be saved in place of the old one.
    pub fn fresh_remote(&self, garden: &Garden) -> Result<SavedRemote> {
        let mut remote = SavedRemote::default();
        remote.address = self.address.clone().unwrap_or_default();
        self.applied_to(remote, garden)
    }

    fn applied_to(&self, mut remote: SavedRemote, garden: &Garden) -> Result<SavedRemote> {
        remote.tls |= self.tls;
        if let Some(path) = &self.tls_ca {
            remote.tls_ca = Some(garden.context().working_dir.join(path));
        }
        remote.address = absolute(&remote.address, garden.context());
        match Location::of(&remote.address) {
            Ok(_) => Ok(remote),
            Err(error) if self.address.is_some() => Err(error),
            // The address came from the repository's file, so the error names that.
            Err(error) => Err(Error::new(
                Code::Invalid,
                format!("{}: {error}", garden.folder().join("remote").display()),
                "correct it with `sg remote set ADDRESS`",
            )),
        }
    }
}
