//! Where this machine keeps its copies of a repository's git remotes.

use std::path::PathBuf;

use super::Workspace;
use crate::{
    disk,
    model::{BlobId, Result},
    transfer::empty_cache,
};

impl Workspace {
    /// By the repository's place, since a clone needs its cache before it has an identity.
    fn git_caches(&self) -> PathBuf {
        let name = BlobId::of(self.folder().as_os_str().as_encoded_bytes()).short();
        self.context.state_dir.join("remotes").join(name)
    }

    pub(crate) fn git_cache(&self, address: &str) -> PathBuf {
        self.git_caches().join(BlobId::of(address.as_bytes()).short())
    }

    pub(crate) fn has_synced_through_git(&self) -> bool {
        self.git_caches().exists()
    }

    /// Deletes the copies, which hold old content that a purge is to drop. The one for the address
    /// `but_for` is up to date.
    pub(crate) fn empty_git_caches(&self, but_for: Option<&str>) -> Result<()> {
        if self.is_dry_run {
            return Ok(());
        }
        let kept = but_for.map(|address| self.git_cache(address));
        for name in disk::list(&self.git_caches())? {
            let cache = self.git_caches().join(name);
            if Some(&cache) != kept.as_ref() {
                empty_cache(&cache)?;
            }
        }
        Ok(())
    }
}
