//! Content that a command works with before it knows whether to keep it. A merged text stays in
//! memory, and is stored only if the revision comes to name it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::Garden;
use crate::{
    BlobId, Code, Result, limits,
    manifest::{Content, Delta, Entry, Flag},
    merge::Texts,
    store::{Batch, Object},
    tree::Payload,
};

pub(super) struct Workbench<'g> {
    garden: &'g Garden,
    held: Mutex<HashMap<BlobId, Vec<u8>>>,
}

impl<'g> Workbench<'g> {
    pub(super) fn new(garden: &'g Garden) -> Self {
        Self { garden, held: Mutex::default() }
    }

    fn held(&self) -> MutexGuard<'_, HashMap<BlobId, Vec<u8>>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn hold(&self, bytes: Vec<u8>) -> BlobId {
        let blob = BlobId::of(&bytes);
        self.held().insert(blob, bytes);
        blob
    }

    /// Adds to the batch whatever of this the changes name.
    pub(super) fn keep(&self, changes: impl FnOnce() -> Delta, batch: &dyn Batch) -> Result<()> {
        let held = self.held();
        let named = if held.is_empty() { Vec::new() } else { changes().blobs() };
        named
            .into_iter()
            .filter_map(|blob| Some((blob, held.get(&blob)?)))
            .try_for_each(|(blob, bytes)| batch.put(Object::Blob(blob), bytes))
    }

    /// A file entry's content, or a link's target.
    pub(super) fn read(&self, entry: &Entry, limit: u64) -> Result<Vec<u8>> {
        let Some(blob) = entry.blob() else { return Ok(entry.target().unwrap_or("").into()) };
        if entry.is(Flag::Encrypted) {
            return Err(crate::Error::new(
                Code::Skipped,
                "it is encrypted, which this version cannot open",
                "use the Go program for it",
            ));
        }
        let held = self.held().get(&blob).cloned();
        held.map_or_else(|| self.garden.repository.read_blob(blob, limit), Ok)
    }

    /// What to write to disk for an entry.
    pub(super) fn payload(&self, entry: &Entry) -> Result<Payload> {
        Ok(match &entry.version.content {
            Content::Directory => Payload::Folder,
            Content::Link(target) => Payload::Link(target.as_ref().into()),
            Content::File(blob) => {
                self.held().get(blob).cloned().map_or(Payload::Blob(*blob), Payload::Bytes)
            }
        })
    }
}

impl Texts for Workbench<'_> {
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        self.read(entry, limits::TEXT_BYTES).map(Ok).or_else(|error| match error.code() {
            Code::TooLarge => Ok(Err("both sides changed it, and it is too large to merge")),
            Code::Purged | Code::Damaged => {
                Ok(Err("both sides changed it, and a version that the merge needs is gone"))
            }
            Code::Skipped => Ok(Err("both sides changed it, and it is encrypted")),
            _ => Err(error),
        })
    }

    fn save(&self, mut entry: Entry, bytes: &[u8]) -> Result<Entry> {
        entry.version.content = Content::File(self.hold(bytes.to_vec()));
        Ok(entry)
    }
}
