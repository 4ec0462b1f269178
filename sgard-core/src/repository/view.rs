//! A repository's files at one revision, for a daemon that serves them one by one.

use super::Repository;
use crate::model::{Entry, Manifest, ManifestPath, Result, RevisionId, manifest::settings::PURGES};

/// The files at one revision. Clones are cheap.
#[derive(Clone)]
pub struct View {
    pub(crate) revision: Option<RevisionId>,
    pub(crate) manifest: Manifest,
}

impl Repository {
    /// The files at a stored revision. With none, there are none.
    pub fn view(&self, revision: Option<RevisionId>) -> Result<View> {
        Ok(View { revision, manifest: self.manifest_or_empty(revision)? })
    }
}

impl View {
    /// The revision that it shows.
    pub fn revision(&self) -> Option<RevisionId> {
        self.revision
    }

    /// What is tracked at a path.
    pub fn entry(&self, path: &ManifestPath) -> Option<&Entry> {
        self.manifest.entries.get(path.as_str())
    }

    /// Each entry that differs in `later`, as it is here and as it is there.
    pub fn differences<'a>(
        &'a self,
        later: &'a Self,
    ) -> Vec<(Option<&'a Entry>, Option<&'a Entry>)> {
        self.manifest.entries.differences(&later.manifest.entries)
    }

    /// The versions that have lost a conflict which is still open.
    pub fn set_aside(&self) -> Vec<Entry> {
        self.manifest.conflicts().into_iter().map(|conflict| conflict.other).collect()
    }

    /// How many purges there have been. What was worked out from old content holds until it rises.
    pub fn purges(&self) -> usize {
        self.manifest.settings.section(PURGES).len()
    }
}
