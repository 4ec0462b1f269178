//! `status --untracked`: what lies beside the tracked files, and is not picked up by itself.

use std::{collections::BTreeSet, path::PathBuf};

use super::Garden;
use crate::{
    disk,
    garden::engine::{FileState, PathStatus, ReadSession},
    model::{ManifestPath, Result},
    worktree::{is_transient, scratch_of},
};

impl Garden {
    /// The untracked files in the folders that have a tracked one, at and beneath the paths. A new
    /// folder is listed as one path, but not in the root, which has so many.
    pub fn untracked(&self, paths: &[PathBuf]) -> Result<Vec<PathStatus>> {
        let session = ReadSession::begin(&self.workspace)?;
        let manifest = &session.state.manifest;
        let scope = self.workspace.scope(paths)?;
        let scanner = session.scanner();
        let walk = scanner.walk();
        let leaves = manifest
            .entries
            .iter()
            .filter(|it| !it.is_directory() && scanner.check_allowed(&it.path).is_ok());
        let folders: BTreeSet<&str> = leaves.map(|entry| entry.path.split().0).collect();
        let mut untracked = Vec::new();
        for spelled in folders {
            let (Ok(folder), Ok(place)) =
                (spelled.parse::<ManifestPath>(), scanner.guard().folder(spelled))
            else {
                continue;
            };
            // The new files of a mirror are in the ordinary status.
            if self.workspace.is_mirrored(manifest, &folder) || !place.is_dir() {
                continue;
            }
            for path in disk::list(&place)?.iter().flat_map(|name| folder.join(name)) {
                let Ok(place) = scanner.guard().locate(&path) else { continue };
                let Ok(kind) = place.symlink_metadata().map(|found| found.file_type()) else {
                    continue;
                };
                let is_listed =
                    (kind.is_file() || kind.is_symlink() || kind.is_dir() && !folder.is_root())
                        && scope.covers(&path)
                        && manifest.entries.within(path.as_str()).next().is_none()
                        && !self.workspace.is_mirrored(manifest, &path)
                        && !is_transient(&place)
                        && scratch_of(&path).is_none()
                        && walk.rules_for(&path, kind.is_dir())?.is_some();
                if is_listed {
                    untracked.push(PathStatus::new(path, FileState::Untracked));
                }
            }
        }
        untracked.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(untracked)
    }
}
