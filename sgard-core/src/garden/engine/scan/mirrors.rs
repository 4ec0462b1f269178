//! The untracked files in mirrored folders.

use super::Scanner;
use crate::{
    model::{Code, Error, ManifestPath, Result, Scope, manifest::settings::RELEASED},
    worktree::{LeftOut, Walk, Walked, is_editors_scratch},
};

impl Scanner<'_> {
    /// Whether the path is untracked for no reason: it was neither removed on purpose, nor deleted
    /// while it was for other machines.
    pub(crate) fn is_stray(&self, path: &ManifestPath) -> bool {
        let released = self.manifest.settings.section(RELEASED);
        let is_released = || {
            let mut covering = path.ancestors().chain([path.as_str(), "~"]);
            !released.is_empty() && covering.any(|above| released.contains_key(above))
        };
        self.manifest.entries.get(path.as_str()).is_none()
            && !self.was_for_others(path)
            && !is_released()
    }

    /// Whether a stray path is to be picked up. A copy that waits to be deleted is not, and nor is
    /// an editor's scratch file.
    pub(crate) fn is_new(&self, path: &ManifestPath) -> bool {
        self.is_stray(path)
            && !(self.manifest.is_deleted(path) && self.bases.get(path.as_str()).is_some())
            && !is_editors_scratch(path.split().1)
    }

    pub(crate) fn walk_folders(&self, scope: &Scope) -> Result<Walked> {
        let walk = Walk::new(self.guard(), self.manifest);
        let mut all = Walked::default();
        let nested = |inner: &ManifestPath| {
            scope.paths().any(|outer| outer != inner && inner.is_within(outer.as_str()))
        };
        for folder in
            scope.paths().filter(|folder| !nested(folder) && self.check_allowed(folder).is_ok())
        {
            if self.guard().folder(folder.as_str()).is_ok_and(|place| place.is_dir()) {
                let walked = walk.beneath(folder)?;
                all.leaves.extend(walked.leaves);
                all.folders.extend(walked.folders);
                all.left_out.extend(walked.left_out);
            }
        }
        Ok(all)
    }

    /// The files that a checkpoint would pick up, and the folders that could not be read.
    pub(crate) fn new_in_mirrors(&self) -> Result<Walked> {
        let mirrors = self.workspace.mirrors(self.manifest);
        if mirrors.is_empty() {
            return Ok(Default::default());
        }
        let Walked { mut leaves, mut left_out, folders } =
            self.walk_folders(&mirrors.into_iter().collect())?;
        // Picking up a file would end the entries in its way, which takes an explicit `add`.
        let in_the_way = |path: &ManifestPath| {
            self.manifest.is_folder(path)
                || path.ancestors().any(|folder| {
                    self.manifest.entries.get(folder).is_some_and(|entry| !entry.is_directory())
                })
        };
        leaves.retain(|path| self.is_new(path));
        // Sockets and `.git` folders would otherwise be named at every checkpoint.
        left_out.retain(|it| !it.is_never_tracked);
        for path in leaves
            .extract_if(.., |path| in_the_way(path))
            .filter(|path| self.manifest.is_folder(path))
        {
            let hint =
                format!("`sg add {}` keeps it, and deletes the folder's entries", path.quoted());
            let error = Error::new(Code::Skipped, "it is a file where a tracked folder was", hint);
            left_out.push(LeftOut::trouble(path, error));
        }
        Ok(Walked { leaves, folders, left_out })
    }

    /// The folders in mirrors, for a watcher.
    pub(crate) fn mirrored_folders(&self) -> Result<Vec<ManifestPath>> {
        let mut mirrors = self.workspace.mirrors(self.manifest);
        mirrors.extend(self.walk_folders(&mirrors.iter().cloned().collect())?.folders);
        Ok(mirrors)
    }
}
