//! Untracked files that an ignore file has hidden. When sgard changes, moves or deletes that file,
//! as on another machine's word, they stay out of their mirror until their own user adds them.

use std::collections::BTreeSet;

use super::scan::Scanner;
use crate::{
    model::{ManifestPath, Report, Result, Scope},
    worktree::{Walked, is_ignore_file},
};

/// What is hidden, and not kept out yet, in the mirrored folders where an ignore file is changing.
pub(super) fn hidden_near(
    scanner: &Scanner,
    changing: &[ManifestPath],
) -> Result<BTreeSet<ManifestPath>> {
    let mut area = Vec::new();
    for folder in changing.iter().filter(|path| is_ignore_file(path)).map(folder_of) {
        for mirror in scanner.workspace.mirrors(scanner.manifest) {
            if mirror.is_within(folder.as_str()) {
                area.push(mirror);
            } else if folder.is_within(mirror.as_str()) {
                area.push(folder.clone());
            }
        }
    }
    let mut hidden = hidden_in(scanner, area.into_iter().collect())?;
    hidden.retain(|path| !scanner.memory.kept_out.contains(path));
    Ok(hidden)
}

/// Those of the paths that a mirror would now pick up.
pub(super) fn uncovered_among(
    scanner: &Scanner,
    once_hidden: &BTreeSet<ManifestPath>,
) -> Result<BTreeSet<ManifestPath>> {
    let folders: BTreeSet<ManifestPath> = once_hidden.iter().map(folder_of).collect();
    let still_hidden = hidden_in(scanner, folders.into_iter().collect())?;
    let is_in_a_mirror = |path: &&ManifestPath| {
        scanner.workspace.is_mirrored(scanner.manifest, path) && scanner.workspace.has(path)
    };
    Ok(once_hidden.difference(&still_hidden).filter(is_in_a_mirror).cloned().collect())
}

pub(super) fn note_uncovered(report: &mut Report, paths: &BTreeSet<ManifestPath>) {
    for path in paths {
        let hint = format!("`sg add {}` tracks it", path.quoted());
        report.skip(path, "the rule that ignored it is gone, but it stays out", hint);
    }
}

fn hidden_in(scanner: &Scanner, area: Scope) -> Result<BTreeSet<ManifestPath>> {
    let Walked { ignored, ignored_by_git, .. } = scanner.walk_folders(&area)?;
    let is_untracked = |path: &ManifestPath| scanner.manifest.entries.get(path.as_str()).is_none();
    Ok(ignored.into_iter().chain(ignored_by_git).filter(is_untracked).collect())
}

fn folder_of(path: &ManifestPath) -> ManifestPath {
    path.split().0.parse().unwrap_or_else(|_| ManifestPath::root())
}
