//! Checks a whole repository, trusting no cache, and mends the parts that can be derived.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    path::Path,
};

use serde::Serialize;

use super::{AuthorSource, Repository, keep_latest};
use crate::{
    model::{BlobId, Code, Error, Manifest, ManifestPath, Result, Revision, RevisionId},
    parallel,
    store::{Object, ObjectKind},
};

/// What `verify` found.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whether there is no problem.
    pub ok: bool,
    /// How many revisions were checked.
    pub revisions: usize,
    /// How many blobs were hashed.
    pub blobs: usize,
    /// Blobs that a purge dropped on purpose.
    pub purged: usize,
    /// Blobs that no revision names. They are harmless, and `prune` removes them.
    pub unreferenced: usize,
    /// The keys that signed revisions.
    pub signers: Vec<SignerSummary>,
    /// The damage.
    pub problems: Vec<Problem>,
    /// What a repair mended.
    pub repaired: Vec<String>,
}

/// One key, and what it signed.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SignerSummary {
    /// The key's fingerprint.
    pub key: String,
    /// The names that its revisions claim, as `author@machine`.
    pub names: BTreeSet<String>,
    /// How many it signed.
    pub revisions: usize,
}

/// One piece of damage.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// The path whose content is hit, if it is a blob.
    pub path: Option<ManifestPath>,
    /// The blob that is hit.
    pub blob: Option<BlobId>,
    /// The revision that is damaged, or for an old version the one that recorded it.
    pub revision: Option<RevisionId>,
    /// What is wrong, and the repair.
    #[serde(flatten)]
    pub error: Error,
}

impl Problem {
    pub(crate) fn general(revision: Option<RevisionId>, error: Error) -> Self {
        Self { path: None, blob: None, revision, error }
    }
}

impl Repository {
    pub(crate) fn verify(&self, author: AuthorSource) -> Result<Verification> {
        let repository = self.reopened();
        let mut found = Verification::default();
        let (head, listed) = match repository.state(Some(author)) {
            Ok(state) => (state.head, Some(state.manifest)),
            Err(error) if error.code() == Code::Unsupported => return Err(error),
            Err(error) => {
                found.problems.push(Problem::general(None, error));
                (repository.store.head().unwrap_or(None), None)
            }
        };
        if let Some(delay) = repository.heads().ok().and_then(|heads| heads.delay(Code::Damaged)) {
            found.problems.push(Problem::general(None, delay));
        }
        // Afresh, since finding the state has filled the caches.
        let repository = self.reopened();
        let history = repository.readable_history(head, &mut found);
        let origins = repository.replay_history(&history, &mut found);
        let manifest =
            listed.or_else(|| repository.manifest_or_empty(head).ok()).unwrap_or_default();
        repository.check_blobs(&history, &manifest, &origins, &mut found)?;
        found.problems.dedup_by(|later, earlier| later.error == earlier.error);
        found.ok = found.problems.is_empty();
        Ok(found)
    }

    /// The revisions that can be reached and read, parents first.
    fn readable_history(
        &self,
        head: Option<RevisionId>,
        found: &mut Verification,
    ) -> Vec<RevisionId> {
        let mut to_visit = Vec::from_iter(head);
        let mut seen = HashSet::new();
        let mut readable = Vec::new();
        while let Some(id) = to_visit.pop() {
            match self.revision(id).and_then(|revision| revision.delta().map(|_| revision)) {
                Ok(revision) => {
                    readable.push((revision.generation, id));
                    to_visit.extend(
                        revision.info.parents.iter().filter(|&&parent| seen.insert(parent)),
                    );
                }
                Err(error) => {
                    // `verify` may have noted the same error already, without its revision.
                    found.problems.retain(|problem| problem.error != error);
                    found.problems.push(Problem::general(Some(id), error));
                }
            }
        }
        readable.sort();
        readable.into_iter().map(|(_, id)| id).collect()
    }

    /// Checks each signature and digest, and returns where each blob first appeared.
    fn replay_history(
        &self,
        history: &[RevisionId],
        found: &mut Verification,
    ) -> HashMap<BlobId, (ManifestPath, RevisionId)> {
        let signatures = parallel::map(history, 8, |&id| self.revision(id)?.check_signature());
        let mut signers: BTreeMap<String, SignerSummary> = BTreeMap::new();
        let mut origins = HashMap::new();
        let mut recent = Vec::<(RevisionId, Manifest)>::new();
        for (&id, signature) in history.iter().zip(signatures) {
            let checked = signature.and_then(|()| {
                let revision = self.revision(id)?;
                let info = &revision.info;
                let delta = revision.delta()?;
                let summary = || SignerSummary {
                    key: info.signer.clone(),
                    names: BTreeSet::new(),
                    revisions: 0,
                };
                let signer = signers.entry(info.signer.clone()).or_insert_with(summary);
                signer.revisions += 1;
                signer.names.insert(format!("{}@{}", info.author, info.machine));
                for entry in &delta.put {
                    if let Some(blob) = entry.blob() {
                        origins.entry(blob).or_insert((entry.path.clone(), id));
                    }
                }
                let known =
                    recent.iter().find(|(known, _)| Some(*known) == revision.first_parent());
                let before = match known {
                    Some((_, manifest)) => Ok(manifest.clone()),
                    None => self.manifest_or_empty(revision.first_parent()),
                };
                // A parent that cannot be read is a problem of its own.
                let Ok(mut manifest) = before else { return Ok(()) };
                delta.apply(&mut manifest);
                revision.check_result(&manifest)?;
                keep_latest(&mut recent, (id, manifest), 64);
                Ok(())
            });
            if let Err(error) = checked {
                found.problems.push(Problem::general(Some(id), error));
            }
        }
        found.revisions = history.len();
        found.signers = signers.into_values().collect();
        origins
    }

    fn check_blobs(
        &self,
        history: &[RevisionId],
        manifest: &Manifest,
        origins: &HashMap<BlobId, (ManifestPath, RevisionId)>,
        found: &mut Verification,
    ) -> Result<()> {
        let needs = self.needs(history, manifest)?;
        let needed: Vec<BlobId> = needs.needed.iter().copied().collect();
        let results =
            parallel::map(&needed, parallel::FILES, |&blob| self.stream_blob(blob, |_| Ok(())));
        let damaged: BTreeMap<BlobId, Error> = needed
            .iter()
            .zip(results)
            .filter_map(|(&blob, result)| Some((blob, result.err()?)))
            .collect();
        let mut current = HashSet::new();
        for entry in manifest.entries.iter() {
            if let Some((&blob, error)) = entry.blob().and_then(|blob| damaged.get_key_value(&blob))
            {
                current.insert(blob);
                let hint = "run `sg verify --repair`, which takes it from the live file or the remote; if neither has it, run that on a machine that has, and then here";
                let error = Error::new(Code::Damaged, format!("{}: {error}", entry.path), hint);
                found.problems.push(Problem {
                    path: Some(entry.path.clone()),
                    blob: Some(blob),
                    revision: None,
                    error,
                });
            }
        }
        for (&blob, error) in damaged.iter().filter(|(blob, _)| !current.contains(blob)) {
            let (path, revision) = origins.get(&blob).cloned().unzip();
            let error = match path.as_ref().zip(revision) {
                Some((path, revision)) => Error::new(
                    Code::Damaged,
                    format!("{path}, as of revision {}: {error}", revision.short()),
                    format!(
                        "run `sg verify --repair`; if no copy is left, `sg prune --purge {}` writes off its old versions",
                        path.quoted()
                    ),
                ),
                None => error.clone(),
            };
            found.problems.push(Problem { path, blob: Some(blob), revision, error });
        }
        found.blobs = needed.len();
        found.purged = needs.purged.len();
        let unreferenced =
            |object: &&Object| matches!(object, Object::Blob(blob) if !needs.needed.contains(blob));
        found.unreferenced =
            self.store().list(ObjectKind::Blobs)?.iter().filter(unreferenced).count();
        Ok(())
    }

    /// Mends a lost head from the revisions, and an unreadable manifest.yaml from the head.
    pub(crate) fn repair_head_and_manifest_file(&self) -> Result<Vec<String>> {
        let Some(files) = self.store.plain_files() else { return Ok(Vec::new()) };
        let _guard = self.store().lock(&|| ())?;
        let mut repaired = Vec::new();
        if self.store.head().is_err_and(|error| error.code() == Code::Damaged) {
            files.reset_head(self.newest_complete_revision(&files.manifest_file())?)?;
            repaired.push("wrote revisions/head anew, from the newest whole revision".into());
        }
        if self.drop_dead_tips()? > 0 {
            repaired.push("stopped waiting for a head whose revisions are not here".into());
        }
        let head = self.store.head()?;
        let unreadable = self.state(None).is_err_and(|error| error.code() != Code::Unsupported);
        if head.is_some() && unreadable && self.manifest_or_empty(head).is_ok() {
            let aside = files.set_manifest_file_aside()?;
            repaired.push(format!(
                "wrote manifest.yaml anew from history; the old one is {}",
                aside.display()
            ));
        }
        Ok(repaired)
    }

    /// Prefers the revision that manifest.yaml shows, since a later one may be the remains of
    /// an unfinished transfer.
    fn newest_complete_revision(&self, manifest_file: &Path) -> Result<Option<RevisionId>> {
        let bytes = std::fs::read(manifest_file).ok();
        let manifest = bytes.and_then(|bytes| Manifest::from_yaml(&bytes).ok());
        let listed = manifest.map(|manifest| manifest.digest());
        let mut candidates = Vec::new();
        for object in self.store().list(ObjectKind::Revisions)? {
            if let Object::Revision(id) = object
                && let Ok(revision) = self.revision(id)
            {
                candidates.push((Some(revision.digest) == listed, revision.generation, id));
            }
        }
        candidates.sort();
        Ok(candidates.into_iter().rev().map(|(.., id)| id).find(|&id| self.manifest_at(id).is_ok()))
    }

    /// Stores a sound copy of a revision that is damaged here.
    pub(crate) fn replace_revision(&self, id: RevisionId, bytes: Vec<u8>) -> Result<bool> {
        let revision = Revision::decode(bytes)?;
        if revision.id() != id || revision.check_signature().is_err() {
            return Ok(false);
        }
        let batch = self.store().batch();
        batch.put(Object::Revision(id), &revision.bytes)?;
        batch.commit()?;
        Ok(true)
    }
}
