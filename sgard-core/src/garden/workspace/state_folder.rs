//! Finds this machine's state for the repository.

use std::path::Path;

use super::{Workspace, sharing::REPOSITORY};
use crate::{
    machine::{Bases, StateFolder},
    model::{Code, Error, RepositoryId, Result},
    repository::Repository,
    store::{FolderStore, Object},
};

impl Workspace {
    pub(crate) fn state_folder(&self) -> Result<StateFolder> {
        let folder = self.find_state_folder()?;
        Ok(if self.is_dry_run { folder.read_only() } else { folder })
    }

    fn find_state_folder(&self) -> Result<StateFolder> {
        if !self.exists() {
            return Ok(StateFolder::unplaced(&self.context.state_dir, &self.root));
        }
        let store = self.repository.store();
        let has_lost_its_id = store.plain_files().is_some_and(|files| !files.has_id());
        // A new id would clash with the one that is on its way, and part other machines from their state.
        if has_lost_its_id && self.awaits_its_id() && self.former_id()?.is_none() {
            let message = format!("{} has only part of a repository", self.folder().display());
            let hint =
                "let the drive finish syncing; if its file `id` is lost, run `sg verify --repair`";
            return Err(Error::new(Code::Damaged, message, hint));
        }
        let id =
            if has_lost_its_id && store.is_writable() { self.renew_id()? } else { store.id()? };
        let lives_at = |root: &Path| {
            if self.is_checkout {
                Repository::open(&root.join(REPOSITORY)).and_then(|other| other.id()) == Ok(id)
            } else {
                root.exists()
            }
        };
        StateFolder::find(&self.context.state_dir, id, &self.root, lives_at)
    }

    /// Whether a shared folder has what only a machine with an id writes there, but no id.
    fn awaits_its_id(&self) -> bool {
        let repository = &self.repository;
        repository.is_shared()
            && repository.is_writable()
            && FolderStore::at(self.folder()).has_history_but_no_id()
    }

    /// Writes a new id for a repository that has lost its own.
    pub(crate) fn renew_id(&self) -> Result<RepositoryId> {
        let id = self.former_id()?;
        let store = self.repository.store();
        store.plain_files().map_or_else(|| store.id(), |files| files.renew_id(id))
    }

    /// If one of this machine's state folders last worked at a revision of this repository, an id
    /// that matches that folder, so that its bases and undo copies are found again.
    fn former_id(&self) -> Result<Option<RepositoryId>> {
        let mut id = None;
        for other in
            StateFolder::unplaced(&self.context.state_dir, &self.root).others_of_its_root()?
        {
            if let (Bases { head: Some(head), .. }, ()) = Bases::load(&other, |_| ())?
                && self.repository.contains(Object::Revision(head))?
            {
                id = other.matching_id()?;
            }
        }
        Ok(id)
    }
}
