//! `remote`: the address that a repository syncs with, the remote repository that it is bound to,
//! and the remotes that need no daemon.

use std::{path::Path, time::Duration};

use super::Garden;
use crate::{
    disk::{place_of, real_path},
    machine::Machine,
    model::{Code, Error, RepositoryId, Result, sha256},
    transfer::{FolderRemote, GitRemote, Host, NewFiles, Opening, Remote, SavedRemote},
};

impl Garden {
    /// The default remote, if one has been saved.
    pub fn saved_remote(&self) -> Result<Option<SavedRemote>> {
        self.workspace.saved_remote()
    }

    /// Saves the default remote. The repository stays bound to the remote one that it knows.
    pub fn save_remote(&self, remote: &SavedRemote) -> Result<()> {
        self.workspace.save_remote(remote)
    }

    /// The identity of the remote repository that this one syncs with, once they have met.
    pub fn bound_to(&self) -> Result<Option<RepositoryId>> {
        self.workspace.bound_to()
    }

    /// Binds this repository to a remote one.
    pub fn bind_to(&self, remote: RepositoryId) -> Result<()> {
        self.workspace.bind_to(remote)
    }

    /// A branch of the git repository at `url`, which is reached by running the user's `git`.
    /// `location` is what is saved of it, and `poll` how often a watcher asks it for news.
    pub fn git_remote(
        &self,
        location: SavedRemote,
        url: &str,
        branch: &str,
        poll: Duration,
    ) -> Result<Box<dyn Remote + Send>> {
        let workspace = &self.workspace;
        let host = Host::new(url, branch)?;
        let cache = workspace.git_cache(&location.address);
        let new_files =
            if workspace.is_checkout { NewFiles::Anywhere } else { NewFiles::InMirrors };
        let opening = self.opening(location, poll)?;
        Ok(Box::new(GitRemote::new(opening, &workspace.context, host, cache, new_files)))
    }

    /// The repository in a folder, which a first push makes. It may be on a cloud drive.
    pub fn folder_remote(
        &self,
        location: SavedRemote,
        folder: &Path,
        poll: Duration,
    ) -> Result<Box<dyn Remote + Send>> {
        let workspace = &self.workspace;
        self.check_apart_from(folder)?;
        let machine = Machine::new(&workspace.context, workspace.folder().into());
        let opening = self.opening(location, poll)?;
        Ok(Box::new(FolderRemote::new(opening, folder, machine)))
    }

    fn opening(&self, location: SavedRemote, poll: Duration) -> Result<Opening> {
        let new_identity = self.identity_for_a_new(&location)?;
        let own = self.workspace.repository.clone();
        Ok(Opening { location, own, new_identity, poll, is_dry_run: self.workspace.is_dry_run() })
    }

    /// The saved remote is still the same repository when its branch is deleted and made anew. At
    /// any other address it is another, so that a stray variable cannot send everything there.
    fn identity_for_a_new(&self, location: &SavedRemote) -> Result<RepositoryId> {
        let saved = self.saved_remote().ok().flatten();
        if saved.is_some_and(|saved| saved.address == location.address)
            && let Some(bound) = self.bound_to()?
        {
            return Ok(bound);
        }
        // The file is not parsed, so that a repair can open a remote while it is garbled.
        let own_id = std::fs::read(self.folder().join("id")).unwrap_or_default();
        let place = self.folder().as_os_str().as_encoded_bytes();
        Ok(RepositoryId(sha256(&[&own_id, place, location.address.as_bytes()].concat())))
    }

    /// A remote inside what is synced would be synced into itself, without end.
    fn check_apart_from(&self, folder: &Path) -> Result<()> {
        let workspace = &self.workspace;
        let manifest = workspace.repository.state(None).map(|it| it.manifest).unwrap_or_default();
        let mut synced = vec![workspace.folder().to_owned()];
        for mirror in workspace.mirrors(&manifest) {
            synced.push(place_of(mirror.as_str(), &workspace.root)?);
        }
        let real = real_path(folder);
        let Some(around) = synced.iter().find(|place| real.starts_with(real_path(place))) else {
            return Ok(());
        };
        let message =
            format!("{} is in {}, which is itself synced", folder.display(), around.display());
        Err(Error::new(Code::Usage, message, "name a folder outside it"))
    }
}
