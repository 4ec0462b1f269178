//! What takes the place of the unsent versions that must not leave. No edit is lost: the version is
//! encrypted, or it is kept sealed as an undo copy and its user is told. If the live file still has
//! it, that counts as an edit again.

use std::collections::{BTreeMap, BTreeSet};

use super::check::{BlockCause, BlockedVersion, BlockedVersions, Judge, VersionKey, key_of};
use crate::model::{
    BlobId, Entry, Manifest, ManifestPath, Renames, Result, RevisionId,
    manifest::settings::{CONFLICTS, DELETED, RELEASED},
};

/// What takes the place of each blocked version.
#[derive(Default)]
pub(super) struct Replacements {
    /// In an entry: the version encrypted, or else whatever the path had before.
    pub(super) in_entries: BTreeMap<VersionKey, Option<Entry>>,
    /// As a conflict's other side: the version encrypted, or else no conflict.
    in_conflicts: BTreeMap<VersionKey, Option<Entry>>,
}

impl Replacements {
    /// The blobs of the encrypted replacements.
    pub(super) fn blobs(&self) -> Vec<BlobId> {
        let sealed = self.in_entries.values().chain(self.in_conflicts.values()).flatten();
        sealed.filter_map(Entry::blob).collect()
    }

    pub(super) fn apply(&self, manifest: &mut Manifest, before: &Manifest) {
        let renames = Renames::between(before, manifest);
        let paths: BTreeSet<&ManifestPath> = self.in_entries.keys().map(|(path, _)| path).collect();
        for path in paths.into_iter().map(ManifestPath::as_str) {
            let Some(mut entry) = manifest.entries.get(path).cloned() else { continue };
            let Some(sealed) = key_of(&entry).and_then(|it| self.in_entries.get(&it)) else {
                continue;
            };
            let former =
                renames.former_of(&entry.path).and_then(|it| before.entries.get(it.as_str()));
            match (sealed, before.entries.get(path).or(former.filter(|it| !it.is_encrypted()))) {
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
        for conflict in manifest.conflicts() {
            let mut other = conflict.other.clone();
            let Some(sealed) = key_of(&other).and_then(|it| self.in_conflicts.get(&it)) else {
                continue;
            };
            manifest.settings.put(CONFLICTS, &conflict.id, None);
            if let Some(sealed) = sealed {
                other.take_content_of(sealed);
                conflict.replace_in(manifest, other);
            }
        }
    }
}

impl Judge<'_> {
    pub(super) fn replacements(
        &self,
        blocked: &BlockedVersions,
        sent: &[RevisionId],
    ) -> Result<Replacements> {
        let mut replacements = Replacements::default();
        // The paths whose current version cannot be replaced. Their older versions must stay too.
        let mut stuck = BTreeSet::new();
        for (key, BlockedVersion { entry, cause }) in blocked {
            let is_in_conflict = self.is_in_conflict(entry);
            let belongs_sealed = *cause == BlockCause::ReplacedKey
                || *cause == BlockCause::SecretPath
                    && (self.memory.is_encrypted(&entry.path) || self.is_current(entry));
            let needs_key = belongs_sealed
                || is_in_conflict && !matches!(cause, BlockCause::EditOfPurged | BlockCause::Gone);
            let sealed = if needs_key && self.contents.keyring.key_at_hand()?.is_some() {
                Some(self.contents.encrypted(entry)?)
            } else {
                None
            };
            let in_entry = sealed.clone().filter(|_| belongs_sealed);
            let is_irreplaceable = || {
                !self.is_live(entry)
                    || matches!(cause, BlockCause::Content(_))
                        && self.is_purged_as_sent(entry, sent)
            };
            if in_entry.is_none() && self.is_current(entry) && is_irreplaceable() {
                stuck.insert(&entry.path);
            }
            replacements.in_entries.insert(key.clone(), in_entry);
            if sealed.is_some() || !is_in_conflict {
                replacements.in_conflicts.insert(key.clone(), sealed);
            }
        }
        replacements.in_entries.retain(|(path, _), _| !stuck.contains(path));
        Ok(replacements)
    }

    /// Whether the version that the path would go back to has been purged.
    fn is_purged_as_sent(&self, Entry { path, .. }: &Entry, sent: &[RevisionId]) -> bool {
        let mut manifests =
            sent.iter().filter_map(|&id| self.workspace.repository.manifest_at(id).ok());
        manifests.any(|manifest| {
            manifest
                .entries
                .get(path.as_str())
                .is_some_and(|old| !self.contents.blobs.has_content(old))
        })
    }
}
