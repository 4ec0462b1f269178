//! Content that a command works with before it knows whether to keep it. A merged text stays in
//! memory, and is stored only if the revision comes to name it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
};

use crate::{
    garden::Garden,
    machine::Memory,
    model::{
        BlobId, Code, Content, Entry, Flag, ManifestPath, Result, RevisionId, Settings, Texts,
        limits, merge::NO_KEY,
    },
    repository::{Departed, State},
    secrets::Fingerprints,
    store::{Batch, Object},
    template::{Inputs, Secrets},
    worktree::Payload,
};

pub(crate) struct Workbench<'g> {
    pub(crate) garden: &'g Garden,
    held: Mutex<HashMap<BlobId, Vec<u8>>>,
    /// Where the slots and the ring of keys come from.
    settings: Mutex<Settings>,
    departed: Mutex<Departed>,
    /// What the checkout trusts, with the trust, secret paths and held files that this command adds.
    learned: Mutex<Memory>,
    inputs: OnceLock<Result<(Inputs, u64)>>,
    fetched_secrets: Mutex<Secrets>,
    had_fingerprints: OnceLock<bool>,
    fingerprints: OnceLock<Result<RwLock<Fingerprints>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'g> Workbench<'g> {
    pub(crate) fn new(garden: &'g Garden, state: &State, memory: &Memory) -> Self {
        let mut learned = Memory::default();
        learned.trusted.clone_from(&memory.trusted);
        Self {
            garden,
            held: Mutex::default(),
            settings: state.manifest.settings.clone().into(),
            departed: Departed::new(&garden.repository, state.head).into(),
            learned: learned.into(),
            inputs: OnceLock::new(),
            fetched_secrets: Mutex::default(),
            had_fingerprints: OnceLock::new(),
            fingerprints: OnceLock::new(),
        }
    }

    /// Goes on from a new head.
    pub(crate) fn follow(&self, state: &State) {
        self.use_settings(&state.manifest.settings);
        *lock(&self.departed) = Departed::new(&self.garden.repository, state.head);
    }

    pub(crate) fn head(&self) -> Option<RevisionId> {
        lock(&self.departed).head
    }

    /// The last entry of a path that the head lacks.
    pub(crate) fn last_entry(&self, path: &ManifestPath) -> Result<Option<Entry>> {
        lock(&self.departed).last_entry(path)
    }

    /// The same, with the other readings where two sides labelled it differently.
    pub(crate) fn last_entries(&self, path: &ManifestPath) -> Result<Vec<Entry>> {
        lock(&self.departed).last_entries(path)
    }

    fn loaded_fingerprints(&self) -> Result<&RwLock<Fingerprints>> {
        let garden = self.garden;
        let load =
            || Fingerprints::load(&garden.context.state_dir, garden.local_key()?, !garden.dry_run);
        self.fingerprints.get_or_init(|| load().map(RwLock::new)).as_ref().map_err(Clone::clone)
    }

    /// `None` on a machine that has never seen a secret, which then pays nothing for them.
    pub(crate) fn fingerprints(&self) -> Result<Option<RwLockReadGuard<'_, Fingerprints>>> {
        let had_any = self
            .had_fingerprints
            .get_or_init(|| Fingerprints::exist(&self.garden.context.state_dir));
        if !had_any && self.fingerprints.get().is_none() {
            return Ok(None);
        }
        Ok(Some(self.loaded_fingerprints()?.read().unwrap_or_else(PoisonError::into_inner)))
    }

    pub(crate) fn fingerprints_mut(&self) -> Result<RwLockWriteGuard<'_, Fingerprints>> {
        Ok(self.loaded_fingerprints()?.write().unwrap_or_else(PoisonError::into_inner))
    }

    /// Makes the fingerprints that this command has added durable, and returns whether there are any.
    pub(crate) fn flush_fingerprints(&self) -> Result<bool> {
        match self.fingerprints.get() {
            Some(Ok(_)) => self.fingerprints_mut()?.flush(),
            _ => Ok(false),
        }
    }

    fn held(&self) -> MutexGuard<'_, HashMap<BlobId, Vec<u8>>> {
        lock(&self.held)
    }

    pub(crate) fn settings(&self) -> Settings {
        lock(&self.settings).clone()
    }

    pub(crate) fn learned(&self) -> MutexGuard<'_, Memory> {
        lock(&self.learned)
    }

    pub(super) fn fetched_secrets(&self) -> MutexGuard<'_, Secrets> {
        lock(&self.fetched_secrets)
    }

    fn inputs_and_digest(&self) -> Result<&(Inputs, u64)> {
        let read = || {
            let inputs = self.garden.machine.template_inputs()?;
            let digest = inputs.digest();
            if !self.garden.dry_run {
                self.garden.local_key()?;
                self.garden.keep_inputs();
            }
            Ok((inputs, digest))
        };
        self.inputs.get_or_init(read).as_ref().map_err(Clone::clone)
    }

    pub(super) fn inputs(&self) -> Result<&Inputs> {
        self.inputs_and_digest().map(|(inputs, _)| inputs)
    }

    /// What a base records of the values that the entry's file was made with.
    pub(crate) fn inputs_of(&self, entry: &Entry) -> Result<u64> {
        if entry.is(Flag::Template) {
            self.inputs_and_digest().map(|(_, digest)| *digest)
        } else {
            Ok(0)
        }
    }

    pub(crate) fn hold(&self, bytes: Vec<u8>) -> BlobId {
        let blob = BlobId::of(&bytes);
        self.held().insert(blob, bytes);
        blob
    }

    /// Whether the repository has the entry's blob, if it has one.
    pub(crate) fn is_stored(&self, entry: &Entry) -> Result<bool> {
        entry.blob().map_or(Ok(true), |blob| self.garden.repository.contains(Object::Blob(blob)))
    }

    /// Whether the entry's content can be had, from there or from here.
    pub(crate) fn has_content(&self, entry: &Entry) -> bool {
        entry.blob().is_some_and(|blob| self.held().contains_key(&blob))
            || self.is_stored(entry) != Ok(false)
    }

    pub(crate) fn stream(
        &self,
        blob: BlobId,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let held = self.held().get(&blob).cloned();
        match held {
            Some(bytes) => sink(&bytes),
            None => self.garden.repository.stream_blob(blob, sink),
        }
    }

    /// Adds to the batch whichever of these blobs are held here.
    pub(crate) fn keep(
        &self,
        named: impl FnOnce() -> Vec<BlobId>,
        batch: &dyn Batch,
    ) -> Result<()> {
        let held = self.held();
        let named = if held.is_empty() { Vec::new() } else { named() };
        named
            .into_iter()
            .filter_map(|blob| Some((blob, held.get(&blob)?)))
            .try_for_each(|(blob, bytes)| batch.put(Object::Blob(blob), bytes))
    }

    /// A file entry's content in the clear (for a template, its source), or a link's target.
    pub(crate) fn read(&self, entry: &Entry, limit: u64) -> Result<Vec<u8>> {
        let Some(blob) = entry.blob() else { return Ok(entry.target().unwrap_or("").into()) };
        let held = self.held().get(&blob).cloned();
        // Room for the nonce and the tag.
        let bytes = held.map_or_else(|| self.garden.repository.read_blob(blob, limit + 40), Ok)?;
        if entry.is(Flag::Encrypted) { self.decrypt(entry, &bytes) } else { Ok(bytes) }
    }

    /// What to write to disk for an entry.
    pub(crate) fn payload(&self, entry: &Entry) -> Result<Payload> {
        Ok(match &entry.version.content {
            Content::Directory => Payload::Folder,
            Content::Link(target) => Payload::Link(target.as_ref().into()),
            Content::File(_) if entry.is_opaque() => Payload::Bytes(self.output(entry)?),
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
            code if code.is_lack_of_key() => Ok(Err(NO_KEY)),
            _ => Err(error),
        })
    }

    fn can_seal(&self) -> Result<bool> {
        Ok(self.key_at_hand()?.is_some())
    }

    fn use_settings(&self, settings: &Settings) {
        lock(&self.settings).clone_from(settings);
    }

    fn save(&self, entry: Entry, bytes: &[u8]) -> Result<Entry> {
        self.with_source(entry, bytes)
    }
}
