//! The trait through which all repository logic reaches storage.

use std::{
    collections::HashMap,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
    time::SystemTime,
};

use crate::{
    model::{BlobId, Manifest, RepositoryId, Result, RevisionId, manifest::WrittenFor},
    parallel,
    platform::Stat,
};

/// Something stored under a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Object {
    Blob(BlobId),
    Revision(RevisionId),
    /// A revision's whole manifest, under its generation and id. Derived, so it may be lost.
    Snapshot(u64, RevisionId),
    /// A small derived fact, which may be lost too.
    Note(&'static str),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum ObjectKind {
    Blobs,
    Revisions,
    Snapshots,
}

impl ObjectKind {
    /// The object of this kind that has that name.
    pub(super) fn object(self, name: &str) -> Option<Object> {
        match self {
            Self::Blobs => name.parse().ok().map(Object::Blob),
            Self::Revisions => name.parse().ok().map(Object::Revision),
            Self::Snapshots => {
                let (generation, id) = name.split_once('-')?;
                Some(Object::Snapshot(generation.parse().ok()?, id.parse().ok()?))
            }
        }
    }
}

pub(crate) struct Details {
    pub(crate) size: u64,
    pub(crate) stored_at: SystemTime,
}

/// The head, and whatever was done to manifest.yaml from outside.
pub(crate) struct Inspection {
    pub(crate) head: Option<RevisionId>,
    pub(crate) outside: Outside,
}

pub(crate) enum Outside {
    Nothing,
    /// manifest.yaml is absent, or a crash left the one before.
    ManifestFileBehind,
    /// Someone changed manifest.yaml, starting from the manifest of the revision `since`.
    Edit {
        manifest: Manifest,
        /// The file, without the comment that `written_for` was read from.
        text: Vec<u8>,
        written_for: Option<Box<WrittenFor>>,
        since: Option<RevisionId>,
    },
}

impl Outside {
    /// The revision that manifest.yaml was written for, if it says so and has no edit.
    pub(crate) fn unedited_revision(&self) -> Option<RevisionId> {
        let Self::Edit { manifest, written_for: Some(comment), .. } = self else { return None };
        comment.fits(manifest).then_some(comment.revision)
    }
}

/// What `advance` does with manifest.yaml.
pub(crate) enum ManifestFileUpdate<'a> {
    Write(&'a Manifest),
    /// The file is an outside edit that is being adopted, and stays as its author left it.
    Keep,
}

/// Held by the one writer of a store.
pub(crate) type WriteGuard = Box<dyn Send + Sync>;

pub(crate) trait Store: Send + Sync {
    /// What tells this repository from every other.
    fn id(&self) -> Result<RepositoryId>;

    /// The folder that errors name.
    fn location(&self) -> &Path;

    fn is_writable(&self) -> bool;

    /// The newest revision, without a look at manifest.yaml.
    fn head(&self) -> Result<Option<RevisionId>>;

    /// The same store, remembering nothing that this one has read.
    fn reopened(&self) -> Arc<dyn Store>;

    /// `None` unless the store is a folder.
    fn plain_files(&self) -> Option<&dyn PlainFiles>;

    /// Never waits for a writer.
    fn inspect(&self) -> Result<Inspection>;

    /// Queues for the write lock, calling `waiting` first if someone holds it.
    fn lock(&self, waiting: &dyn Fn()) -> Result<WriteGuard>;

    fn try_lock(&self) -> Result<Option<WriteGuard>>;

    /// Commits the batch and then durably moves the head, if it is `expected`. The caller holds
    /// the lock.
    fn advance(
        &self,
        expected: Option<RevisionId>,
        new: Option<RevisionId>,
        manifest_file: ManifestFileUpdate,
        batch: Option<&dyn Batch>,
    ) -> Result<()>;

    /// The object's size and bytes, or `None` if it is absent.
    fn open(&self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>>;

    fn details(&self, object: Object) -> Result<Option<Details>>;

    /// Those of the blobs that are not here.
    fn lacking(&self, blobs: &[BlobId]) -> Result<Vec<BlobId>> {
        let absent = parallel::map(blobs, 512, |&id| {
            Ok(self.details(Object::Blob(id))?.is_none().then_some(id))
        });
        absent.into_iter().filter_map(Result::transpose).collect()
    }

    /// The small ones among objects that are about to be opened, if fetching them together is quicker.
    fn read_ahead(&self, _objects: &[Object]) -> Result<HashMap<Object, Vec<u8>>> {
        Ok(HashMap::new())
    }

    fn list(&self, kind: ObjectKind) -> Result<Vec<Object>>;

    fn remove(&self, object: Object) -> Result<()>;

    /// The heads that machines have left in a folder which they share. Other stores have none.
    fn tips(&self) -> Result<Vec<RevisionId>> {
        Ok(Vec::new())
    }

    fn add_tip(&self, _head: RevisionId) -> Result<()> {
        Ok(())
    }

    /// Removes the tips that `is_done_with` accepts, but for that of `kept`.
    fn remove_tips(
        &self,
        _kept: RevisionId,
        _is_done_with: &dyn Fn(RevisionId) -> bool,
    ) -> Result<()> {
        Ok(())
    }

    /// Stores a snapshot or a note, without waiting for the disk.
    fn put_derived(&self, object: Object, bytes: &[u8]) -> Result<()>;

    fn batch(&self) -> Box<dyn Batch>;

    /// Clears away what writers that died left half done. Whole blobs among it that `wanted`
    /// accepts are stored, so that a killed transfer need not send them again.
    fn clear_leftovers(&self, wanted: &dyn Fn(BlobId) -> bool) -> Result<()>;
}

/// What only a folder has: manifest.yaml, and files for the id and the head that can be damaged.
pub(crate) trait PlainFiles {
    /// Whether the id's file is there, be it sound or not.
    fn has_id(&self) -> bool;

    /// Whether the folder is a git work tree too.
    fn is_under_git(&self) -> bool;

    /// The copies of manifest.yaml that a cloud drive has left, and that can be read.
    fn conflicted_copies(&self) -> Result<Vec<(PathBuf, Manifest)>>;

    /// Gives a repository whose id is lost or garbled this one, or else a new one.
    fn renew_id(&self, id: Option<RepositoryId>) -> Result<RepositoryId>;

    /// Writes a lost head anew. manifest.yaml then counts as an outside edit, and is adopted if
    /// it differs.
    fn reset_head(&self, revision: Option<RevisionId>) -> Result<()>;

    /// Where manifest.yaml is.
    fn manifest_file(&self) -> PathBuf;

    /// Its stat and hash as last read, if any later edit must change that stat.
    fn manifest_file_seen(&self) -> Option<(Stat, BlobId)>;

    /// Takes what an earlier command saw, so that the file need not be read while its stat holds.
    fn recall_manifest_file(&self, seen: (Stat, BlobId));

    /// Moves an unreadable manifest.yaml out of the way, and says where to.
    fn set_manifest_file_aside(&self) -> Result<PathBuf>;
}

/// Blobs and revisions on their way in. Dropping it discards what was not committed.
pub(crate) trait Batch: Send + Sync {
    /// Starts an object whose name is known only at its end.
    fn begin(&self) -> Result<Box<dyn Upload>>;

    /// Adds an object that is at hand whole.
    fn put(&self, object: Object, bytes: &[u8]) -> Result<()>;

    /// Makes all finished objects durable and visible, blobs before revisions.
    fn commit(&self) -> Result<()>;
}

pub(crate) trait Upload: Send {
    fn write(&mut self, bytes: &[u8]) -> Result<()>;

    fn finish(self: Box<Self>, object: Object) -> Result<()>;
}
