//! Opens a repository as this machine's own, or as one that other machines may write to as well.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::{
    context::Context,
    disk::real_path,
    machine::{Bases, StateFolder, saved_key_fingerprint},
    model::RevisionId,
    repository::{Repository, Sharer},
    store::FolderStore,
};

/// A repository's name inside its root.
pub(super) const REPOSITORY: &str = ".sgard";

/// The note that says, for each home that uses this repository, the head that it last worked at.
pub(crate) const HOMES: &str = "homes";

/// Any other place than the root's own may be on a cloud drive, even in the home folder.
pub(super) fn open_repository(context: &Context, folder: &Path, root: &Path) -> Repository {
    let is_in_its_root = real_path(folder) == real_path(root).join(REPOSITORY);
    if is_in_its_root && !FolderStore::shows_sharing(folder) {
        return Repository::at(folder);
    }
    let state_dir = context.state_dir.clone();
    let machine = ThisMachine { repository: Repository::at(folder), root: root.into(), state_dir };
    Repository::shared(folder, Arc::new(machine))
}

struct ThisMachine {
    repository: Repository,
    root: PathBuf,
    state_dir: PathBuf,
}

impl Sharer for ThisMachine {
    fn last_head(&self) -> Option<RevisionId> {
        // Asking for an id would make one.
        if !self.repository.store().plain_files()?.has_id() {
            return None;
        }
        let id = self.repository.id().ok()?;
        Bases::saved_head(&StateFolder::find(&self.state_dir, id, &self.root, Path::exists).ok()?)
    }

    fn key_if_alone(&self) -> Option<String> {
        let homes = self.repository.note(HOMES).unwrap_or_default().lines().count();
        // A machine with no key yet has signed nothing.
        (homes < 2).then(|| saved_key_fingerprint(&self.state_dir).unwrap_or_default())
    }
}
