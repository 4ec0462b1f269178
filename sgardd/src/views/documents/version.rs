//! One version of a document.

use std::sync::Arc;

use sgard_core::{Entry, RevisionId, RevisionInfo};

use crate::model::{DocumentPath, names::words};

#[derive(Clone)]
pub(crate) struct Version {
    pub(crate) change: Change,
    pub(crate) path: DocumentPath,
    /// If this version archives the document, the entry that it had before.
    pub(crate) entry: Entry,
    /// The revision that brought it, among the head's first parents.
    pub(crate) revision: RevisionId,
    pub(crate) origin: Arc<Origin>,
    /// Whose visibility it has. After a merge that may be another document than the one before it.
    pub(super) lineage: Option<LineageId>,
}

/// One document through all its versions, as `Lineages` numbers them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LineageId(pub(super) u32);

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
