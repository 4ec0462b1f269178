//! What a folder looks like before it is opened: empty, a repository, or one that is still arriving.
//!
//! Another machine may be writing between any two looks. It adds the id, then manifest.yaml, then
//! the history. So the signs are read in the opposite order: once a later part has been seen, an
//! earlier one that is not there is truly missing.

use std::{collections::BTreeSet, path::Path};

use super::{
    FolderStore,
    layout::{HEAD, MANIFEST_FILE, REVISIONS},
    tips,
};
use crate::{
    disk,
    model::{Manifest, Result, RevisionId, manifest::WrittenFor},
    platform::Stat,
    store::interface::{PlainFiles, Store},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Repository,
    /// A repository without its id, which a drive has yet to bring.
    Part,
    /// Nothing that would keep a repository from being made here.
    Vacant,
    /// Somebody's own files.
    Foreign,
}

impl FolderStore {
    pub(crate) fn contents(&self) -> Result<Contents> {
        let names = disk::list(&self.folder);
        if Self::shows_sharing(&self.folder) || Self::exists(&self.folder) {
            // The first look at the id only saves reading manifest.yaml.
            let is_whole = self.has_id() || self.is_the_go_programs() || self.has_id();
            return Ok(if is_whole { Contents::Repository } else { Contents::Part });
        }
        let is_vacant = !self.folder.is_file() && names?.iter().all(|name| Self::may_hold(name));
        Ok(if is_vacant { Contents::Vacant } else { Contents::Foreign })
    }

    pub(crate) fn has_history_but_no_id(&self) -> bool {
        self.shows_history() && !self.has_id()
    }

    pub(crate) fn exists(folder: &Path) -> bool {
        [MANIFEST_FILE, HEAD].iter().any(|name| folder.join(name).symlink_metadata().is_ok())
    }

    pub(crate) fn shows_sharing(folder: &Path) -> bool {
        tips::shows_sharing(folder)
    }

    /// Whether a folder that has this name in it may still become a repository: the name is a
    /// repository's own, or one that systems and drives leave everywhere.
    fn may_hold(name: &str) -> bool {
        let starts =
            [".gitignore", ".tmp-", ".manifest", ".DS_Store", "._", ".st", ".dropbox", ".sync"];
        let names = ["blobs", "revisions", "tmp", "id", "lock", "desktop.ini", "lost+found"];
        names.contains(&name) || starts.iter().any(|start| name.starts_with(start))
    }

    /// Whether any part of a history is here, or manifest.yaml names one. The id comes before those.
    fn shows_history(&self) -> bool {
        let mut text = self.manifest_text().ok().flatten().unwrap_or_default();
        self.folder.join(REVISIONS).exists()
            || WrittenFor::take_from(&mut text).is_some() && !self.is_under_git()
    }

    /// Whether it is the Go program's, which writes manifest.yaml and blobs, and no id or history.
    fn is_the_go_programs(&self) -> bool {
        let text = self.manifest_text().ok().flatten().unwrap_or_default();
        let has_entries = Manifest::from_yaml(&text).is_ok_and(|it| it.entries.len() > 0);
        has_entries && !self.shows_history()
    }

    /// A few cheap facts, of which one changes whenever there may be a new head.
    pub(crate) fn glance(&self) -> (BTreeSet<RevisionId>, Option<Stat>) {
        let heads = self.tips().unwrap_or_default().into_iter().chain(self.head().ok().flatten());
        (heads.collect(), Stat::of_path(&self.folder.join(MANIFEST_FILE)).ok())
    }
}
