//! Reads history for people: names revisions, and says what each changed.

use serde::Serialize;
use std::collections::BTreeSet;

use super::{Repository, renames::FormerNames};
use crate::model::{
    Action, Code, Entry, Error, Manifest, ManifestPath, PathChange, Renames, Result, Revision,
    RevisionId, RevisionInfo, Scope,
};

/// A revision, with the paths that it changed against its first parent.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LogEntry {
    /// What the revision says about itself.
    #[serde(flatten)]
    pub revision: RevisionInfo,
    /// The paths, in order.
    pub changes: Vec<PathChange>,
}

pub(crate) fn changes_between(old: &Manifest, new: &Manifest) -> Vec<PathChange> {
    let change = |pair: (Option<&Entry>, Option<&Entry>)| {
        let (entry, action) = match pair {
            (None, entry) => (entry?, Action::Added),
            (Some(old), Some(new)) if old.path != new.path => {
                return Some(PathChange::renamed(old.path.clone(), new.path.clone()));
            }
            (Some(entry), Some(_)) => (entry, Action::Updated),
            (Some(entry), None) if new.is_deleted(&entry.path) => (entry, Action::Deleted),
            (Some(entry), None) => (entry, Action::Untracked),
        };
        Some(PathChange::new(entry.path.clone(), action))
    };
    Renames::between(old, new).differences(old, new).into_iter().filter_map(change).collect()
}

impl Repository {
    /// Reads `HEAD` or four or more digits of an id, followed by any `~N` and `^` steps back.
    pub(crate) fn find_revision(&self, head: Option<RevisionId>, text: &str) -> Result<RevisionId> {
        let unknown = || {
            Error::new(
                Code::NotFound,
                format!("there is no revision \"{text:.80}\""),
                "`sg log` lists them",
            )
        };
        let (name, mut steps) = text.split_at(text.find(['~', '^']).unwrap_or(text.len()));
        let mut id = if name.eq_ignore_ascii_case("head") || name == "@" {
            head.ok_or_else(unknown)?
        } else if name.len() >= 4 && name.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            let prefix = name.to_ascii_lowercase();
            let mut found = self.revisions_since(head, &[])?;
            found.retain(|id| id.to_string().starts_with(&prefix));
            if found.len() > 1 {
                return Err(Error::invalid(
                    format!("{} revisions start with {name}", found.len()),
                    "give more digits",
                ));
            }
            found.pop().ok_or_else(unknown)?
        } else {
            return Err(unknown());
        };
        while let Some(rest) = steps.strip_prefix(['~', '^']) {
            let (digits, rest) = rest.split_at(rest.find(['~', '^']).unwrap_or(rest.len()));
            let number: usize =
                if digits.is_empty() { 1 } else { digits.parse().map_err(|_| unknown())? };
            // As in git: `~N` takes the first parent N times, `^N` the Nth parent, and `^0` stays.
            let (times, parent) = if steps.starts_with('~') {
                (number, 0)
            } else {
                (number.min(1), number.saturating_sub(1))
            };
            for _ in 0..times {
                id = *self.node(id)?.parents.get(parent).ok_or_else(unknown)?;
            }
            steps = rest;
        }
        Ok(id)
    }

    /// History from `head`, newest first. With a scope, only the revisions that change its files, under whatever names.
    pub(crate) fn log(
        &self,
        head: Option<RevisionId>,
        scope: Option<&Scope>,
        limit: usize,
    ) -> Result<Vec<LogEntry>> {
        let former = scope.map(|scope| self.former_names(head, scope)).transpose()?;
        let mut chosen = Vec::new();
        for revision in self.history(head)? {
            if chosen.len() == limit {
                break;
            }
            let revision = revision?;
            let touched = match scope.zip(former.as_ref()) {
                Some((scope, former)) => Some(paths_touched(&revision, scope, former)?),
                None => None,
            };
            if touched.as_ref().is_none_or(|touched| !touched.is_empty()) {
                chosen.push((revision.id(), touched));
            }
        }
        // Oldest first, so that each manifest is one step from the one before.
        let mut entries = Vec::new();
        for (id, touched) in chosen.into_iter().rev() {
            let mut entry = self.describe(id)?;
            if let Some(touched) = touched {
                entry.changes.retain(|change| change.paths().any(|path| touched.contains(path)));
            }
            entries.push(entry);
        }
        entries.reverse();
        Ok(entries)
    }

    pub(crate) fn describe(&self, id: RevisionId) -> Result<LogEntry> {
        let revision = self.revision(id)?;
        let before = self.manifest_or_empty(revision.first_parent())?;
        Ok(LogEntry {
            revision: revision.info.clone(),
            changes: changes_between(&before, &self.manifest_at(id)?),
        })
    }
}

fn paths_touched(
    revision: &Revision,
    scope: &Scope,
    former: &FormerNames,
) -> Result<BTreeSet<ManifestPath>> {
    let delta = revision.delta()?;
    let mut touched = BTreeSet::new();
    for path in delta.put.iter().map(|entry| &entry.path).chain(&delta.removed) {
        if scope.covers(path) || former.has(path, revision.id())? {
            touched.insert(path.clone());
        }
    }
    Ok(touched)
}
