//! Everything in a manifest besides its entries, as keys in sections, so that it merges key by
//! key whether or not this version knows what a section means.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, OnceLock},
};

use crate::model::{
    codec::{Put, Reader, malformed},
    error::Result,
    ids::{Hash, sha256},
    value::{Fields, Value, decode_fields, encode_fields},
};

/// Top-level keys of manifest.yaml whose value is not a mapping.
pub(crate) const LOOSE: &str = "";
/// Paths and patterns that are never picked up.
pub(crate) const EXCLUDE: &str = "exclude";
/// Folders whose new files a checkpoint picks up.
pub(crate) const MIRRORS: &str = "mirrors";
/// Paths in a mirrored folder that were removed, and must not be picked up again.
pub(crate) const RELEASED: &str = "released";
/// Features that a program must know before it touches the repository.
pub(crate) const REQUIRES: &str = "requires";
/// Paths that were deleted rather than untracked, each with the time.
pub(crate) const DELETED: &str = "deleted";
/// Mirrored folders whose new files are encrypted.
pub(crate) const ENCRYPTED_MIRRORS: &str = "encrypted_mirrors";
/// Entries of the Go program whose name or target is not UTF-8, by their escaped name.
pub(crate) const UNUSABLE_ENTRIES: &str = "unusable_entries";
pub(crate) const HOOKS: &str = "hooks";
/// The values that every machine's templates see, by dotted name.
pub(crate) const DATA: &str = "data";
/// What an import took over, by which other machines recognise that tool's links and settings.
pub(crate) const IMPORTED: &str = "imported";
pub(crate) const DATA_KEYS: &str = "data_keys";
pub(crate) const CONFLICTS: &str = "conflicts";
pub(crate) const PURGES: &str = "purges";
pub(crate) const ENCRYPTION: &str = "encryption";
/// Shown inside `encryption` as `kek_slots`, but merged slot by slot.
pub(crate) const KEY_SLOTS: &str = "encryption.kek_slots";

/// Sections that manifest.yaml shows as a list of their keys. Their values are all null.
pub(crate) const SETS: [&str; 5] = [EXCLUDE, MIRRORS, ENCRYPTED_MIRRORS, RELEASED, REQUIRES];
const FIXED_KEYS: [&str; 5] = ["version", "created", "updated", "message", "files"];

#[derive(Debug, Clone, Default)]
struct Sections {
    /// No section is empty.
    by_name: BTreeMap<String, Fields>,
    digest: OnceLock<Hash>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings(Arc<Sections>);

/// One key's new value; `None` removes it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SettingChange {
    pub(crate) section: String,
    pub(crate) key: String,
    pub(crate) value: Option<Value>,
}

static EMPTY: Fields = Fields::new();

impl Settings {
    pub(crate) fn sections(&self) -> &BTreeMap<String, Fields> {
        &self.0.by_name
    }

    pub(crate) fn section(&self, name: &str) -> &Fields {
        self.0.by_name.get(name).unwrap_or(&EMPTY)
    }

    pub(crate) fn keys(&self, section: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.section(section).keys().map(String::as_str)
    }

    pub(crate) fn get(&self, section: &str, key: &str) -> Option<&Value> {
        self.section(section).get(key)
    }

    pub(crate) fn has(&self, section: &str, key: &str) -> bool {
        self.get(section, key).is_some()
    }

    pub(crate) fn has_encryption(&self) -> bool {
        self.has(ENCRYPTION, "algorithm")
    }

    pub(crate) fn put(&mut self, section: &str, key: &str, value: Option<Value>) {
        if self.get(section, key) == value.as_ref() {
            return;
        }
        let sections = Arc::make_mut(&mut self.0);
        sections.digest.take();
        let fields = sections.by_name.entry(section.to_owned()).or_default();
        match value {
            Some(value) => fields.insert(key.to_owned(), value),
            None => fields.remove(key),
        };
        if fields.is_empty() {
            sections.by_name.remove(section);
        }
    }

    /// For a section that is a list, such as `exclude`.
    pub(crate) fn add_member(&mut self, section: &str, member: &str) {
        self.put(section, member, Some(Value::Null));
    }

    pub(crate) fn remove_member(&mut self, section: &str, member: &str) {
        self.put(section, member, None);
    }

    /// What turns these settings into `other`, in order.
    pub(crate) fn changes_to(&self, other: &Self) -> Vec<SettingChange> {
        if Arc::ptr_eq(&self.0, &other.0) {
            return Vec::new();
        }
        let mut changed = BTreeSet::new();
        for (section, fields) in self.sections().iter().chain(other.sections()) {
            let differs = |key: &&String| self.get(section, key) != other.get(section, key);
            changed.extend(fields.keys().filter(differs).map(|key| (section, key)));
        }
        let change = |(section, key): (&String, &String)| SettingChange {
            section: section.clone(),
            key: key.clone(),
            value: other.get(section, key).cloned(),
        };
        changed.into_iter().map(change).collect()
    }

    pub(crate) fn digest(&self) -> &Hash {
        self.0.digest.get_or_init(|| {
            let mut bytes = Vec::new();
            self.encode(&mut bytes);
            sha256(&bytes)
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_count(self.sections().len());
        for (name, fields) in self.sections() {
            out.put_text(name);
            encode_fields(fields, out);
        }
    }

    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        let mut by_name = BTreeMap::new();
        for _ in 0..from.count()? {
            let name = from.text()?.to_owned();
            by_name.insert(name, decode_fields(from)?);
        }
        Ok(Self(Arc::new(Sections { by_name, digest: OnceLock::new() })))
    }
}

impl SettingChange {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_text(&self.section);
        out.put_text(&self.key);
        out.push(self.value.is_some().into());
        if let Some(value) = &self.value {
            value.encode(out);
        }
    }

    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        let section = from.text()?.to_owned();
        let key = from.text()?.to_owned();
        let value = if from.flag()? { Some(Value::decode(from)?) } else { None };
        // Refuse a setting that manifest.yaml could not show, because its place there is taken or
        // holds no value.
        let misplaced = match section.as_str() {
            LOOSE => FIXED_KEYS.contains(&key.as_str()) || SETS.contains(&key.as_str()),
            name if SETS.contains(&name) => {
                value.as_ref().is_some_and(|value| *value != Value::Null)
            }
            ENCRYPTION => key == "kek_slots",
            name => FIXED_KEYS.contains(&name),
        };
        if misplaced {
            return Err(malformed("a setting has a reserved name"));
        }
        Ok(Self { section, key, value })
    }
}
