//! One version of a document.

use crate::model::{DocumentPath, names::words};
use sgard_core::RevisionInfo;
use sgard_core::{Entry, RevisionId};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Version {
    pub(crate) change: Change,
    pub(crate) path: DocumentPath,
    /// For an archiving, the last that it was.
    pub(crate) entry: Entry,
    /// The revision on the daemon's line that brought it.
    pub(crate) revision: RevisionId,
    pub(crate) origin: Arc<Origin>,
}

words! {
    Change "a change" {
        Created = "created",
        Edited = "edited",
        Moved = "moved",
        Archived = "archived",
        Unarchived = "unarchived",
    }
}

/// Who made a revision, and why.
pub(crate) struct Origin {
    pub(crate) revision: Arc<RevisionInfo>,
    /// The account that pushed it, or else the author that it names.
    pub(crate) account: String,
}
