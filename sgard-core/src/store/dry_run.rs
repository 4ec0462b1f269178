//! The store of a dry run. It reads the real one and writes to a scratch folder, so that a dry
//! run takes the same steps as the command itself and cannot drift from it.

use std::{
    io::Read,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use super::{
    Batch, Details, Inspection, Listing, Object, Outside, Shelf, Store, WriteGuard,
    folder::FolderStore,
};
use crate::{
    disk,
    model::{BlobId, Result, RevisionId},
};

pub(crate) struct Rehearsal {
    real: Arc<dyn Store>,
    folder: PathBuf,
    scratch: FolderStore,
    moved_head: Mutex<Option<RevisionId>>,
}

impl Rehearsal {
    pub(crate) fn new(real: Arc<dyn Store>, folder: PathBuf) -> Self {
        Self { real, scratch: FolderStore::at(&folder), folder, moved_head: Mutex::new(None) }
    }
}

impl Drop for Rehearsal {
    fn drop(&mut self) {
        let _ = disk::remove_own_folder(&self.folder);
    }
}

impl Store for Rehearsal {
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
        _: Listing,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        batch.iter().try_for_each(|batch| batch.commit())?;
        *self.moved_head.lock().unwrap_or_else(PoisonError::into_inner) = new;
        Ok(())
    }

    fn open(&self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        self.scratch.open(object)?.map_or_else(|| self.real.open(object), |found| Ok(Some(found)))
    }

    fn details(&self, object: Object) -> Result<Option<Details>> {
        self.scratch
            .details(object)?
            .map_or_else(|| self.real.details(object), |found| Ok(Some(found)))
    }

    fn list(&self, shelf: Shelf) -> Result<Vec<Object>> {
        self.real.list(shelf)
    }

    fn remove(&self, _: Object) -> Result<()> {
        Ok(())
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
