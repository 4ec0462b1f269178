//! Names the mechanisms that keep the two promises: no edit is lost, and no known secret leaves
//! in the clear. The model test switches each off in turn, to show that it would notice. Outside
//! tests they are always on.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Safeguard {
    /// Content is judged on its way into a repository.
    GateIn,
    /// Unsent revisions are judged again before they leave.
    GateOut,
    /// Content is compared with the secrets that this machine has seen.
    Fingerprints,
    /// A path that history shows encrypted is a secret one.
    SecretHistory,
    /// `sync` fetches before it records.
    LearnFirst,
    /// Attributes survive a conflict and its resolution.
    OnlyContentLoses,
    /// A deleted path keeps the attributes of its last entry.
    LastEntry,
    /// In a merge, an untracking beats an edit.
    UntrackingWins,
    /// In a merge, a change of key, lock or label does not bring a deleted path back.
    OnlyEditsBeatDeletions,
    /// An older file yields only at a path that this machine has never tracked.
    FormerPaths,
    /// An edit that was made before a lock is no drift.
    EditBeforeLock,
    /// An edit is carried back against the rendering that was edited.
    EditedRendering,
    /// An outside edit of manifest.yaml cannot destroy.
    OutsideEdits,
    /// In a shared folder, a manifest.yaml that a drive delivers is not taken for an edit.
    Deliveries,
}

#[cfg(test)]
thread_local! {
    pub(crate) static SWITCHED_OFF: std::cell::Cell<Option<Safeguard>> = const { std::cell::Cell::new(None) };
}

impl Safeguard {
    #[cfg(not(test))]
    pub(crate) fn is_on(self) -> bool {
        true
    }

    #[cfg(test)]
    pub(crate) fn is_on(self) -> bool {
        SWITCHED_OFF.get() != Some(self)
    }
}
