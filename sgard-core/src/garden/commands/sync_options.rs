//! The options that `push`, `pull` and `sync` share.

use super::checkpoint::CheckpointOptions;
use crate::garden::engine::RestoreOptions;

/// How to push, pull or sync.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// Change the repository only, and leave the files as they are.
    pub no_restore: bool,
    /// Sync with another remote repository than the one that this one is bound to.
    pub allow_unrelated: bool,
    /// How to write files.
    pub restore: RestoreOptions,
    /// How `sync` checkpoints.
    pub checkpoint: CheckpointOptions,
    /// For a clone that goes on to offer them.
    pub(crate) leaves_once_hooks: bool,
}
