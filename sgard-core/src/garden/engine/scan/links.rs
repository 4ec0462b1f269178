//! Links that mean something only on one machine, and links that have taken a folder's place.

use std::path::{Path, PathBuf};

use super::Scanner;
use crate::{
    disk,
    garden::workspace::absolute,
    model::{Content, Entry, ManifestPath},
    worktree::Found,
};

impl Scanner<'_> {
    /// Where a link at `place` leads, unless what is there syncs too.
    pub(crate) fn untracked_target(&self, place: &Path, content: &Content) -> Option<PathBuf> {
        let Content::Link(target) = content else { return None };
        let target = absolute(&self.workspace.context, &disk::parent_of(place).join(&**target));
        let syncs = self.workspace.manifest_path(&target).is_ok_and(|path| {
            self.manifest.entries.within(path.as_str()).next().is_some()
                || self.workspace.is_mirrored(self.manifest, &path)
        });
        (!syncs).then_some(target)
    }

    /// Where the entry leads, if writing it would put a link to nothing in a file's place.
    pub(crate) fn missing_target(&self, entry: &Entry, found: &Found) -> Option<PathBuf> {
        entry.target().and(found.stat()).filter(|stat| stat.is_file())?;
        let link = self.workspace.version_here(entry).content;
        self.untracked_target(&found.place, &link).filter(|target| !target.exists())
    }

    /// Those of the leaves that are links to another synced folder, where this machine had a
    /// tracked folder. If it never had the folder's files, it has not replaced them either.
    pub(crate) fn links_in_place_of_folders(&self, leaves: &[ManifestPath]) -> Vec<ManifestPath> {
        let had_its_files = |path: &ManifestPath| {
            let mut inside = self.manifest.entries.beneath(path.as_str());
            inside.any(|entry| self.bases.get(entry.path.as_str()).is_some())
        };
        let is_one = |path: &&ManifestPath| {
            self.manifest.is_folder(path)
                && self.guard().is_alias(path.as_str())
                && had_its_files(path)
        };
        leaves.iter().filter(is_one).cloned().collect()
    }
}
