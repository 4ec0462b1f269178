//! The words in which `status` says how a path stands.

use serde::Serialize;

use crate::model::{Error, ManifestPath};

/// How a path on disk stands against its base and the repository.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FileState {
    /// The same as in the repository.
    Ok,
    /// Edited here.
    Modified,
    /// In a mirrored folder, and not yet tracked.
    New,
    /// Untouched, while the repository has moved on.
    Outdated,
    /// Different, and this machine has no base for it.
    Diverged,
    /// Gone.
    Missing,
    /// Changed in a way that a checkpoint does not record.
    Drifted,
    /// It could not be read.
    Unreadable,
    /// Not meant for this machine, or not to be touched.
    Skipped,
    /// In a mirrored folder, and moved here from a tracked path.
    Renamed,
    /// Beside a tracked file, and not tracked itself. Only `Garden::untracked` lists these.
    Untracked,
}

impl FileState {
    /// The word for it, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Modified => "modified",
            Self::New => "new",
            Self::Outdated => "outdated",
            Self::Diverged => "diverged",
            Self::Missing => "missing",
            Self::Drifted => "drifted",
            Self::Unreadable => "unreadable",
            Self::Skipped => "skipped",
            Self::Renamed => "renamed",
            Self::Untracked => "untracked",
        }
    }
}

/// One path's state.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PathStatus {
    /// The path.
    pub path: ManifestPath,
    /// How it stands.
    pub state: FileState,
    /// Where it was, if it is renamed; or where it still is, if another machine has renamed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<ManifestPath>,
    /// Whether it has an open conflict.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub conflict: bool,
    /// Why it is skipped or unreadable, unless it is simply meant for other machines.
    #[serde(skip)]
    pub reason: Option<Error>,
}

impl PathStatus {
    /// Its path, and the one that it is moving from.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &ManifestPath> {
        [&self.path].into_iter().chain(&self.from)
    }

    pub(crate) fn new(path: ManifestPath, state: FileState) -> Self {
        Self { path, state, from: None, conflict: false, reason: None }
    }
}
