//! `remote`: the address that a repository syncs with, and the remote repository that it is bound
//! to.

use super::Garden;
use crate::{
    model::{RepositoryId, Result},
    transfer::SavedRemote,
};

impl Garden {
    /// The default daemon, if one has been saved.
    pub fn saved_remote(&self) -> Result<Option<SavedRemote>> {
        self.workspace.saved_remote()
    }

    /// Saves the default daemon. The repository stays bound to the remote one that it knows.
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
}
