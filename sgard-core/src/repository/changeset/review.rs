//! Shows all that a changeset would change.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use super::{Changeset, REMOVAL_SECTIONS, has_too_many_lines};
use crate::{
    model::{
        Action, Code, Entry, FileDiff, ManifestPath, PLAINTEXT_HASH, Result, RevisionId, Side,
        Value, limits,
    },
    repository::{
        Repository, View,
        purge::{PurgeOf, paths_purged_between},
    },
};

const TOO_MUCH: &str = "too large to show";

/// What is left for the patches of one answer.
struct Room {
    bytes: usize,
    deadline: Instant,
}

impl Room {
    fn new() -> Self {
        Self {
            bytes: limits::REVIEW_PATCH_BYTES,
            deadline: Instant::now() + Duration::from_secs(10),
        }
    }
}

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

    /// A patch for each path that changes. Once there is too much to show, the rest are only named.
    pub fn diffs(&self, changeset: &Changeset) -> Result<Vec<FileDiff>> {
        let mut room = Room::new();
        let mut diffs = Vec::new();
        for (old, new) in
            changeset.renames().differences(&changeset.base.manifest, &changeset.result)
        {
            let Some((first, last)) = old.or(new).zip(new.or(old)) else { continue };
            if first.path == last.path && old.zip(new).is_some_and(|(old, new)| old.same_state(new))
            {
                continue;
            }
            let held = new.and_then(Entry::blob).and_then(|blob| changeset.contents.get(&blob));
            let mut diff =
                self.diff_within(&mut room, [&first.path, &last.path], old, new, held)?;
            if new.is_none() && !changeset.result.is_deleted(&diff.path) {
                diff.action = Action::Untracked;
            }
            diffs.push(diff);
        }
        Ok(diffs)
    }

    /// The patch between two stored versions of a file, unless it is too much to show.
    pub fn diff_entries(&self, old: Option<&Entry>, new: &Entry) -> Result<FileDiff> {
        self.diff_within(&mut Room::new(), [&new.path; 2], old, Some(new), None)
    }

    /// `held` is the new content, if it is not stored yet.
    fn diff_within(
        &self,
        room: &mut Room,
        paths: [&ManifestPath; 2],
        old: Option<&Entry>,
        new: Option<&Entry>,
        held: Option<&Vec<u8>>,
    ) -> Result<FileDiff> {
        if Instant::now() < room.deadline {
            let before = old.map(|old| self.side(old, None)).transpose()?;
            let after = new.map(|new| self.side(new, held)).transpose()?;
            let diff = FileDiff::across(paths, before.as_ref(), after.as_ref());
            if let Some(left) = room.bytes.checked_sub(diff.diff.len()) {
                room.bytes = left;
                return Ok(diff);
            }
        }
        let unshown =
            |entry: &Entry| Side { version: entry.version.clone(), bytes: Err(TOO_MUCH.into()) };
        Ok(FileDiff::across(paths, old.map(unshown).as_ref(), new.map(unshown).as_ref()))
    }

    /// Whether a path that it changes, or content that it has, was purged between its base and
    /// `head`. It may then hold what the purge was to remove.
    pub fn is_purged(&self, changeset: &Changeset, head: &View) -> Result<bool> {
        let [base, head] = [&changeset.base.manifest, &head.manifest];
        let named = paths_purged_between(base, head);
        let purges = self.purges_between(base, head, Some(PurgeOf::Paths))?;
        Ok(changeset.entries().any(|(path, old, new)| {
            let mut blobs = old.into_iter().chain(new).filter_map(Entry::blob);
            named.as_ref().is_some_and(|named| named.covers(path))
                || blobs.any(|blob| purges.covers(blob))
        }))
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
        let bytes = bytes.and_then(|bytes| {
            if has_too_many_lines(&bytes) { Err(TOO_MUCH.into()) } else { Ok(bytes) }
        });
        Ok(Side { version: entry.version.clone(), bytes })
    }
}
