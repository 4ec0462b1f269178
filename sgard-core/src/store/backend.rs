//! A store on a [`Backend`], such as a database and a bucket. It has no manifest.yaml, and so no
//! outside edits.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, SystemTime},
};

use super::interface::{
    Batch, Details, Inspection, ManifestFileUpdate, Object, ObjectKind, Outside, PlainFiles, Store,
    Upload, WriteGuard,
};
use crate::{
    disk::{self, NewFile, PRIVATE_FILE},
    model::{BlobId, Code, Error, IoContext, RepositoryId, Result, RevisionId, Timestamp},
};

/// A batch sends what it holds when it has this much.
const HELD_BYTES: usize = 4 << 20;
/// What an object counts for besides its bytes, so that many empty ones fill a batch too.
const OBJECT_OVERHEAD: usize = 256;
const READ_AHEAD_BYTES: u64 = 64 << 10;
const NAMES_PER_QUESTION: usize = 4096;

/// Where a repository is kept, if not in a folder. An object's name is `blobs/`, `revisions/`,
/// `snapshots/` or `notes/` and a name of its own. Every write is durable and whole when it returns.
///
/// ```
/// use std::{path::Path, sync::Arc};
///
/// use sgard_core::{model::RepositoryId, repository::Repository, store::Backend};
///
/// fn hosted(backend: impl Backend + 'static, id: RepositoryId) -> Repository {
///     Repository::on_backend(Arc::new(backend), id, Path::new("/var/tmp/uploads"))
/// }
/// ```
pub trait Backend: Send + Sync {
    /// The newest revision.
    fn head(&self) -> Result<Option<RevisionId>>;

    /// Moves the head if it is `expected`, and says whether it was.
    fn advance(&self, expected: Option<RevisionId>, new: Option<RevisionId>) -> Result<bool>;

    /// Queues for the repository's one write lock, which lasts until the result is dropped or its
    /// holder dies.
    fn lock(&self) -> Result<Box<dyn Send + Sync>>;

    /// An object's size and bytes.
    fn open(&self, name: &str) -> Result<Option<(u64, Box<dyn Read + Send>)>>;

    /// An object's size, and when it was stored.
    fn details(&self, name: &str) -> Result<Option<(u64, Timestamp)>>;

    /// Those of the names that are stored.
    fn present(&self, names: &[String]) -> Result<HashSet<String>>;

    /// The bytes of those of the objects that are stored and have at most `most_bytes`, by name.
    fn read_small(&self, names: &[String], most_bytes: u64) -> Result<HashMap<String, Vec<u8>>>;

    /// The names that start with `prefix`.
    fn list(&self, prefix: &str) -> Result<Vec<String>>;

    /// Stores objects, in place of any of the same name.
    fn put(&self, objects: Vec<(String, Vec<u8>)>) -> Result<()>;

    /// Stores a blob that is too large to hold in memory.
    fn put_large(&self, name: &str, content: &mut dyn Read) -> Result<()>;

    /// Removes an object, if it is there.
    fn remove(&self, name: &str) -> Result<()>;
}

#[derive(Clone)]
pub(crate) struct BackendStore {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) id: RepositoryId,
    /// Where a large blob waits until its hash is known.
    pub(crate) scratch: PathBuf,
}

fn name_of(object: Object) -> String {
    match object {
        Object::Blob(id) => format!("blobs/{id}"),
        Object::Revision(id) => format!("revisions/{id}"),
        Object::Snapshot(generation, id) => format!("snapshots/{generation}-{id}"),
        Object::Note(name) => format!("notes/{name}"),
    }
}

impl Store for BackendStore {
    fn id(&self) -> Result<RepositoryId> {
        Ok(self.id)
    }

    fn location(&self) -> &Path {
        &self.scratch
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn head(&self) -> Result<Option<RevisionId>> {
        self.backend.head()
    }

    fn reopened(&self) -> Arc<dyn Store> {
        Arc::new(self.clone())
    }

    fn plain_files(&self) -> Option<&dyn PlainFiles> {
        None
    }

    fn inspect(&self) -> Result<Inspection> {
        Ok(Inspection { head: self.backend.head()?, outside: Outside::Nothing })
    }

    fn lock(&self, _waiting: &dyn Fn()) -> Result<WriteGuard> {
        self.backend.lock()
    }

    fn try_lock(&self) -> Result<Option<WriteGuard>> {
        Ok(None)
    }

    fn advance(
        &self,
        expected: Option<RevisionId>,
        new: Option<RevisionId>,
        _: ManifestFileUpdate,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        if let Some(batch) = batch {
            batch.commit()?;
        }
        if !self.backend.advance(expected, new)? {
            return Err(Error::new(
                Code::Raced,
                "the head moved meanwhile",
                "run the command again",
            ));
        }
        Ok(())
    }

    fn open(&self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        self.backend.open(&name_of(object))
    }

    fn details(&self, object: Object) -> Result<Option<Details>> {
        let Some((size, at)) = self.backend.details(&name_of(object))? else { return Ok(None) };
        let stored_at = SystemTime::UNIX_EPOCH + Duration::from_secs(at.seconds().max(0) as u64);
        Ok(Some(Details { size, stored_at }))
    }

    fn lacking(&self, blobs: &[BlobId]) -> Result<Vec<BlobId>> {
        let mut absent = Vec::new();
        for blobs in blobs.chunks(NAMES_PER_QUESTION) {
            let names: Vec<String> = blobs.iter().map(|&id| name_of(Object::Blob(id))).collect();
            let present = self.backend.present(&names)?;
            let named = blobs.iter().zip(&names);
            absent.extend(named.filter(|(_, name)| !present.contains(*name)).map(|(id, _)| id));
        }
        Ok(absent)
    }

    fn read_ahead(&self, objects: &[Object]) -> Result<HashMap<Object, Vec<u8>>> {
        let names: Vec<String> = objects.iter().copied().map(name_of).collect();
        let mut small = self.backend.read_small(&names, READ_AHEAD_BYTES)?;
        let named = objects.iter().zip(&names);
        Ok(named.filter_map(|(&object, name)| Some((object, small.remove(name)?))).collect())
    }

    fn list(&self, kind: ObjectKind) -> Result<Vec<Object>> {
        let prefix = match kind {
            ObjectKind::Blobs => "blobs/",
            ObjectKind::Revisions => "revisions/",
            ObjectKind::Snapshots => "snapshots/",
        };
        let names = self.backend.list(prefix)?;
        Ok(names.iter().filter_map(|name| kind.object(name.strip_prefix(prefix)?)).collect())
    }

    fn remove(&self, object: Object) -> Result<()> {
        self.backend.remove(&name_of(object))
    }

    fn put_derived(&self, object: Object, bytes: &[u8]) -> Result<()> {
        self.backend.put(vec![(name_of(object), bytes.into())])
    }

    fn batch(&self) -> Box<dyn Batch> {
        Box::new(BackendBatch { store: self.clone(), held: Mutex::default() })
    }

    fn clear_leftovers(&self, _wanted: &dyn Fn(BlobId) -> bool) -> Result<()> {
        Ok(())
    }
}

struct BackendBatch {
    store: BackendStore,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    objects: HashMap<Object, Vec<u8>>,
    bytes: usize,
}

impl Batch for BackendBatch {
    fn begin(&self) -> Result<Box<dyn Upload>> {
        disk::make_private_folders(&self.store.scratch)?;
        let writer = NewFile::create(self.store.scratch.join(disk::random_name()?), PRIVATE_FILE)?;
        // The file is unlinked while it is open, so nothing is left however the process ends.
        let reader = File::open(&writer.path).doing("read", &writer.path)?;
        disk::remove_file(&writer.path)?;
        Ok(Box::new(LargeBlob { backend: self.store.backend.clone(), writer, reader }))
    }

    fn put(&self, object: Object, bytes: &[u8]) -> Result<()> {
        let mut held = self.held.lock().unwrap_or_else(PoisonError::into_inner);
        held.objects.insert(object, bytes.into());
        held.bytes += bytes.len() + OBJECT_OVERHEAD;
        let is_full = held.bytes >= HELD_BYTES;
        drop(held);
        if is_full { self.commit() } else { Ok(()) }
    }

    fn commit(&self) -> Result<()> {
        let held = std::mem::take(&mut *self.held.lock().unwrap_or_else(PoisonError::into_inner));
        let (blobs, others): (Vec<_>, Vec<_>) =
            held.objects.into_iter().partition(|(object, _)| matches!(object, Object::Blob(_)));
        // Blobs first, as `Batch::commit` promises.
        for objects in [blobs, others] {
            if !objects.is_empty() {
                let named = objects.into_iter().map(|(object, bytes)| (name_of(object), bytes));
                self.store.backend.put(named.collect())?;
            }
        }
        Ok(())
    }
}

struct LargeBlob {
    backend: Arc<dyn Backend>,
    writer: NewFile,
    reader: File,
}

impl Upload for LargeBlob {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write(bytes)
    }

    fn finish(mut self: Box<Self>, object: Object) -> Result<()> {
        self.backend.put_large(&name_of(object), &mut self.reader)
    }
}
