//! Untracked files that an ignore file has hidden. When sgard changes, moves or deletes that file,
//! as on another machine's word, they stay out of their mirror until their own user adds them.

use std::collections::BTreeSet;

use super::session::Session;
use crate::{
    model::{ManifestPath, Result, Scope},
    worktree::{Walked, is_ignore_file},
};

/// Keeps out all that these paths hide, before they change, so that a crash uncovers nothing.
pub(super) fn keep_out_what_they_hide(
    session: &mut Session,
    changing: &[ManifestPath],
) -> Result<()> {
    let mut hidden = hidden_near(session, changing)?;
    hidden.retain(|path| !session.local.memory.kept_out.contains(path));
    session.local.memory.kept_out.extend(hidden.iter().cloned());
    session.may_be_uncovered.extend(hidden);
    Ok(())
}

/// Once the files have changed, leaves to the rules what they still hide, and names the rest.
pub(super) fn name_uncovered(session: &mut Session) -> Result<()> {
    let candidates = std::mem::take(&mut session.may_be_uncovered);
    let folders = candidates.iter().map(folder_of).collect::<BTreeSet<_>>();
    let still_hidden = hidden_in(session, folders.into_iter().collect())?;
    for path in candidates {
        let is_mirrored = session.workspace.is_mirrored(&session.transaction.manifest, &path);
        if still_hidden.contains(&path) || !is_mirrored || !session.workspace.has(&path) {
            session.local.memory.kept_out.remove(&path);
        } else {
            let hint = format!("`sg add {}` tracks it", path.quoted());
            session.report.skip(path, "the rule that ignored it is gone, but it stays out", hint);
        }
    }
    Ok(())
}

/// What is hidden in the mirrored parts of the folders that have one of these ignore files.
fn hidden_near(session: &Session, paths: &[ManifestPath]) -> Result<BTreeSet<ManifestPath>> {
    let ignore_files = paths.iter().filter(|path| is_ignore_file(path));
    let mut area = Vec::new();
    for folder in ignore_files.map(folder_of) {
        for mirror in session.workspace.mirrors(&session.transaction.manifest) {
            if mirror.is_within(folder.as_str()) {
                area.push(mirror);
            } else if folder.is_within(mirror.as_str()) {
                area.push(folder.clone());
            }
        }
    }
    hidden_in(session, area.into_iter().collect())
}

fn hidden_in(session: &Session, area: Scope) -> Result<BTreeSet<ManifestPath>> {
    if area.paths().next().is_none() {
        return Ok(BTreeSet::new());
    }
    let Walked { ignored, ignored_by_git, .. } = session.scanner().walk_folders(&area)?;
    let is_untracked =
        |path: &ManifestPath| session.transaction.manifest.entries.get(path.as_str()).is_none();
    Ok(ignored.into_iter().chain(ignored_by_git).filter(is_untracked).collect())
}

fn folder_of(path: &ManifestPath) -> ManifestPath {
    path.split().0.parse().unwrap_or_else(|_| ManifestPath::root())
}
