//! The files that say which remote a repository syncs with.

use std::path::Path;

use super::{Workspace, sent::REMOTE_HEAD};
use crate::{
    disk,
    model::{Code, Error, RepositoryId, Result, text, yaml::parse_yaml},
    transfer::SavedRemote,
};

const ADDRESS: &str = "remote";

/// The Go program's file, which also holds the TLS options.
const OPTIONS: &str = "remote.yaml";

const IDENTITY: &str = "remote.id";

impl Workspace {
    /// The default remote, if one has been saved.
    pub(crate) fn saved_remote(&self) -> Result<Option<SavedRemote>> {
        let path = self.folder().join(OPTIONS);
        let faulty = |path: &Path, why: String| {
            Error::invalid(
                format!("{}: {why}", path.display()),
                "correct it, or run `sg remote set ADDRESS`",
            )
        };
        let mut saved = match disk::read_text(&path)? {
            Some(text) => parse_yaml::<Option<SavedRemote>>(&text)
                .map_err(|error| faulty(&path, error.to_string()))?
                .unwrap_or_default(),
            None => SavedRemote::default(),
        };
        // An empty path is how the file says that there is no authority.
        saved.tls_ca.take_if(|path| path.as_os_str().is_empty());
        let path = self.folder().join(ADDRESS);
        let addresses = disk::read_text(&path)?.unwrap_or_default();
        match text::values(&addresses).collect::<Vec<_>>()[..] {
            // The options are for another address, so they do not apply.
            [(_, address)] if address != saved.address => {
                saved = SavedRemote { address: address.into(), ..SavedRemote::default() }
            }
            [_, (line, _), ..] => {
                return Err(faulty(&path, format!("line {line} is a second address")));
            }
            _ => {}
        }
        Ok((!saved.address.is_empty()).then_some(saved))
    }

    /// Saves the default remote. The repository stays bound to the remote one that it knows.
    pub(crate) fn save_remote(&self, remote: &SavedRemote) -> Result<()> {
        if self.is_default {
            self.create()?;
        }
        self.require_repository()?;
        let options = self.folder().join(OPTIONS);
        if remote.tls || remote.tls_ca.is_some() {
            let quoted = |text: &str| serde_json::Value::from(text).to_string();
            let authority = remote.tls_ca.as_deref().unwrap_or("".as_ref()).to_string_lossy();
            let yaml = format!(
                "addr: {}\ntls: true\ntls_ca: {}\n",
                quoted(&remote.address),
                quoted(&authority)
            );
            disk::write_private(&options, yaml.as_bytes())?;
        } else {
            disk::remove_file(&options)?;
        }
        disk::write_private(
            &self.folder().join(ADDRESS),
            format!("{}\n", remote.address).as_bytes(),
        )
    }

    /// The identity of the remote repository that this one syncs with, once they have met.
    pub(crate) fn bound_to(&self) -> Result<Option<RepositoryId>> {
        let path = self.folder().join(IDENTITY);
        let Some(text) = disk::read_text(&path)? else { return Ok(None) };
        let id = text.strip_prefix("sgard remote 1").and_then(|id| id.trim().parse().ok());
        let garbled = || {
            Error::new(
                Code::Damaged,
                format!("{} is garbled", path.display()),
                "delete it; the next push or pull writes it anew",
            )
        };
        id.map(Some).ok_or_else(garbled)
    }

    /// Binds this repository to a remote one.
    pub(crate) fn bind_to(&self, remote: RepositoryId) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        disk::write_private(
            &self.folder().join(IDENTITY),
            format!("sgard remote 1\n{remote}\n").as_bytes(),
        )
    }

    pub(crate) fn unbind(&self) -> Result<()> {
        disk::remove_file(&self.folder().join(IDENTITY))
    }

    /// Fails if this repository is bound to a different remote one.
    pub(crate) fn check_related(&self, remote: RepositoryId, location: &SavedRemote) -> Result<()> {
        if self.bound_to()?.is_none_or(|bound| bound == remote) {
            return Ok(());
        }
        let message = format!(
            "the repository at {} is not the one that this repository syncs with",
            location.shown()
        );
        Err(Error::new(
            Code::Unrelated,
            message,
            "check --remote and SGARD_REMOTE; `sg remote move ADDRESS` moves there, and --allow-unrelated joins the two",
        ))
    }

    /// Saves the address and the identity after a first success. A one-off sync with another
    /// repository changes neither, and a place that has no repository yet has no identity. Returns
    /// whether this is the repository's usual remote.
    pub(super) fn remember_remote(
        &self,
        remote: Option<RepositoryId>,
        location: &SavedRemote,
    ) -> Result<bool> {
        if self.is_dry_run || !self.repository.is_writable() {
            return Ok(false);
        }
        let bound = self.bound_to()?;
        // An address at which nothing was found, and to which nothing was pushed, gives way.
        let was_in_vain =
            bound.is_none() && self.repository.note(REMOTE_HEAD).is_some_and(|it| it.is_empty());
        let saved =
            self.saved_remote()?.filter(|saved| !was_in_vain || saved.address == location.address);
        if saved.is_none() {
            self.save_remote(location)?;
        }
        let is_default = saved.is_none_or(|saved| saved.address == location.address);
        let Some(remote) = remote else { return Ok(is_default) };
        if bound != Some(remote) && (bound.is_none() || is_default) {
            self.bind_to(remote)?;
        }
        Ok(is_default || bound.is_none_or(|bound| bound == remote))
    }
}
