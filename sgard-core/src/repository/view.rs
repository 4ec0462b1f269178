//! A repository's files at one revision, for a daemon that serves them one by one.

use super::Repository;
use crate::{Entry, ManifestPath, Result, RevisionId, manifest::Manifest};

/// The files at one revision. Clones are cheap.
#[derive(Clone)]
pub struct View {
    pub(super) revision: Option<RevisionId>,
    pub(super) manifest: Manifest,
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

    /// Every entry, in the order of their paths.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.manifest.entries.iter()
    }
}
