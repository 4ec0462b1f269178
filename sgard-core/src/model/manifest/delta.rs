//! The changes that turn one manifest into another, as a revision stores them.

use super::{
    Manifest, Stamp,
    entry::Entry,
    settings::{CONFLICTS, SettingChange},
};
use crate::model::{
    codec::{Put, Reader, malformed},
    error::Result,
    ids::BlobId,
    limits,
    path::ManifestPath,
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Delta {
    pub(crate) stamp: Stamp,
    /// Entries that are new or changed. Each of these lists is sorted.
    pub(crate) put: Vec<Entry>,
    pub(crate) removed: Vec<ManifestPath>,
    pub(crate) settings: Vec<SettingChange>,
}

impl Delta {
    pub(crate) fn between(old: &Manifest, new: &Manifest) -> Self {
        let mut put = Vec::new();
        let mut removed = Vec::new();
        for pair in old.entries.differences(&new.entries) {
            match pair {
                (_, Some(entry)) => put.push(entry.clone()),
                (Some(gone), None) => removed.push(gone.path.clone()),
                (None, None) => {}
            }
        }
        let settings = old.settings.changes_to(&new.settings);
        Self { stamp: new.stamp.clone(), put, removed, settings }
    }

    pub(crate) fn apply(self, manifest: &mut Manifest) {
        manifest.stamp = self.stamp;
        for path in self.removed {
            manifest.entries.remove(path.as_str());
        }
        for entry in self.put {
            manifest.entries.insert(entry);
        }
        for change in self.settings {
            manifest.settings.put(&change.section, &change.key, change.value);
        }
    }

    /// The versions that these changes bring in: as entries, or as a conflict's other side.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.put.iter().cloned().chain(self.set_aside())
    }

    /// The other sides of the conflicts that these changes record.
    pub(crate) fn set_aside(&self) -> impl Iterator<Item = Entry> {
        let conflicts = self.settings.iter().filter(|change| change.section == CONFLICTS);
        conflicts.filter_map(|change| Entry::from_value(change.value.as_ref()?.get("other")?))
    }

    /// The blobs that these changes bring in.
    pub(crate) fn blobs(&self) -> Vec<BlobId> {
        let mut blobs: Vec<BlobId> = self.put.iter().filter_map(Entry::blob).collect();
        let values = self.settings.iter().filter_map(|change| change.value.as_ref());
        for value in values {
            value.collect_blobs(&mut blobs);
        }
        blobs
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        self.stamp.encode(out);
        out.put_count(self.put.len());
        for entry in &self.put {
            entry.encode(out);
        }
        out.put_count(self.removed.len());
        for path in &self.removed {
            out.put_text(path.as_str());
        }
        out.put_count(self.settings.len());
        for change in &self.settings {
            change.encode(out);
        }
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        let mut from = Reader::new(bytes);
        let delta = Self {
            stamp: Stamp::decode(&mut from)?,
            put: list(&mut from, Entry::decode)?,
            removed: list(&mut from, |from| from.text()?.parse())?,
            settings: list(&mut from, SettingChange::decode)?,
        };
        from.finish()?;
        let sorted = delta.put.is_sorted_by(|a, b| a.path < b.path)
            && delta.removed.is_sorted_by(|a, b| a < b)
            && delta.settings.is_sorted_by(|a, b| (&a.section, &a.key) < (&b.section, &b.key));
        if sorted { Ok(delta) } else { Err(malformed("changes are out of order")) }
    }
}

fn list<T>(from: &mut Reader, item: fn(&mut Reader) -> Result<T>) -> Result<Vec<T>> {
    let count = from.count()?;
    limits::check("changes in a revision", count, limits::ENTRIES)?;
    (0..count).map(|_| item(from)).collect()
}
