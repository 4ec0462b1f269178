//! Finds this machine's state for the repository.

use std::path::Path;

use super::{Workspace, locate::REPOSITORY};
use crate::{
    machine::{Bases, StateFolder},
    model::{RepositoryId, Result},
    repository::Repository,
    store::Object,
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

    /// Writes a new id for a repository that has lost its own. If one of this machine's state
    /// folders last worked at a revision of this repository, the id is chosen to match that folder,
    /// so that its bases and undo copies are found again.
    pub(crate) fn renew_id(&self) -> Result<RepositoryId> {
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
        let store = self.repository.store();
        store.plain_files().map_or_else(|| store.id(), |files| files.renew_id(id))
    }
}
