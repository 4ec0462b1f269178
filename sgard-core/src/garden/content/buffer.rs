//! Content that a command works with before it knows whether to keep it. A merged text stays in
//! memory, and is stored only if the revision comes to name it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use crate::{
    model::{BlobId, Entry, Result},
    repository::Repository,
    store::{Batch, Object},
};

/// The repository's blobs, with those that are held in memory laid over them.
pub(crate) struct BlobBuffer {
    repository: Repository,
    held: Mutex<HashMap<BlobId, Vec<u8>>>,
}

impl BlobBuffer {
    pub(crate) fn new(repository: &Repository) -> Self {
        Self { repository: repository.clone(), held: Mutex::default() }
    }

    fn held(&self) -> MutexGuard<'_, HashMap<BlobId, Vec<u8>>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The blob's bytes, if they are in memory.
    pub(crate) fn get(&self, blob: BlobId) -> Option<Vec<u8>> {
        self.held().get(&blob).cloned()
    }

    pub(crate) fn read(&self, blob: BlobId, limit: u64) -> Result<Vec<u8>> {
        self.get(blob).map_or_else(|| self.repository.read_blob(blob, limit), Ok)
    }

    pub(crate) fn hold(&self, bytes: Vec<u8>) -> BlobId {
        let blob = BlobId::of(&bytes);
        self.held().insert(blob, bytes);
        blob
    }

    /// Whether the repository has the entry's blob. True for an entry that has none.
    pub(crate) fn is_stored(&self, entry: &Entry) -> Result<bool> {
        entry.blob().map_or(Ok(true), |blob| self.repository.contains(Object::Blob(blob)))
    }

    /// Whether the entry's content is in memory or in the repository. In doubt, it is.
    pub(crate) fn has_content(&self, entry: &Entry) -> bool {
        entry.blob().is_some_and(|blob| self.held().contains_key(&blob))
            || self.is_stored(entry) != Ok(false)
    }

    pub(crate) fn stream(
        &self,
        blob: BlobId,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        match self.get(blob) {
            Some(bytes) => sink(&bytes),
            None => self.repository.stream_blob(blob, sink),
        }
    }

    /// Adds to the batch those of the `named` blobs that are held here. If nothing is held, `named`
    /// is not called.
    pub(crate) fn keep(
        &self,
        named: impl FnOnce() -> Vec<BlobId>,
        batch: &dyn Batch,
    ) -> Result<()> {
        let held = self.held();
        if held.is_empty() {
            return Ok(());
        }
        for blob in named() {
            if let Some(bytes) = held.get(&blob) {
                batch.put(Object::Blob(blob), bytes)?;
            }
        }
        Ok(())
    }
}
