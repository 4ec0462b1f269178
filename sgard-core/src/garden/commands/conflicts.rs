//! `conflicts`: the open conflicts, with their versions and who made them.

use std::{
    collections::{HashMap, HashSet},
    path::PathBuf,
};

use serde::Serialize;

use super::{
    Garden,
    diff::{diff_entries, side},
};
use crate::{
    garden::{content::Contents, workspace::Workspace},
    model::{
        Code, Conflict, Entry, Error, Manifest, ManifestPath, Result, Texts, Timestamp,
        manifest::settings::CONFLICTS,
        merge::{has_same_content, is_edited, merge_entry, text},
    },
    repository::State,
};

/// An open conflict, with both versions.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ConflictView {
    /// The path.
    pub path: ManifestPath,
    /// The version that lost, and why.
    #[serde(flatten)]
    pub conflict: Conflict,
    /// The version that stands, unless the path is no longer a tracked file.
    pub kept: Option<Entry>,
    /// The version that both sides edited, if there was one and it is known.
    pub base: Option<Entry>,
    /// The text that stands, if it is text.
    pub kept_content: Option<String>,
    /// The text that lost, if it is text.
    pub other_content: Option<String>,
    /// The base's text, if it is text and has not been purged.
    pub base_content: Option<String>,
    /// The machine that made the edit which won, if that is known.
    pub kept_machine: Option<String>,
    /// When it did.
    pub kept_time: Option<Timestamp>,
    /// The machine that made the edit which lost, if that is known.
    pub other_machine: Option<String>,
    /// When it did.
    pub other_time: Timestamp,
    /// What taking the other version would change, which is only what clashes.
    pub diff: String,
}

impl Garden {
    /// The open conflicts at and beneath the paths, or all of them.
    pub fn conflicts(&self, paths: &[PathBuf]) -> Result<Vec<ConflictView>> {
        self.seal_abandoned_drafts_if_possible();
        let state = self.workspace.state()?;
        let scope = self.workspace.scope(paths)?;
        let mut conflicts = state.manifest.conflicts();
        conflicts.retain(|conflict| scope.covers(&conflict.other.path));
        if conflicts.is_empty() {
            return Ok(Vec::new());
        }
        let contents = Contents::for_reading(&self.workspace)?;
        let versions = self.workspace.repository.versions(state.head)?;
        let opened = standing_when_opened(&self.workspace, &state)?;
        let text = |entry: &Entry| {
            let bytes = side(&contents, entry).ok()?.bytes.ok()?;
            text::is_text(&bytes).then(|| String::from_utf8_lossy(&bytes).into_owned())
        };
        let view = |conflict: Conflict| {
            let Conflict { other, origin, .. } = &conflict;
            let kept = state.manifest.entries.get(other.path.as_str());
            let base = versions.at(&other.path).find(|old| Some(old.updated) == origin.base);
            let (comparable, _) = with_later_edits(&contents, &opened, &state.manifest, &conflict)?;
            let diff = diff_entries(&contents, kept, Some(&comparable))?
                .map(|it| it.diff)
                .unwrap_or_default();
            Ok(ConflictView {
                path: other.path.clone(),
                kept: kept.cloned(),
                base: base.cloned(),
                kept_content: kept.and_then(text),
                other_content: text(other),
                base_content: base.and_then(text),
                // An earlier program recorded no origin, but history may tell.
                kept_machine: origin.kept.by.clone().or_else(|| versions.machine_of(kept?)),
                kept_time: origin.kept.at.or(kept.map(Entry::updated)),
                other_machine: origin.other.by.clone().or_else(|| versions.machine_of(other)),
                other_time: origin.other.at.unwrap_or(other.updated),
                diff: String::from_utf8_lossy(&diff).into_owned(),
                conflict,
            })
        };
        conflicts.into_iter().map(view).collect()
    }
}

pub(super) fn no_conflict(path: &ManifestPath) -> Error {
    Error::new(Code::NotFound, format!("{path} has no open conflict"), "`sg conflicts` lists them")
}

/// How the edits that were made since a conflict fit its other side.
#[derive(PartialEq, Eq)]
pub(super) enum LaterEdits {
    Fit,
    Clash,
}

/// A conflict's other side, with those edits of the standing version since then that do not clash
/// with it.
pub(super) fn with_later_edits(
    contents: &Contents,
    opened: &Opened,
    manifest: &Manifest,
    conflict: &Conflict,
) -> Result<(Entry, LaterEdits)> {
    let mut other = conflict.other.clone();
    let now = manifest.entries.get(other.path.as_str());
    let Some((then, now)) = opened.get(&conflict.id).cloned().zip(now) else {
        return Ok((other, LaterEdits::Fit));
    };
    let then = contents.moved(&then, &other.path)?.unwrap_or(then);
    if !is_edited(&then, now, contents)? {
        return Ok((other, LaterEdits::Fit));
    }
    // As the later edit, it stands wherever they clash.
    other.updated = now.updated.just_after();
    let merged = match merge_entry(Some(&then), &other, now, contents) {
        // It can be looked at, and chosen whole, with no trusted key.
        Err(error) if error.code().is_lack_of_key() => return Ok((other, LaterEdits::Clash)),
        merged => merged?,
    };
    Ok(match merged.conflict {
        None => (merged.entry, LaterEdits::Fit),
        Some(_) if has_same_content(&merged.entry, now) => (other, LaterEdits::Clash),
        Some(_) => (merged.entry, LaterEdits::Clash),
    })
}

/// By conflict: the entry that stood in the revision which first opened it.
pub(super) type Opened = HashMap<String, Entry>;

pub(super) fn standing_when_opened(workspace: &Workspace, state: &State) -> Result<Opened> {
    let repository = &workspace.repository;
    let mut unseen: HashSet<&str> = state.manifest.settings.keys(CONFLICTS).collect();
    let mut opened = Opened::new();
    for id in repository.revisions_since(state.head, &[])? {
        let changes = repository.revision(id)?.delta()?.settings;
        for change in changes.into_iter().filter(|it| it.section == CONFLICTS) {
            // The file may have had another name then.
            if let Some(path) =
                change.value.as_ref().and_then(|it| it.get("other")?.text_at("path"))
                && unseen.remove(change.key.as_str())
                && let Some(standing) = repository.manifest_at(id)?.entries.get(path)
            {
                opened.insert(change.key, standing.clone());
            }
        }
    }
    Ok(opened)
}
