//! The untracked files in mirrored folders.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use super::{Moved, Scanner};
use crate::{
    machine::Base,
    model::{Code, Error, ManifestPath, Result, Scope, manifest::settings::RELEASED},
    worktree::{LeftOut, Walk, Walked, is_spelled_so},
};

impl Scanner<'_> {
    /// Whether the path is untracked for no reason: it was not removed on purpose, deleted while it was
    /// for other machines, or hidden by a rule that has gone.
    pub(crate) fn is_stray(&self, path: &ManifestPath) -> bool {
        let released = self.manifest.settings.section(RELEASED);
        let is_released = || {
            let mut covering = path.ancestors().chain([path.as_str(), "~"]);
            !released.is_empty() && covering.any(|above| released.contains_key(above))
        };

        self.manifest.entries.get(path.as_str()).is_none()
            && !self.was_for_others(path)
            && !is_released()
            && !self.memory.keeps_out(path)
            && !self.is_moving(path)
    }

    /// Whether a stray path is to be picked up. A copy that waits to be deleted is not.
    pub(crate) fn is_new(&self, path: &ManifestPath) -> bool {
        self.is_stray(path)
            && !(self.manifest.is_deleted(path) && self.bases.get(path.as_str()).is_some())
            && self
                .plan
                .is_none_or(|plan| !plan.unrecorded.contains(path) && !plan.leaving.contains(path))
            && !self.is_spelled_otherwise(path)
    }

    /// Whether it is a tracked file that this disk lists in a spelling which nobody chose: in another
    /// Unicode form, or in a folder that the repository has in two cases.
    fn is_spelled_otherwise(&self, path: &ManifestPath) -> bool {
        let (folder, name) = path.split();
        let composed: String = path.as_str().nfc().collect();
        let mut twins = self
            .folders_by_case()
            .get(&folder.to_lowercase())
            .into_iter()
            .flatten()
            .filter(|other| *other != folder)
            .map(|other| format!("{other}/{name}"))
            .chain((composed != path.as_str()).then_some(composed));
        twins.any(|twin| {
            let is_this_file = |twin: ManifestPath| {
                self.workspace.place(&twin).is_ok_and(|place| {
                    place.symlink_metadata().is_ok()
                        && !place.ancestors().take(twin.ancestors().count() + 1).all(is_spelled_so)
                })
            };
            self.manifest.entries.get(&twin).is_some() && twin.parse().is_ok_and(is_this_file)
        })
    }

    /// The tracked folders that differ only in case, by their lower-case spelling.
    fn folders_by_case(&self) -> &HashMap<String, Vec<String>> {
        self.folders_by_case.get_or_init(|| {
            let folders: HashSet<&str> =
                self.manifest.entries.iter().map(|it| it.path.split().0).collect();
            let mut by_case: HashMap<String, Vec<String>> = HashMap::new();
            for folder in folders {
                by_case.entry(folder.to_lowercase()).or_default().push(folder.into());
            }
            by_case.retain(|_, spellings| spellings.len() > 1);
            by_case
        })
    }

    /// Whether picking up the file would end the entries in its way, which takes an explicit `add`.
    pub(super) fn is_in_the_way(&self, path: &ManifestPath) -> bool {
        let is_a_leaf =
            |folder| self.manifest.entries.get(folder).is_some_and(|entry| !entry.is_directory());
        self.manifest.is_folder(path) || path.ancestors().any(is_a_leaf)
    }

    /// Whether a file that the repository has changed or dropped is gone from here.
    pub(crate) fn lacks_a_changed_file(&self) -> bool {
        self.bases.iter().map(Base::path).any(|path| self.has_moved_on(path) && self.is_gone(path))
    }

    pub(crate) fn walk(&self) -> Walk<'_> {
        let mut walk = Walk::new(self.guard(), self.manifest, &self.workspace.context);
        // A .gitignore that the repository has moved or dropped holds for as long as it is here.
        walk.git.learn_from(self.guard(), self.bases.iter().map(|base| &base.entry));
        walk
    }

    pub(crate) fn walk_folders(&self, scope: &Scope) -> Result<Walked> {
        if scope.paths().next().is_none() {
            return Ok(Walked::default());
        }
        let walk = self.walk();
        let mut all = Walked::default();
        let nested = |inner: &ManifestPath| {
            scope.paths().any(|outer| outer != inner && inner.is_within(outer.as_str()))
        };
        for folder in
            scope.paths().filter(|folder| !nested(folder) && self.check_allowed(folder).is_ok())
        {
            if self.guard().folder(folder.as_str()).is_ok_and(|place| place.is_dir()) {
                all.extend(walk.beneath(folder)?);
            }
        }
        Ok(all)
    }

    /// The files that a checkpoint would pick up, and those of them that it would take for moved ones.
    pub(crate) fn new_in_mirrors(&self) -> Result<(Walked, Moved)> {
        let mirrors: Scope = self.workspace.mirrors(self.manifest).into_iter().collect();
        let walked = self.walk_folders(&mirrors)?;
        let moved = self.find_moved(&walked.leaves, &mirrors)?;
        Ok((self.only_new(walked), moved))
    }

    /// What a checkpoint picks up of a walk, and the troubles that it names.
    pub(crate) fn only_new(&self, mut walked: Walked) -> Walked {
        let Walked { leaves, left_out, .. } = &mut walked;
        leaves.retain(|path| self.is_new(path));
        // Sockets and `.git` folders would otherwise be named at every checkpoint.
        left_out.retain(|it| !it.is_never_tracked);
        for path in leaves
            .extract_if(.., |path| self.is_in_the_way(path))
            .filter(|path| self.manifest.is_folder(path))
        {
            let hint =
                format!("`sg add {}` keeps it, and deletes the folder's entries", path.quoted());
            let error = Error::new(Code::Skipped, "it is a file where a tracked folder was", hint);
            left_out.push(LeftOut::trouble(path, error));
        }
        walked
    }

    /// The folders in mirrors, for a watcher.
    pub(crate) fn mirrored_folders(&self) -> Result<Vec<ManifestPath>> {
        let mut mirrors = self.workspace.mirrors(self.manifest);
        mirrors.extend(self.walk_folders(&mirrors.iter().cloned().collect())?.folders);
        Ok(mirrors)
    }
}
