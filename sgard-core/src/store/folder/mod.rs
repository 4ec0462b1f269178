//! A store made of plain files in one folder. docs/format.md gives the layout and the order
//! in which it is written.

mod head;
mod id;
mod layout;
mod manifest_file;
mod signs;
mod staging;
mod tips;

use std::{
    io::Read,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::{Duration, UNIX_EPOCH},
};

pub(crate) use self::signs::Contents;
use self::{
    head::{HeadFile, Position, ensure_head},
    layout::{GIT_IGNORE, HEAD, ID, MANIFEST_FILE, NEXT_HEAD, NEXT_MANIFEST_FILE, place},
    staging::FolderBatch,
};
use super::interface::{
    Batch, Details, Inspection, ManifestFileUpdate, Object, ObjectKind, Outside, PlainFiles, Store,
    WriteGuard,
};
use crate::{
    disk::{self, Barrier, Lock, NewFile, PRIVATE_FILE},
    model::{
        BlobId, Code, Error, IoContext, Manifest, RepositoryId, Result, RevisionId, Timestamp,
        manifest::WrittenFor, sha256,
    },
    parallel,
    platform::{self, Stat},
};

pub(crate) struct FolderStore {
    folder: PathBuf,
    /// Whether other machines may write here without the lock, through a cloud drive.
    is_shared: bool,
    seen: Mutex<Option<SeenManifestFile>>,
}

/// manifest.yaml as last read, so that it is not hashed again while it is untouched.
#[derive(Clone, Copy)]
struct SeenManifestFile {
    stat: Stat,
    hash: BlobId,
    /// Whether any later change must show in the stat.
    settled: bool,
}

impl FolderStore {
    pub(crate) fn at(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), is_shared: false, seen: Mutex::new(None) }
    }

    pub(crate) fn shared(folder: &Path) -> Self {
        Self { is_shared: true, ..Self::at(folder) }
    }

    /// Lays out an empty repository, leaving alone any part that is there. manifest.yaml comes
    /// last, so a folder that a crash left half made is not yet a repository.
    pub(crate) fn lay_out(&self, id: Option<RepositoryId>, now: Timestamp) -> Result<()> {
        disk::make_private_folders(&self.folder.join("blobs"))?;
        disk::tolerate_no_modes(disk::set_mode(&self.folder, disk::PRIVATE_FOLDER))
            .doing("protect", &self.folder)?;
        disk::read_or_create(&self.folder.join(".gitignore"), || Ok(GIT_IGNORE.into()))?;
        self.id_or(id)?;
        let mut empty = Manifest::default();
        empty.stamp.created = now;
        empty.stamp.updated = now;
        disk::read_or_create(&self.folder.join(MANIFEST_FILE), || Ok(empty.to_yaml().into()))
            .map(drop)
    }

    /// The repository's id. If it has none yet, it gets `new`, or else a random one.
    fn id_or(&self, new: Option<RepositoryId>) -> Result<RepositoryId> {
        match id::read_or_create(&self.folder, new) {
            // The Go program's repository on a read-only disk has no id, and cannot be given one.
            Err(_) if Self::exists(&self.folder) && !self.has_id() && !self.is_writable() => {
                Ok(RepositoryId(sha256(self.folder.as_os_str().as_encoded_bytes())))
            }
            id => id,
        }
    }

    fn head_file(&self) -> Result<Option<HeadFile>> {
        let path = self.folder.join(HEAD);
        let Some(bytes) = disk::read_if_present(&path, 4096)? else {
            // The head is written before the first revision, so revisions without it mean a loss.
            // If it exists by now, another command has just written both.
            if self.list(ObjectKind::Revisions)?.is_empty() || path.exists() {
                return Ok(None);
            }
            return Err(Error::damaged(format!("{} is missing", path.display())));
        };
        HeadFile::decode(&bytes).map(Some).map_err(|error| error.about(path.display()))
    }

    fn begin_staging(&self, name: &str) -> Result<NewFile> {
        let path = self.folder.join(name);
        disk::remove_file(&path)?;
        NewFile::create(path, PRIVATE_FILE)
    }

    fn stage(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        let mut file = self.begin_staging(name)?;
        file.write(bytes)?;
        file.sync()?;
        Ok(file.path)
    }

    fn publish(&self, staged: &Path, name: &str) -> Result<()> {
        let path = self.folder.join(name);
        disk::rename(staged, &path)?;
        let mut barrier = Barrier::default();
        barrier.folder(disk::parent_of(&path));
        barrier.wait()
    }

    /// Collects the names that lie `depth` levels of two-digit folders beneath `folder`.
    fn collect_names(&self, folder: &Path, depth: u8, found: &mut Vec<String>) -> Result<()> {
        for name in disk::list(folder)? {
            if depth == 0 {
                found.push(name);
            } else if name.len() == 2 {
                self.collect_names(&folder.join(name), depth - 1, found)?;
            }
        }
        Ok(())
    }
}

impl PlainFiles for FolderStore {
    fn has_id(&self) -> bool {
        id::exists(&self.folder)
    }

    fn is_under_git(&self) -> bool {
        self.folder.join(".git").exists()
    }

    fn conflicted_copies(&self) -> Result<Vec<(PathBuf, Manifest)>> {
        let copies = tips::copies_of_manifest_file(&self.folder)?;
        Ok(copies.into_iter().map(|copy| (copy.path, copy.manifest)).collect())
    }

    fn renew_id(&self, id: Option<RepositoryId>) -> Result<RepositoryId> {
        if self.has_id() && self.id().is_err_and(|error| error.code() == Code::Damaged) {
            disk::remove_file(&self.folder.join(ID))?;
        }
        self.id_or(id)
    }

    fn reset_head(&self, revision: Option<RevisionId>) -> Result<()> {
        let head =
            HeadFile { current: Position { revision, manifest_file: None }, ..HeadFile::default() };
        disk::write_private(&self.folder.join(HEAD), head.encode().as_bytes())
    }

    fn manifest_file_seen(&self) -> Option<(Stat, BlobId)> {
        self.seen().filter(|seen| seen.settled).map(|seen| (seen.stat, seen.hash))
    }

    fn recall_manifest_file(&self, (stat, hash): (Stat, BlobId)) {
        self.seen().get_or_insert(SeenManifestFile { stat, hash, settled: true });
    }

    fn set_manifest_file_aside(&self) -> Result<PathBuf> {
        let aside = self.folder.join(format!("{MANIFEST_FILE}.damaged-{}", disk::random_name()?));
        disk::rename(&self.folder.join(MANIFEST_FILE), &aside)?;
        Ok(aside)
    }

    fn manifest_file(&self) -> PathBuf {
        self.folder.join(MANIFEST_FILE)
    }
}

impl Store for FolderStore {
    fn id(&self) -> Result<RepositoryId> {
        self.id_or(None)
    }

    fn is_writable(&self) -> bool {
        platform::is_writable(&self.folder)
    }

    fn head(&self) -> Result<Option<RevisionId>> {
        Ok(self.head_file()?.and_then(|head| head.current.revision))
    }

    fn location(&self) -> &Path {
        &self.folder
    }

    fn reopened(&self) -> Arc<dyn Store> {
        Arc::new(Self { is_shared: self.is_shared, ..Self::at(&self.folder) })
    }

    fn plain_files(&self) -> Option<&dyn PlainFiles> {
        Some(self)
    }

    fn inspect(&self) -> Result<Inspection> {
        let file = self.head_file()?.unwrap_or_default();
        let head = file.current.revision;
        let manifest_file = self.hash_of(MANIFEST_FILE)?;
        *self.seen() = manifest_file;
        let Some(manifest_file) = manifest_file else {
            return Ok(Inspection { head, outside: Outside::ManifestFileBehind });
        };
        if Some(manifest_file.hash) == file.current.manifest_file {
            return Ok(Inspection { head, outside: Outside::Nothing });
        }
        // A writer stages the next manifest.yaml, moves the head, and then renames the staged file.
        // So a staged file that matches the head means a writer between the last two steps, or one
        // that died there.
        let staged = self.hash_of(NEXT_MANIFEST_FILE)?.map(|staged| staged.hash);
        let interrupted = staged.is_some() && staged == file.current.manifest_file;
        if interrupted && Some(manifest_file.hash) == file.previous.manifest_file {
            return Ok(Inspection { head, outside: Outside::ManifestFileBehind });
        }
        let path = self.folder.join(MANIFEST_FILE);
        let mut bytes = self.manifest_text()?.unwrap_or_default();
        // Readers take no lock. If a writer got in between, what was read may not fit together.
        let overtaken = BlobId::of(&bytes) != manifest_file.hash
            || self.head_file()?.unwrap_or_default() != file;
        if overtaken {
            return self.inspect();
        }
        let manifest = Manifest::from_yaml(&bytes).map_err(|error| error.about(path.display()))?;
        let since = if interrupted { file.previous.revision } else { head };
        let written_for = WrittenFor::take_from(&mut bytes).map(Box::new);
        Ok(Inspection {
            head,
            outside: Outside::Edit { manifest, text: bytes, written_for, since },
        })
    }

    fn lock(&self, waiting: &dyn Fn()) -> Result<WriteGuard> {
        Ok(Box::new(Lock::queue(&self.folder.join("lock"), waiting)?))
    }

    fn try_lock(&self) -> Result<Option<WriteGuard>> {
        Ok(Lock::attempt(&self.folder.join("lock"))?.map(|lock| Box::new(lock) as WriteGuard))
    }

    fn advance(
        &self,
        expected: Option<RevisionId>,
        new: Option<RevisionId>,
        manifest_file: ManifestFileUpdate,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        ensure_head(&self.folder)?;
        let current = self.head_file()?.unwrap_or_default().current;
        if current.revision != expected {
            return Err(Error::new(
                Code::Raced,
                "the head moved meanwhile",
                "run the command again",
            ));
        }
        let on_disk = self.check_manifest_file_untouched()?;
        let next = self.folder.join(NEXT_MANIFEST_FILE);
        // A file staged by a writer that died is the only sign that manifest.yaml is behind.
        // Staging anew would remove that sign for a moment, so the file is published as it is.
        let left_behind = on_disk != current.manifest_file
            && self
                .hash_of(NEXT_MANIFEST_FILE)?
                .is_some_and(|staged| Some(staged.hash) == current.manifest_file);
        if left_behind && new == expected && matches!(manifest_file, ManifestFileUpdate::Write(_)) {
            return self.publish(&next, MANIFEST_FILE);
        }
        let commit = || batch.map_or(Ok(()), Batch::commit);
        let (staged, hash) = match manifest_file {
            ManifestFileUpdate::Keep => {
                commit()?;
                (None, on_disk)
            }
            ManifestFileUpdate::Write(manifest) => {
                // Neither counts before the head moves, so the two need not wait for each other.
                let is_large = manifest.entries.pages().len() >= 16;
                let (committed, hash) =
                    parallel::both(is_large, commit, || self.stage_manifest_file(manifest, new));
                committed?;
                (Some(next.clone()), Some(hash?))
            }
        };
        // Again, since someone may have saved an edit while the batch was being committed.
        self.check_manifest_file_untouched()?;
        let head = HeadFile {
            current: Position { revision: new, manifest_file: hash },
            previous: Position { revision: expected, manifest_file: on_disk },
        };
        self.publish(&self.stage(NEXT_HEAD, head.encode().as_bytes())?, HEAD)?;
        let Some(staged) = staged else { return disk::remove_file(&next) };
        self.publish(&staged, MANIFEST_FILE)?;
        let stat = Stat::of_path(&self.folder.join(MANIFEST_FILE)).ok();
        *self.seen() =
            stat.zip(hash).map(|(stat, hash)| SeenManifestFile { stat, hash, settled: false });
        Ok(())
    }

    fn open(&self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        let path = place(&self.folder, object);
        let Some(file) = disk::open_if_present(&path)? else { return Ok(None) };
        Ok(Some((file.metadata().doing("read", &path)?.len(), Box::new(file))))
    }

    fn details(&self, object: Object) -> Result<Option<Details>> {
        let path = place(&self.folder, object);
        match Stat::of_path(&path) {
            Ok(stat) => {
                // A drive keeps a file's mtime, so only the ctime says when it came.
                let nanos = if self.is_shared { stat.changed } else { stat.modified };
                let stored_at = UNIX_EPOCH + Duration::from_nanos(nanos.max(0) as u64);
                Ok(Some(Details { size: stat.size, stored_at }))
            }
            Err(error) if disk::is_absent(&error) => Ok(None),
            Err(error) => Err(Error::io("read", &path, error)),
        }
    }

    fn list(&self, kind: ObjectKind) -> Result<Vec<Object>> {
        let (folder, depth) = match kind {
            ObjectKind::Blobs => ("blobs", 2),
            ObjectKind::Revisions => ("revisions", 1),
            ObjectKind::Snapshots => ("revisions/snapshots", 0),
        };
        let mut names = Vec::new();
        self.collect_names(&self.folder.join(folder), depth, &mut names)?;
        Ok(names.iter().filter_map(|name| kind.object(name)).collect())
    }

    fn remove(&self, object: Object) -> Result<()> {
        let path = place(&self.folder, object);
        // A drive may have kept two machines' copies, and a purge must take both.
        if let (Object::Blob(blob), true) = (object, self.is_shared) {
            for copy in tips::copies_of(&path, &blob.to_string())? {
                disk::remove_file(&copy)?;
            }
        }
        disk::remove_file(&path)
    }

    fn tips(&self) -> Result<Vec<RevisionId>> {
        if self.is_shared { tips::list(&self.folder) } else { Ok(Vec::new()) }
    }

    fn add_tip(&self, head: RevisionId) -> Result<()> {
        tips::add(&self.folder, head)
    }

    fn remove_tips(
        &self,
        kept: RevisionId,
        is_done_with: &dyn Fn(RevisionId) -> bool,
    ) -> Result<()> {
        tips::remove(&self.folder, kept, is_done_with)
    }

    fn put_derived(&self, object: Object, bytes: &[u8]) -> Result<()> {
        let path = place(&self.folder, object);
        disk::make_private_folders(disk::parent_of(&path))?;
        // Not atomic, and not flushed: readers check what they read, and can do without it.
        disk::remove_file(&path)?;
        NewFile::create(path, PRIVATE_FILE)?.write(bytes)
    }

    fn batch(&self) -> Box<dyn Batch> {
        Box::new(FolderBatch::new(&self.folder))
    }

    fn clear_leftovers(&self, wanted: &dyn Fn(BlobId) -> bool) -> Result<()> {
        staging::clear_leftovers(&self.folder, wanted)
    }
}
