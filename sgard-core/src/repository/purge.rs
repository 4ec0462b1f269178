//! Drops old contents from history, while the revisions that name them stay and still verify.
//!
//! A purge record is a setting, so it syncs. It names a blob that lists the dropped hashes, and
//! it covers only revisions that do not have the record: content that is added again after a
//! purge is new content.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{Repository, Writer};
use crate::{
    disk,
    model::{
        BlobId, Code, Manifest, ManifestPath, Reader, Result, Revision, RevisionId, Scope,
        Timestamp, Value, limits, manifest::settings::PURGES,
    },
    store::{Batch, Object},
};

/// The note that says which records have been carried out here.
const CARRIED_OUT: &str = "purges";

/// What a purge was asked to drop.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PurgeOf {
    /// Some paths' old versions, as is done when one has held a secret.
    Paths,
    /// What is merely old.
    History,
}

impl PurgeOf {
    /// A record with no `of` may be of either kind, and counts as `Paths`.
    fn of_record(record: &Value) -> Self {
        if record.text_at("of") == Some("history") { Self::History } else { Self::Paths }
    }
}

/// Each purge record's name, with the blobs that it drops.
#[derive(Default)]
pub(crate) struct Purges(Vec<(String, HashSet<BlobId>)>);

impl Purges {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn covers(&self, blob: BlobId) -> bool {
        self.drops(blob, |_| false)
    }

    /// The blobs that the manifest has although they were purged, as content that is added anew.
    pub(super) fn covered_in(&self, manifest: &Manifest) -> BTreeSet<BlobId> {
        let blobs = if self.is_empty() { Vec::new() } else { manifest.blobs() };
        blobs.into_iter().filter(|&blob| self.covers(blob)).collect()
    }

    fn blobs(&self) -> Vec<BlobId> {
        self.0.iter().flat_map(|(_, blobs)| blobs).copied().collect()
    }

    /// Whether a blob is dropped from a revision that has the records that `seen` accepts.
    pub(super) fn drops(&self, blob: BlobId, seen: impl Fn(&str) -> bool) -> bool {
        self.0.iter().any(|(record, blobs)| blobs.contains(&blob) && !seen(record))
    }
}

/// The blobs that a history names.
#[derive(Default)]
pub(super) struct Needs {
    pub(super) needed: HashSet<BlobId>,
    pub(super) purged: HashSet<BlobId>,
}

impl Repository {
    /// A record whose list is lost drops nothing, and `verify` names the list.
    pub(crate) fn purges(&self, manifest: &Manifest) -> Result<Purges> {
        let mut purges = Purges::default();
        for (record, value) in manifest.settings.section(PURGES) {
            let Some(list) = value.text_at("blob").and_then(|hash| hash.parse().ok()) else {
                continue;
            };
            let bytes = self.read_object(Object::Blob(list), limits::MANIFEST_BYTES)?;
            let Some(bytes) = bytes.filter(|bytes| BlobId::of(bytes) == list) else { continue };
            match Reader::open(&bytes, "purge") {
                Ok(list) => {
                    let (hashes, _) = list.rest().as_chunks();
                    purges.0.push((record.clone(), hashes.iter().copied().map(BlobId).collect()));
                }
                Err(error) if error.code() == Code::Unsupported => return Err(error),
                Err(_) => {}
            }
        }
        Ok(purges)
    }

    /// The purges of one kind, or of any, that `later` has and `earlier` has not.
    pub(crate) fn purges_between(
        &self,
        earlier: &Manifest,
        later: &Manifest,
        of: Option<PurgeOf>,
    ) -> Result<Purges> {
        let mut new = Manifest::default();
        for (name, record) in later.settings.section(PURGES) {
            if !earlier.settings.has(PURGES, name)
                && of.is_none_or(|of| of == PurgeOf::of_record(record))
            {
                new.settings.put(PURGES, name, Some(record.clone()));
            }
        }
        self.purges(&new)
    }

    /// The blobs that a purge covers and that are here all the same, but for the manifest's own.
    pub(crate) fn purged_yet_here(&self, manifest: &Manifest) -> Result<Vec<BlobId>> {
        let purges = self.purges(manifest)?;
        let mut blobs = purges.blobs();
        let mut accounted_for = purges.covered_in(manifest);
        accounted_for.extend(self.store().lacking(&blobs)?);
        blobs.retain(|blob| !accounted_for.contains(blob));
        Ok(blobs)
    }

    /// The blobs that the history of `head` names, and has purged.
    pub(crate) fn purged_blobs(&self, head: RevisionId) -> Result<BTreeSet<BlobId>> {
        let manifest = self.manifest_at(head)?;
        if manifest.settings.section(PURGES).is_empty() {
            return Ok(BTreeSet::new());
        }
        let needs = self.needs(&self.revisions_since(Some(head), &[])?, &manifest)?;
        Ok(needs.purged.into_iter().collect())
    }

    /// The blobs that the history of `head` names, and has not purged.
    pub(crate) fn needed_blobs(&self, head: RevisionId) -> Result<HashSet<BlobId>> {
        Ok(self.needs(&self.revisions_since(Some(head), &[])?, &self.manifest_at(head)?)?.needed)
    }

    /// The paths that have ever had one of these blobs.
    pub(crate) fn paths_with(
        &self,
        head: Option<RevisionId>,
        blobs: &BTreeSet<BlobId>,
    ) -> Result<BTreeSet<ManifestPath>> {
        let mut paths = BTreeSet::new();
        for revision in self.history(head)? {
            let delta = revision?.delta()?;
            let holders =
                delta.entries().filter(|it| it.blob().is_some_and(|blob| blobs.contains(&blob)));
            paths.extend(holders.map(|entry| entry.path));
        }
        Ok(paths)
    }

    /// Divides the blobs that `revisions` (parents first) and the head's manifest name into those
    /// that are needed and those that were purged.
    pub(super) fn needs(&self, revisions: &[RevisionId], head: &Manifest) -> Result<Needs> {
        let purges = self.purges(head)?;
        let mut needs = Needs::default();
        let mut records: HashMap<RevisionId, Arc<BTreeSet<String>>> = HashMap::new();
        for &id in revisions {
            let revision = self.revision(id)?;
            let delta = revision.delta()?;
            let inherited = revision.first_parent().and_then(|parent| records.get(&parent));
            let mut seen = inherited.cloned().unwrap_or_default();
            for change in delta.settings.iter().filter(|change| change.section == PURGES) {
                Arc::make_mut(&mut seen).insert(change.key.clone());
            }
            for blob in delta.blobs() {
                if purges.drops(blob, |record| seen.contains(record)) {
                    needs.purged.insert(blob);
                } else {
                    needs.needed.insert(blob);
                }
            }
            records.insert(id, seen);
        }
        needs.needed.extend(head.blobs());
        needs.purged.retain(|blob| !needs.needed.contains(blob));
        Ok(needs)
    }

    /// The paths of which history still holds a version that is not encrypted, under whatever name.
    pub(crate) fn paths_in_the_clear(
        &self,
        head: Option<RevisionId>,
        paths: &Scope,
    ) -> Result<BTreeSet<ManifestPath>> {
        let former = self.former_names(head, paths)?;
        let mut found = BTreeSet::new();
        for revision in self.history(head)? {
            let revision = revision?;
            let mut later_names = None;
            for entry in revision.delta()?.put {
                let Some(blob) = entry.plain_blob() else { continue };
                let is_renamed = former.has(&entry.path, revision.id())?;
                if !(is_renamed || paths.covers(&entry.path))
                    || !self.contains(Object::Blob(blob))?
                {
                    continue;
                }
                if is_renamed && later_names.is_none() {
                    later_names = Some(self.renames_since(head, &[revision.id()])?.to_map());
                }
                let later_name = later_names.as_ref().and_then(|names| names.get(&entry.path));
                found.insert(later_name.unwrap_or(&entry.path).clone());
            }
        }
        Ok(found)
    }

    /// The blobs that only old versions of `paths`, or only revisions made before a
    /// time, hold. `current` is the manifest that will carry the record.
    pub(crate) fn blobs_to_purge(
        &self,
        head: Option<RevisionId>,
        current: &Manifest,
        paths: Option<&Scope>,
        before: Option<Timestamp>,
    ) -> Result<BTreeSet<BlobId>> {
        let is_old = |revision: &Revision| before.is_some_and(|before| revision.info.time < before);
        let former = paths.map(|paths| self.former_names(head, paths)).transpose()?;
        let mut of_paths = BTreeSet::new();
        let mut old = BTreeSet::new();
        let mut recent = HashSet::new();
        for revision in self.history(head)? {
            let revision = revision?;
            let delta = revision.delta()?;
            if let Some((paths, former)) = paths.zip(former.as_ref()) {
                for entry in delta.entries() {
                    if paths.covers(&entry.path) || former.has(&entry.path, revision.id())? {
                        of_paths.extend(entry.blob());
                    }
                }
            }
            if is_old(&revision) {
                old.extend(delta.blobs());
                continue;
            }
            match revision.first_parent() {
                // The first recent revision needs its whole manifest, not only its changes.
                Some(parent) if is_old(&*self.revision(parent)?) => {
                    recent.extend(self.manifest_at(revision.id())?.blobs())
                }
                _ => recent.extend(delta.blobs()),
            }
        }
        let live: HashSet<BlobId> = current.blobs().into_iter().collect();
        let earlier = self.purges(current)?;
        let mut doomed = BTreeSet::new();
        for blob in old.into_iter().filter(|blob| !recent.contains(blob)).chain(of_paths) {
            if !live.contains(&blob)
                && (!earlier.covers(blob) || self.contains(Object::Blob(blob))?)
            {
                doomed.insert(blob);
            }
        }
        Ok(doomed)
    }
}

/// The paths that the purges name which `later` has and `earlier` has not.
pub(crate) fn paths_purged_between(earlier: &Manifest, later: &Manifest) -> Option<Scope> {
    let mut paths = Vec::new();
    for (name, record) in later.settings.section(PURGES) {
        if let Some(Value::List(named)) =
            record.get("paths").filter(|_| !earlier.settings.has(PURGES, name))
        {
            paths.extend(
                named.iter().filter_map(|path| path.as_text()?.parse::<ManifestPath>().ok()),
            );
        }
    }
    (!paths.is_empty()).then(|| paths.into_iter().collect())
}

/// With no paths, it is a purge of what is merely old.
pub(crate) fn add_purge_record(
    manifest: &mut Manifest,
    blobs: &BTreeSet<BlobId>,
    paths: Option<&Scope>,
    batch: &dyn Batch,
    now: Timestamp,
) -> Result<()> {
    let mut list = b"sgard purge 1\n".to_vec();
    list.extend(blobs.iter().flat_map(|blob| blob.0));
    let list = batch.put_blob(&list)?;
    let of = Value::text(if paths.is_some() { "paths" } else { "history" });
    let fields = [("blob", Value::text(list)), ("at", Value::text(now)), ("of", of)];
    let named = paths.map(|paths| ("paths", Value::texts(paths.paths().map(ManifestPath::as_str))));
    let record = Value::map(fields.into_iter().chain(named));
    manifest.settings.put(PURGES, &disk::random_name()?, Some(record));
    Ok(())
}

impl Writer {
    /// Removes what new purge records cover. It runs at every lock and head move, so a crash in
    /// the middle only delays it. So does a head that is yet to be merged, which may need some of it.
    pub(super) fn carry_out_purges(&self) -> Result<()> {
        let repository = &self.repository;
        let records: Vec<&str> = self.state.manifest.settings.keys(PURGES).collect();
        if records.is_empty() || !self.forks.is_empty() {
            return Ok(());
        }
        let summary = BlobId::of(records.join("\n").as_bytes()).to_string();
        if repository.note(CARRIED_OUT).as_ref() == Some(&summary) {
            return Ok(());
        }
        self.remove_unless_needed(&repository.purges(&self.state.manifest)?.blobs())?;
        repository.store().clear_leftovers(&|_| false)?;
        repository.keep_note(CARRIED_OUT, &summary);
        Ok(())
    }

    /// Removes the purged blobs that have come back from a machine that had not heard of the purge:
    /// with a head that has just been merged, or through a cloud drive.
    pub(crate) fn purge_again(&self) -> Result<()> {
        let repository = &self.repository;
        let returned = repository.purged_yet_here(&self.state.manifest)?;
        if returned.is_empty() || !self.forks.is_empty() || !repository.heads()?.is_lone() {
            return Ok(());
        }
        self.remove_unless_needed(&returned)
    }
}
