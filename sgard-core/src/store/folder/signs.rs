//! What a folder looks like before it is opened: empty, a repository, or one that is still arriving.

use std::{collections::BTreeSet, path::Path};

use super::{
    FolderStore,
    layout::{HEAD, MANIFEST_FILE},
    tips,
};
use crate::{
    model::{Manifest, RevisionId, manifest::WrittenFor},
    platform::Stat,
    store::interface::{PlainFiles, Store},
};

impl FolderStore {
    pub(crate) fn exists(folder: &Path) -> bool {
        [MANIFEST_FILE, HEAD].iter().any(|name| folder.join(name).symlink_metadata().is_ok())
    }

    pub(crate) fn shows_sharing(folder: &Path) -> bool {
        tips::shows_sharing(folder)
    }

    /// Whether a folder that has this name in it may still become a repository: the name is a
    /// repository's own, or one that systems and drives leave everywhere.
    pub(crate) fn may_hold(name: &str) -> bool {
        let starts =
            [".gitignore", ".tmp-", ".manifest", ".DS_Store", "._", ".st", ".dropbox", ".sync"];
        let names = ["blobs", "revisions", "tmp", "id", "lock", "desktop.ini", "lost+found"];
        names.contains(&name) || starts.iter().any(|start| name.starts_with(start))
    }

    /// Whether any part of a history is here, or manifest.yaml names one. The id comes before those.
    pub(crate) fn shows_history(&self) -> bool {
        let mut text = self.manifest_text().ok().flatten().unwrap_or_default();
        self.folder.join("revisions").exists()
            || WrittenFor::take_from(&mut text).is_some() && !self.is_under_git()
    }

    /// Whether it is the Go program's, which writes manifest.yaml and blobs, and no id or history.
    pub(crate) fn is_the_go_programs(&self) -> bool {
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
