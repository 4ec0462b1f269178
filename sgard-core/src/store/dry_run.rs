//! The store of a dry run. It reads the real one and writes to a scratch folder, so that a dry
//! run takes the same steps as the command itself and cannot drift from it.

use std::{
    io::Read,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use super::{
    folder::FolderStore,
    interface::{
        Batch, Details, Inspection, ManifestFileUpdate, Object, ObjectKind, Outside, PlainFiles,
        Store, WriteGuard,
    },
};
use crate::{
    disk,
    model::{BlobId, RepositoryId, Result, RevisionId},
};

pub(crate) struct DryRunStore {
    real: Arc<dyn Store>,
    folder: PathBuf,
    scratch: FolderStore,
    moved_head: Mutex<Option<RevisionId>>,
}

impl DryRunStore {
    pub(crate) fn new(real: Arc<dyn Store>, folder: PathBuf) -> Self {
        Self { real, scratch: FolderStore::at(&folder), folder, moved_head: Mutex::new(None) }
    }
}

impl Drop for DryRunStore {
    fn drop(&mut self) {
        // A drop cannot report a failure, and only scratch files would be left.
        let _ = disk::remove_own_folder(&self.folder);
    }
}

impl Store for DryRunStore {
    fn id(&self) -> Result<RepositoryId> {
        self.real.id()
    }

    fn location(&self) -> &Path {
        self.real.location()
    }

    fn is_writable(&self) -> bool {
        self.real.is_writable()
    }

    fn head(&self) -> Result<Option<RevisionId>> {
        match *self.moved_head.lock().unwrap_or_else(PoisonError::into_inner) {
            None => self.real.head(),
            moved => Ok(moved),
        }
    }

    fn reopened(&self) -> Arc<dyn Store> {
        self.real.reopened()
    }

    fn plain_files(&self) -> Option<&dyn PlainFiles> {
        self.real.plain_files()
    }

    fn inspect(&self) -> Result<Inspection> {
        match *self.moved_head.lock().unwrap_or_else(PoisonError::into_inner) {
            None => self.real.inspect(),
            head => Ok(Inspection { head, outside: Outside::Nothing }),
        }
    }

    fn lock(&self, _: &dyn Fn()) -> Result<WriteGuard> {
        Ok(Box::new(()))
    }

    fn try_lock(&self) -> Result<Option<WriteGuard>> {
        Ok(Some(Box::new(())))
    }

    fn advance(
        &self,
        _: Option<RevisionId>,
        new: Option<RevisionId>,
        _: ManifestFileUpdate,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        if let Some(batch) = batch {
            batch.commit()?;
        }
        *self.moved_head.lock().unwrap_or_else(PoisonError::into_inner) = new;
        Ok(())
    }

    fn open(&self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        match self.scratch.open(object)? {
            None => self.real.open(object),
            found => Ok(found),
        }
    }

    fn details(&self, object: Object) -> Result<Option<Details>> {
        match self.scratch.details(object)? {
            None => self.real.details(object),
            found => Ok(found),
        }
    }

    fn list(&self, kind: ObjectKind) -> Result<Vec<Object>> {
        self.real.list(kind)
    }

    fn remove(&self, _: Object) -> Result<()> {
        Ok(())
    }

    fn tips(&self) -> Result<Vec<RevisionId>> {
        self.real.tips()
    }

    fn put_derived(&self, _: Object, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn batch(&self) -> Box<dyn Batch> {
        self.scratch.batch()
    }

    fn clear_leftovers(&self, _: &dyn Fn(BlobId) -> bool) -> Result<()> {
        Ok(())
    }
}
