//! A repository without any machine's files: its blobs, its history and its head.
//! This is all that the daemon needs, and what a `Garden` builds on.

mod adopt;
mod ancestry;
mod blobs;
mod changeset;
mod copy;
mod delivered;
mod go_compat;
mod heads;
mod intake;
mod last_entries;
mod log;
mod lost_keys;
mod outside;
mod parcel;
mod prune;
mod purge;
mod renames;
mod rewrite;
mod snapshots;
mod stale;
mod trail;
mod twins;
mod verify;
mod versions;
mod view;

use std::{
    collections::{HashMap, HashSet},
    io::Read,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub(crate) use self::{
    blobs::SMALL_FILE,
    heads::{Heads, Sharer, fork_warning},
    intake::pull_first,
    last_entries::LastEntries,
    log::changes_between,
    purge::{PurgeOf, Purges, add_purge_record, paths_purged_between},
    rewrite::Draft,
    versions::Versions,
};
pub use self::{
    changeset::{Changeset, Editor, OtherChange},
    go_compat::{FlatEncryption, FlatEntry, FlatManifest, FlatOffer, FlatSlot, Verdict},
    intake::{Intake, Landing},
    log::LogEntry,
    parcel::{PARCEL_BYTES, Parcels, Piece, PieceEnd},
    prune::Pruned,
    trail::{Step, StepChange},
    verify::{Problem, SignerSummary, Verification},
    view::View,
};
use crate::{
    model::{
        Author, BlobId, Code, Delta, Error, Manifest, Reason, RepositoryId, Result, Revision,
        RevisionId, Timestamp, limits,
    },
    platform::Stat,
    store::{
        Backend, BackendStore, Batch, DryRunStore, FolderStore, ManifestFileUpdate, Object, Store,
        WriteGuard,
    },
};

/// Supplies the author of a revision. It is called only if one is recorded, so that a reader
/// need not load a key.
pub type AuthorSource<'a> = &'a (dyn Fn() -> Result<Author> + Sync);

/// Blobs, revisions and a head. Clones share one repository.
///
/// ```
/// use sgard_core::{
///     context::Context,
///     garden::{AddOptions, Garden},
///     repository::Repository,
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let home = scratch.path().to_owned();
/// # std::fs::write(home.join(".inputrc"), "set bell-style none\n")?;
/// let garden = Garden::locate(Context::new(home.clone(), home.join("state")), None);
/// garden.add(&[".inputrc".into()], &AddOptions::default())?;
///
/// // Reading history needs no machine and no files, only the repository's folder.
/// let repository = Repository::open(garden.folder())?;
/// let view = repository.view(garden.head()?)?;
/// let blob = view.entry(&"~/.inputrc".parse()?).and_then(|entry| entry.blob());
/// assert_eq!(repository.read_blob(blob.ok_or("no file")?, 1 << 20)?, b"set bell-style none\n");
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Repository {
    store: Arc<dyn Store>,
    cache: Arc<Mutex<Cache>>,
    /// Set for a folder that other machines may write to without the lock.
    sharer: Option<Arc<dyn Sharer>>,
}

#[derive(Default)]
struct Cache {
    /// Newest last.
    manifests: Vec<(RevisionId, Manifest)>,
    revisions: Vec<Arc<Revision>>,
    nodes: HashMap<RevisionId, Arc<Node>>,
    /// The heads that were found whole.
    arrived: HashSet<RevisionId>,
}

/// What a walk through history needs of a revision.
struct Node {
    generation: u64,
    parents: Vec<RevisionId>,
    size: usize,
}

/// Whether moving the head also writes manifest.yaml.
#[derive(Clone, Copy)]
enum ManifestFile {
    Write,
    /// It holds the outside edit that is being adopted, and says the same already.
    Keep,
}

impl ManifestFile {
    fn update_to(self, manifest: &Manifest) -> ManifestFileUpdate<'_> {
        match self {
            Self::Write => ManifestFileUpdate::Write(manifest),
            Self::Keep => ManifestFileUpdate::Keep,
        }
    }
}

/// The repository at one moment.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub(crate) head: Option<RevisionId>,
    pub(crate) manifest: Manifest,
}

/// The right to write, and the state to build on.
pub(crate) struct Writer {
    repository: Repository,
    pub(crate) state: State,
    /// What the head's file says. In a shared folder it may be another machine's head.
    stored_head: Option<RevisionId>,
    /// The heads that are yet to be merged, such as those that other machines have recorded beside this one.
    pub(crate) forks: Vec<RevisionId>,
    /// The heads that are still on their way, and can only be learned from.
    pub(crate) arriving: Vec<RevisionId>,
    /// What was not taken of an outside edit, by path.
    pub(crate) remarks: Vec<(String, Error)>,
    _guard: WriteGuard,
}

impl Repository {
    /// Opens the repository in `folder`, whether sgard or the Go program wrote it.
    pub fn open(folder: &Path) -> Result<Self> {
        if !Self::exists(folder) {
            let message = format!("there is no repository at {}", folder.display());
            let hint =
                "start one with `sg add FILE` or `sg init`, or fetch one with `sg clone ADDRESS`";
            return Err(Error::new(Code::NotFound, message, hint));
        }
        Ok(Self::at(folder))
    }

    /// Opens the repository in `folder`, first making an empty one if there is none.
    pub(crate) fn open_or_create(folder: &Path, now: Timestamp) -> Result<Self> {
        if !Self::exists(folder) {
            FolderStore::at(folder).lay_out(None, now)?;
        }
        Ok(Self::at(folder))
    }

    /// Opens the repository in a folder, or makes one there with this identity.
    pub fn open_or_create_as(folder: &Path, id: RepositoryId, now: Timestamp) -> Result<Self> {
        if !Self::exists(folder) {
            FolderStore::at(folder).lay_out(Some(id), now)?;
        }
        Ok(Self::at(folder))
    }

    /// The repository that a backend keeps. Large blobs pass through `scratch` on their way there.
    pub fn on_backend(backend: Arc<dyn Backend>, id: RepositoryId, scratch: &Path) -> Self {
        Self::on(Arc::new(BackendStore { backend, id, scratch: scratch.into() }))
    }

    pub(crate) fn exists(folder: &Path) -> bool {
        FolderStore::exists(folder)
    }

    pub(crate) fn at(folder: &Path) -> Self {
        Self::on(Arc::new(FolderStore::at(folder)))
    }

    fn on(store: Arc<dyn Store>) -> Self {
        Self { store, cache: Arc::default(), sharer: None }
    }

    /// The same repository with no caches, so that what is read is what is stored.
    fn reopened(&self) -> Self {
        Self { sharer: self.sharer.clone(), ..Self::on(self.store.reopened()) }
    }

    /// The same repository, but with every write going to `scratch`, to be thrown away.
    pub(crate) fn for_dry_run(&self, scratch: PathBuf) -> Self {
        let store = Arc::new(DryRunStore::new(self.store.clone(), scratch));
        Self { sharer: self.sharer.clone(), ..Self::on(store) }
    }

    pub(crate) fn folder(&self) -> &Path {
        self.store.location()
    }

    /// What tells this repository from every other.
    pub fn id(&self) -> Result<RepositoryId> {
        self.store.id()
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.store.is_writable()
    }

    /// The stat and hash of manifest.yaml, for a machine to keep: while the stat holds, the next
    /// command need not read the file.
    pub(crate) fn manifest_file_seen(&self) -> Option<(Stat, BlobId)> {
        self.store.plain_files()?.manifest_file_seen()
    }

    /// Takes what `manifest_file_seen` gave an earlier command.
    pub(crate) fn recall_manifest_file(&self, seen: Option<(Stat, BlobId)>) {
        if let (Some(files), Some(seen)) = (self.store.plain_files(), seen) {
            files.recall_manifest_file(seen);
        }
    }

    pub(crate) fn manifest_file_stat(&self) -> Option<Stat> {
        Stat::of_path(&self.store.plain_files()?.manifest_file()).ok()
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.store
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The newest revision. An outside edit of manifest.yaml is adopted first.
    pub fn head(&self, author: AuthorSource) -> Result<Option<RevisionId>> {
        self.state(Some(author)).map(|state| state.head)
    }

    fn read_object(&self, object: Object, limit: u64) -> Result<Option<Vec<u8>>> {
        let Some((size, reader)) = self.store.open(object)? else { return Ok(None) };
        limits::check("bytes to hold in memory", size as usize, limit)?;
        let mut bytes = Vec::with_capacity(size as usize + 1);
        reader
            .take(limit)
            .read_to_end(&mut bytes)
            .map_err(|cause| Error::io("read from", self.folder(), cause))?;
        Ok(Some(bytes))
    }

    pub(crate) fn contains(&self, object: Object) -> Result<bool> {
        Ok(self.store.details(object)?.is_some())
    }

    pub(crate) fn revision(&self, id: RevisionId) -> Result<Arc<Revision>> {
        if let Some(known) = self.cache().revisions.iter().find(|known| known.id() == id) {
            return Ok(known.clone());
        }
        let revision = Arc::new(self.read_revision(id)?);
        // A large revision is rarely read twice, so it is not worth the memory.
        if revision.bytes.len() < 2 << 20 {
            keep_latest(&mut self.cache().revisions, revision.clone(), 24);
        }
        Ok(revision)
    }

    fn read_revision(&self, id: RevisionId) -> Result<Revision> {
        let name = || format!("revision {}", id.short());
        let bytes = self.read_object(Object::Revision(id), limits::REVISION_BYTES)?;
        let bytes = bytes.ok_or_else(|| Error::damaged(format!("{} is missing", name())))?;
        let revision = Revision::decode(bytes).map_err(|error| error.about(name()))?;
        if revision.id() != id {
            return Err(Error::damaged(format!("{} does not match its hash", name())));
        }
        Ok(revision)
    }

    pub(crate) fn note(&self, name: &'static str) -> Option<String> {
        String::from_utf8(self.read_object(Object::Note(name), 4096).ok()??).ok()
    }

    /// A note is a cache, so a failed write is ignored.
    pub(crate) fn keep_note(&self, name: &'static str, text: &str) {
        if self.note(name).as_deref() != Some(text) {
            let _ = self.store.put_derived(Object::Note(name), text.as_bytes());
        }
    }
}

fn keep_latest<T>(list: &mut Vec<T>, item: T, most: usize) {
    if list.len() >= most {
        list.remove(0);
    }
    list.push(item);
}

impl Writer {
    /// Records `manifest` as a revision after the head, together with the blobs in `batch`.
    /// A merge names the other side as `merged`, which becomes the first parent: that keeps the
    /// daemon's line of history straight, and the revision as small as this side's changes.
    pub(crate) fn record(
        &mut self,
        mut manifest: Manifest,
        merged: Option<RevisionId>,
        batch: &dyn Batch,
        author: &Author,
        reason: &Reason,
    ) -> Result<RevisionId> {
        let mut floor = self.state.head.map(|_| self.state.manifest.stamp.updated);
        if let Some(merged) = merged {
            floor = floor.max(Some(self.repository.manifest_at(merged)?.stamp.updated));
        }
        manifest.stamp.updated = rising(author.now, floor);
        self.record_as_stamped(manifest, merged, batch, author, reason, ManifestFile::Write)
    }

    fn record_as_stamped(
        &mut self,
        manifest: Manifest,
        merged: Option<RevisionId>,
        batch: &dyn Batch,
        author: &Author,
        reason: &Reason,
        manifest_file: ManifestFile,
    ) -> Result<RevisionId> {
        manifest.check()?;
        let repository = &self.repository;
        let ids: Vec<RevisionId> = merged.into_iter().chain(self.state.head).collect();
        let parents = ids.iter().map(|&id| repository.revision(id)).collect::<Result<Vec<_>>>()?;
        let before = repository.manifest_or_empty(ids.first().copied())?;
        let parents: Vec<&Revision> = parents.iter().map(Arc::as_ref).collect();
        let revision = Revision::create(
            &parents,
            &Delta::between(&before, &manifest),
            &manifest,
            author,
            reason,
        )?;
        batch.put(Object::Revision(revision.id()), &revision.bytes)?;
        self.move_head(revision.id(), manifest, manifest_file, Some(batch))?;
        if merged.is_some() {
            self.purge_again()?;
        }
        Ok(revision.id())
    }

    /// Moves the head to a stored revision that descends from it.
    pub(crate) fn fast_forward(&mut self, to: RevisionId) -> Result<()> {
        let manifest = self.repository.manifest_at(to)?;
        manifest.check()?;
        self.move_head(to, manifest, ManifestFile::Write, None)
    }

    fn move_head(
        &mut self,
        to: RevisionId,
        manifest: Manifest,
        manifest_file: ManifestFile,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        self.advance(Some(to), manifest_file.update_to(&manifest), batch)?;
        self.repository.remember(to, &manifest);
        // A snapshot only saves time, and the head has moved whether or not it can be written.
        let _ = self.repository.snapshot_if_due(to, &manifest);
        self.state = State { head: Some(to), manifest };
        self.carry_out_purges()?;
        if self.repository.is_shared() { self.purge_again() } else { Ok(()) }
    }

    /// Writes the head's file, and in a shared folder the tips.
    fn advance(
        &mut self,
        to: Option<RevisionId>,
        update: ManifestFileUpdate,
        batch: Option<&dyn Batch>,
    ) -> Result<()> {
        let repository = &self.repository;
        // If an older program wrote it, nothing else names that head.
        if let Some(others) = self.stored_head.filter(|_| self.stored_head != self.state.head) {
            repository.store.add_tip(others)?;
        }
        repository.store.advance(self.stored_head, to, update, batch)?;
        self.stored_head = to;
        if let Some(to) = to.filter(|_| repository.is_shared()) {
            // The head has moved either way, and a machine that misses its tip leaves it again.
            let _ = repository.leave_tip(to, self.state.head);
        }
        Ok(())
    }
}

/// `updated` must rise with every head, whatever the clocks say.
pub(crate) fn rising(now: Timestamp, previous: Option<Timestamp>) -> Timestamp {
    previous.map_or(now, |previous| now.max(previous.plus(Duration::from_nanos(1))))
}
