//! Content that a command works with before it knows whether to keep it. A merged text stays in
//! memory, and is stored only if the revision comes to name it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, OnceLock, PoisonError},
};

use super::Garden;
use crate::{
    BlobId, Code, Result, limits,
    machine::Memory,
    manifest::{Content, Delta, Entry, Flag, Manifest, Settings},
    merge::Texts,
    store::{Batch, Object},
    template::{Inputs, Secrets},
    tree::Payload,
};

pub(super) struct Workbench<'g> {
    pub(super) garden: &'g Garden,
    held: Mutex<HashMap<BlobId, Vec<u8>>>,
    /// Where the slots and the ring of keys come from.
    settings: Mutex<Settings>,
    /// What the checkout remembers, with the trust and the secret paths that this command adds.
    learned: Mutex<Memory>,
    inputs: OnceLock<Result<(Inputs, u64)>>,
    fetched_secrets: Mutex<Secrets>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'g> Workbench<'g> {
    pub(super) fn new(garden: &'g Garden, manifest: &Manifest, memory: &Memory) -> Self {
        let mut learned = Memory::default();
        learned.trusted.clone_from(&memory.trusted);
        learned.secret_lines.clone_from(&memory.secret_lines);
        Self {
            garden,
            held: Mutex::default(),
            settings: manifest.settings.clone().into(),
            learned: learned.into(),
            inputs: OnceLock::new(),
            fetched_secrets: Mutex::default(),
        }
    }

    fn held(&self) -> MutexGuard<'_, HashMap<BlobId, Vec<u8>>> {
        lock(&self.held)
    }

    pub(super) fn settings(&self) -> Settings {
        lock(&self.settings).clone()
    }

    pub(super) fn learned(&self) -> MutexGuard<'_, Memory> {
        lock(&self.learned)
    }

    pub(super) fn fetched_secrets(&self) -> MutexGuard<'_, Secrets> {
        lock(&self.fetched_secrets)
    }

    fn inputs_and_digest(&self) -> Result<&(Inputs, u64)> {
        let with_digest = |inputs: Inputs| (inputs.clone(), inputs.digest());
        self.inputs
            .get_or_init(|| self.garden.machine.template_inputs().map(with_digest))
            .as_ref()
            .map_err(Clone::clone)
    }

    pub(super) fn inputs(&self) -> Result<&Inputs> {
        self.inputs_and_digest().map(|(inputs, _)| inputs)
    }

    /// What a base records of the values that the entry's file was made with.
    pub(super) fn inputs_of(&self, entry: &Entry) -> Result<u64> {
        if entry.is(Flag::Template) {
            self.inputs_and_digest().map(|(_, digest)| *digest)
        } else {
            Ok(0)
        }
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

    /// A file entry's content in the clear (for a template, its source), or a link's target.
    pub(super) fn read(&self, entry: &Entry, limit: u64) -> Result<Vec<u8>> {
        let Some(blob) = entry.blob() else { return Ok(entry.target().unwrap_or("").into()) };
        let held = self.held().get(&blob).cloned();
        // Room for the nonce and the tag.
        let bytes = held.map_or_else(|| self.garden.repository.read_blob(blob, limit + 40), Ok)?;
        if entry.is(Flag::Encrypted) { self.decrypt(entry, &bytes) } else { Ok(bytes) }
    }

    /// What to write to disk for an entry.
    pub(super) fn payload(&self, entry: &Entry) -> Result<Payload> {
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
        // The merged text would have to be encrypted too.
        let sealable =
            if entry.is(Flag::Encrypted) { self.trusted_key().map(drop) } else { Ok(()) };
        sealable.and_then(|()| self.read(entry, limits::TEXT_BYTES)).map(Ok).or_else(|error| {
            match error.code() {
                Code::TooLarge => Ok(Err("both sides changed it, and it is too large to merge")),
                Code::Purged | Code::Damaged => {
                    Ok(Err("both sides changed it, and a version that the merge needs is gone"))
                }
                Code::NoKey | Code::UntrustedKey => {
                    Ok(Err("both sides changed it, and no key to it was at hand"))
                }
                _ => Err(error),
            }
        })
    }

    fn use_settings(&self, settings: &Settings) {
        lock(&self.settings).clone_from(settings);
    }

    fn save(&self, entry: Entry, bytes: &[u8]) -> Result<Entry> {
        self.with_source(entry, bytes)
    }
}
