//! Shows all that a changeset would change.

use std::collections::BTreeSet;

use super::{Changeset, REMOVAL_SECTIONS};
use crate::{
    model::{
        Action, Code, Entry, FileDiff, ManifestPath, PLAINTEXT_HASH, Result, RevisionId, Side,
        Value, limits,
    },
    repository::Repository,
};

/// A change that a patch does not show: to a hook, another setting, or a file's attribute.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct OtherChange {
    /// What changes, such as `hooks.3f2a` or `~/.rc: only`.
    pub subject: String,
    /// Its value before, as JSON, unless it is new.
    pub before: Option<String>,
    /// Its value after, unless it goes.
    pub after: Option<String>,
}

fn json(value: &Value) -> serde_json::Value {
    match value {
        Value::Null => serde_json::Value::Null,
        Value::Bool(flag) => (*flag).into(),
        Value::Int(number) => (*number).into(),
        Value::Float(bits) => f64::from_bits(*bits).into(),
        Value::Text(text) => text.as_str().into(),
        Value::List(items) => items.iter().map(json).collect(),
        Value::Map(fields) => {
            fields.iter().map(|(name, value)| (name.as_str(), json(value))).collect()
        }
    }
}

impl OtherChange {
    fn new(subject: String, before: Option<&Value>, after: Option<&Value>) -> Self {
        // A member of a set has no value of its own.
        let show = |value: &Value| {
            if *value == Value::Null { "true".into() } else { json(value).to_string() }
        };
        Self { subject, before: before.map(show), after: after.map(show) }
    }
}

impl Changeset {
    /// All that changes besides contents, modes and links.
    pub fn other_changes(&self) -> Vec<OtherChange> {
        let mut changes = Vec::new();
        let renames = self.renames();
        for (path, old, new) in self.entries() {
            let Some(new) = new else { continue };
            let old = old.or_else(|| self.base.entry(renames.former_of(path)?));
            let names: BTreeSet<&String> =
                old.into_iter().chain([new]).flat_map(|entry| entry.attributes().keys()).collect();
            for name in names.into_iter().filter(|name| *name != PLAINTEXT_HASH) {
                let before = old.and_then(|old| old.attributes().get(name));
                let after = new.attributes().get(name);
                if before != after {
                    changes.push(OtherChange::new(format!("{path}: {name}"), before, after));
                }
            }
        }
        let changed: BTreeSet<&str> = self.entries().map(|(path, ..)| path.as_str()).collect();
        for change in self.delta().settings {
            // That a path was deleted or untracked shows in its patch.
            let is_in_a_patch = REMOVAL_SECTIONS.contains(&change.section.as_str())
                && changed.contains(change.key.as_str());
            if !is_in_a_patch {
                let before = self.base.manifest.settings.get(&change.section, &change.key);
                changes.push(OtherChange::new(
                    format!("{}.{}", change.section, change.key),
                    before,
                    change.value.as_ref(),
                ));
            }
        }
        changes
    }
}

impl Repository {
    /// The changes that a stored revision made against its first parent.
    pub fn changeset_of(&self, revision: RevisionId) -> Result<Changeset> {
        Ok(Changeset {
            result: self.manifest_at(revision)?,
            ..Changeset::new(&self.view(self.revision(revision)?.first_parent())?)
        })
    }

    /// A patch for each path that changes.
    pub fn diffs(&self, changeset: &Changeset) -> Result<Vec<FileDiff>> {
        let diff = |(old, new): (Option<&Entry>, Option<&Entry>)| {
            let [from, path] = [&old.or(new)?.path, &new.or(old)?.path];
            if from == path && old.zip(new).is_some_and(|(old, new)| old.same_state(new)) {
                return None;
            }
            Some(self.diff_in(changeset, [from, path], old, new))
        };
        let pairs = changeset.renames().differences(&changeset.base.manifest, &changeset.result);
        pairs.into_iter().filter_map(diff).collect()
    }

    fn diff_in(
        &self,
        changeset: &Changeset,
        paths: [&ManifestPath; 2],
        old: Option<&Entry>,
        new: Option<&Entry>,
    ) -> Result<FileDiff> {
        let held = new.and_then(Entry::blob).and_then(|blob| changeset.contents.get(&blob));
        let before = old.map(|old| self.side(old, None)).transpose()?;
        let after = new.map(|new| self.side(new, held)).transpose()?;
        let mut diff = FileDiff::across(paths, before.as_ref(), after.as_ref());
        if new.is_none() && !changeset.result.is_deleted(&diff.path) {
            diff.action = Action::Untracked;
        }
        Ok(diff)
    }

    /// The patch between two stored versions of a file.
    pub fn diff_entries(&self, old: Option<&Entry>, new: &Entry) -> Result<FileDiff> {
        let before = old.map(|old| self.side(old, None)).transpose()?;
        Ok(FileDiff::between(&new.path, before.as_ref(), Some(&self.side(new, None)?)))
    }

    fn side(&self, entry: &Entry, held: Option<&Vec<u8>>) -> Result<Side> {
        let bytes = match (entry.blob(), held) {
            _ if entry.is_encrypted() => Err("encrypted".into()),
            (None, _) => Ok(entry.target().unwrap_or_default().into()),
            (_, Some(held)) => Ok(held.clone()),
            (Some(blob), None) => match self.read_blob(blob, limits::TEXT_BYTES) {
                Err(error) if matches!(error.code(), Code::TooLarge | Code::Purged) => {
                    Err(error.message().into())
                }
                read => Ok(read?),
            },
        };
        Ok(Side { version: entry.version.clone(), bytes })
    }
}
