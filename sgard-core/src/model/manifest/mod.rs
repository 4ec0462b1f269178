//! A manifest: the whole tracked state at one revision. Copies are cheap and share their data.

mod conflict;
mod delta;
mod entry;
mod link;
mod pages;
mod renames;
pub(crate) mod settings;
#[cfg(test)]
pub(crate) mod tests;
mod written_for;
mod yaml_read;
mod yaml_write;

pub use self::{conflict::Conflict, entry::Entry};
pub(crate) use self::{
    conflict::{Made, Origin},
    delta::Delta,
    entry::{
        Content, Flag, IN_WORK_TREE, KEYED, Mode, NEVER, ONLY, PLAINTEXT_HASH, Version,
        key_named_in,
    },
    pages::Entries,
    renames::Renames,
    settings::{SettingChange, Settings},
    written_for::WrittenFor,
    yaml_read::REPAIR,
};
use super::{
    codec::{Put, Reader},
    error::{Error, Result},
    ids::{BlobId, Hash, sha256},
    limits,
    path::ManifestPath,
    time::Timestamp,
    value::Value,
};

/// The features in `requires` that this version can honour.
const KNOWN_FEATURES: [&str; 4] = [TEMPLATES, CREATE, MORE_LABELS, SHARED_DATA];
pub(crate) const TEMPLATES: &str = "templates";
/// Without it, a program would sync each machine's own file.
pub(crate) const CREATE: &str = "create";
/// Without it, a program would write a file on a machine that it is not for.
pub(crate) const MORE_LABELS: &str = "more_labels";
/// Without it, a program would render a template's fallbacks.
const SHARED_DATA: &str = "shared_data";

/// The fields that describe a manifest as a whole.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) created: Timestamp,
    pub(crate) updated: Timestamp,
    pub(crate) message: String,
}

impl Stamp {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_time(self.created);
        out.put_time(self.updated);
        out.put_text(&self.message);
    }

    fn decode(from: &mut Reader) -> Result<Self> {
        Ok(Self { created: from.time()?, updated: from.time()?, message: from.text()?.to_owned() })
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Manifest {
    pub(crate) stamp: Stamp,
    pub(crate) entries: Entries,
    pub(crate) settings: Settings,
}

impl Manifest {
    pub(crate) fn digest(&self) -> Hash {
        let mut bytes = b"sgard manifest 1\n".to_vec();
        self.stamp.encode(&mut bytes);
        bytes.extend(self.settings.digest());
        bytes.extend(self.entries.digest());
        sha256(&bytes)
    }

    /// Equal but for the stamp.
    pub(crate) fn same_contents(&self, other: &Self) -> bool {
        self.settings.changes_to(&other.settings).is_empty()
            && self.entries.differences(&other.entries).is_empty()
    }

    /// Refuses a manifest that this version must not store or act on.
    pub(crate) fn check(&self) -> Result<()> {
        limits::check("entries in the manifest", self.entries.len(), limits::ENTRIES)?;
        limits::check("bytes in the message", self.stamp.message.len(), limits::MESSAGE_BYTES)?;
        match self.settings.keys(settings::REQUIRES).find(|name| !KNOWN_FEATURES.contains(name)) {
            Some(name) => Err(Error::too_new(format!("the repository uses the feature {name:?}"))),
            None => Ok(()),
        }
    }

    /// Tracks an entry, which ends any deletion or release of its path.
    pub(crate) fn track(&mut self, entry: Entry) {
        self.settings.put(settings::DELETED, entry.path.as_str(), None);
        self.settings.put(settings::RELEASED, entry.path.as_str(), None);
        if !entry.attributes().is_empty() {
            let has_more_labels = entry.all_labels().any(|label| label.as_basic().is_none());
            for (is_used, feature) in [
                (entry.is(Flag::Template), TEMPLATES),
                (entry.is(Flag::Create), CREATE),
                (has_more_labels, MORE_LABELS),
            ] {
                if is_used {
                    self.settings.add_member(settings::REQUIRES, feature);
                }
            }
        }
        self.entries.insert(entry);
    }

    /// Whether the repository uses a feature, or ever has.
    pub(crate) fn requires(&self, feature: &str) -> bool {
        self.settings.has(settings::REQUIRES, feature)
    }

    /// Sets or removes a value that every machine's templates see.
    pub(crate) fn share(&mut self, name: &str, value: Option<Value>) {
        if value.is_some() {
            self.settings.add_member(settings::REQUIRES, SHARED_DATA);
        }
        self.settings.put(settings::DATA, name, value);
    }

    /// Removes an entry so that other machines remove their untouched copies too.
    pub(crate) fn delete(&mut self, path: &ManifestPath, when: Timestamp) {
        self.entries.remove(path.as_str());
        self.settings.put(settings::DELETED, path.as_str(), Some(Value::text(when)));
    }

    pub(crate) fn is_deleted(&self, path: &ManifestPath) -> bool {
        self.settings.has(settings::DELETED, path.as_str())
    }

    /// Whether the manifest knows the path as a folder, by an entry at it or beneath it.
    pub(crate) fn is_folder(&self, path: &ManifestPath) -> bool {
        match self.entries.get(path.as_str()) {
            Some(entry) => entry.is_directory(),
            None => self.entries.beneath(path.as_str()).next().is_some(),
        }
    }

    /// Whether a plain path in `exclude` covers this one.
    pub(crate) fn excludes(&self, path: &ManifestPath) -> bool {
        let excluded = self.settings.section(settings::EXCLUDE);
        !excluded.is_empty()
            && path.ancestors().chain([path.as_str()]).any(|path| excluded.contains_key(path))
    }

    /// Every blob that this state needs.
    pub(crate) fn blobs(&self) -> Vec<BlobId> {
        let mut blobs: Vec<BlobId> = self.entries.iter().filter_map(Entry::blob).collect();
        let values = self.settings.sections().values().flat_map(|fields| fields.values());
        for value in values {
            value.collect_blobs(&mut blobs);
        }
        blobs
    }

    pub(crate) fn to_snapshot(&self) -> Vec<u8> {
        let mut bytes = b"sgard snapshot 1\n".to_vec();
        self.stamp.encode(&mut bytes);
        self.settings.encode(&mut bytes);
        self.entries.encode(&mut bytes);
        bytes
    }

    pub(crate) fn from_snapshot(bytes: &[u8]) -> Result<Self> {
        let mut from = Reader::open(bytes, "snapshot")?;
        let stamp = Stamp::decode(&mut from)?;
        let settings = Settings::decode(&mut from)?;
        let entries = Entries::decode(&mut from)?;
        from.finish()?;
        Ok(Self { stamp, entries, settings })
    }
}
