//! What takes the place of the unsent versions that must not leave. No edit goes with one: it is
//! encrypted, or it is kept sealed as an undo copy and its user is told. If the live file still has
//! it, that counts as an edit again.

use std::collections::{BTreeMap, BTreeSet};

use super::check::{Offence, Offender, Offenders, VersionKey, key_of};
use crate::{
    garden::engine::session::Session,
    machine::{Base, undo::Record},
    model::{
        BlobId, Conflict, Entry, Flag, Manifest, ManifestPath, Result, RevisionId, limits,
        manifest::settings::{CONFLICTS, DELETED, RELEASED},
    },
};

/// What takes the place of the offending versions.
#[derive(Default)]
pub(super) struct Remedies {
    /// In an entry: the version encrypted, or else whatever the path had before.
    in_entries: BTreeMap<VersionKey, Option<Entry>>,
    /// As a conflict's other side: the version encrypted, or else no conflict.
    in_conflicts: BTreeMap<VersionKey, Option<Entry>>,
}

impl Remedies {
    /// The blobs that it brings.
    pub(super) fn blobs(&self) -> Vec<BlobId> {
        let sealed = self.in_entries.values().chain(self.in_conflicts.values()).flatten();
        sealed.filter_map(Entry::blob).collect()
    }

    pub(super) fn apply(&self, manifest: &mut Manifest, before: &Manifest) {
        let paths: BTreeSet<&ManifestPath> = self.in_entries.keys().map(|(path, _)| path).collect();
        for path in paths.into_iter().map(ManifestPath::as_str) {
            let Some(mut entry) = manifest.entries.get(path).cloned() else { continue };
            let Some(sealed) = key_of(&entry).and_then(|it| self.in_entries.get(&it)) else {
                continue;
            };
            match (sealed, before.entries.get(path)) {
                (Some(sealed), _) => entry.take_content_of(sealed),
                (None, Some(earlier)) => {
                    entry.take_content_of(earlier);
                    entry.version.mode = earlier.version.mode;
                    entry.updated = earlier.updated;
                }
                (None, None) => {
                    manifest.entries.remove(path);
                    for section in [DELETED, RELEASED] {
                        manifest.settings.put(
                            section,
                            path,
                            before.settings.get(section, path).cloned(),
                        );
                    }
                    continue;
                }
            }
            manifest.entries.insert(entry);
        }
        for Conflict { id, reason, mut other } in manifest.conflicts() {
            let Some(sealed) = key_of(&other).and_then(|it| self.in_conflicts.get(&it)) else {
                continue;
            };
            manifest.settings.put(CONFLICTS, &id, None);
            if let Some(sealed) = sealed {
                other.take_content_of(sealed);
                Conflict::new(other, &reason).record_in(manifest);
            }
        }
    }
}

impl Session<'_> {
    pub(super) fn remedies(&self, offenders: &Offenders, sent: &[RevisionId]) -> Result<Remedies> {
        let mut remedies = Remedies::default();
        // With the standing version of such a path left as it is, its older ones cannot go either.
        let mut stuck = BTreeSet::new();
        for (key, Offender { entry, offence }) in offenders {
            let is_in_conflict = self.is_in_conflict(entry);
            let belongs_sealed = *offence == Offence::ReplacedKey
                || *offence == Offence::SecretPath
                    && (self.memory.is_encrypted(&entry.path) || self.stands(entry));
            let needs_key = belongs_sealed
                || is_in_conflict && !matches!(offence, Offence::EditOfPurged | Offence::Gone);
            let sealed = match needs_key && self.workbench.key_at_hand()?.is_some() {
                true => Some(self.workbench.encrypted(entry)?),
                false => None,
            };
            let in_entry = sealed.clone().filter(|_| belongs_sealed);
            let is_irreplaceable = || {
                !self.is_live(entry)
                    || matches!(offence, Offence::Content(_)) && self.is_purged_as_sent(entry, sent)
            };
            if in_entry.is_none() && self.stands(entry) && is_irreplaceable() {
                stuck.insert(&entry.path);
            }
            remedies.in_entries.insert(key.clone(), in_entry);
            if sealed.is_some() || !is_in_conflict {
                remedies.in_conflicts.insert(key.clone(), sealed);
            }
        }
        remedies.in_entries.retain(|(path, _), _| !stuck.contains(path));
        Ok(remedies)
    }

    /// Whether the version that the path would go back to has been purged.
    fn is_purged_as_sent(&self, Entry { path, .. }: &Entry, sent: &[RevisionId]) -> bool {
        let mut manifests =
            sent.iter().filter_map(|&id| self.garden.repository.manifest_at(id).ok());
        manifests.any(|manifest| {
            manifest.entries.get(path.as_str()).is_some_and(|old| !self.workbench.has_content(old))
        })
    }

    /// Saves the versions that go for what is in them, since most of each is no secret. A file that
    /// still has one is no safe place: its user takes it for recorded.
    pub(super) fn save_withdrawn(
        &mut self,
        offenders: &Offenders,
        remedies: &Remedies,
    ) -> Result<()> {
        let mut withdrawn = Vec::new();
        for (key, Offender { entry, offence }) in offenders {
            let is_dropped = remedies.in_entries.get(key) == Some(&None);
            if let Offence::Content(reason) = offence
                && is_dropped
                && !self.is_in_conflict(entry)
            {
                withdrawn.push((entry, reason));
            }
        }
        withdrawn.sort_by_key(|(entry, _)| entry.updated);
        let mut latest = BTreeMap::new();
        for (entry, reason) in withdrawn.into_iter().filter(|_| !self.garden.dry_run) {
            let path = &entry.path;
            let bytes = match self.workbench.read(entry, limits::ENCRYPTED_BYTES) {
                Ok(bytes) => bytes,
                Err(error) if self.is_live(entry) => {
                    let why = format!("its recorded version is taken out of history: {error}");
                    self.report.skip(path, why, "keep the file, which is its only copy");
                    continue;
                }
                Err(error) => {
                    let hint =
                        format!("`sg prune --purge {}` drops its old versions", path.quoted());
                    return Err(error.about(path).with_hint(hint));
                }
            };
            let sealed = self.garden.local_key()?.seal(&bytes)?;
            let record = Record::of_withdrawn(&self.checkout, entry, &sealed, self.garden.now())?;
            latest.insert(path, (record.id, reason));
        }
        for (path, (id, reason)) in latest {
            self.report.skip(
                path,
                format!("a recorded version is taken out of history, unsent: {reason}"),
                format!("`sg undo {id}` writes it to the file"),
            );
        }
        Ok(())
    }

    /// A base of a version that is encrypted now follows it. One of a version that is gone goes
    /// back to what the path had before, so that the file counts as an edit of that.
    pub(super) fn move_bases(&mut self, remedies: &Remedies) -> Result<()> {
        for ((path, blob), sealed) in &remedies.in_entries {
            let base = self.bases.get(path.as_str());
            let Some(mut base) = base.filter(|base| base.entry.blob() == Some(*blob)).cloned()
            else {
                continue;
            };
            let moved = match sealed {
                Some(sealed) if base.entry.is_opaque() => {
                    base.entry.take_content_of(sealed);
                    Some(base)
                }
                Some(sealed) => {
                    let on_disk = base.version_on_disk().clone();
                    base.entry.take_content_of(sealed);
                    Some(self.workbench.base(base.entry, on_disk, base.stat)?)
                }
                None => self.base_after_withdrawal(&base),
            };
            self.bases.put(path.clone(), moved);
        }
        self.bases.compact();
        Ok(())
    }

    fn base_after_withdrawal(&mut self, old: &Base) -> Option<Base> {
        let path = old.path();
        let now = self.manifest.entries.get(path.as_str())?;
        let was_the_newest = !old.entry.is(Flag::Template)
            && !now.is(Flag::Template)
            && now.updated <= old.entry.updated;
        // It holds a person's edit, since it was once added as it is.
        if now.is(Flag::Locked) {
            self.memory.spared.insert(path.clone());
        }
        if !was_the_newest && !old.entry.is(Flag::Template) {
            self.memory.note_diverged(now);
        }
        was_the_newest.then(|| Base::edited(now.clone()))
    }

    pub(super) fn note_what_is_held(&mut self, before: &Manifest, offenders: &Offenders) {
        for Offender { entry, offence } in offenders.values() {
            let path = &entry.path;
            let stood =
                before.entries.get(path.as_str()).is_some_and(|old| old.blob() == entry.blob());
            let is_sealed =
                self.manifest.entries.get(path.as_str()).is_some_and(Entry::is_encrypted);
            if let (Offence::Content(reason), true) =
                (offence, stood && !self.stands(entry) && !is_sealed)
            {
                if self.manifest.entries.get(path.as_str()).is_none() {
                    self.memory.held.insert(path.clone(), reason.clone());
                }
                self.report.recorded.retain(|change| change.path != *path);
                self.report.note(path, self.workbench.held_back(path, reason));
            }
        }
    }
}
