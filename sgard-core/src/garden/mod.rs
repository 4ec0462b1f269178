//! A repository together with the files that it keeps on this machine. [`Garden`] has a method for
//! each command.

// Each of these imports only from those after it: commands, engine, content, workspace.
mod commands;
mod content;
mod engine;
#[cfg(test)]
mod tests;
mod workspace;

#[cfg(any(test, feature = "testing"))]
pub(crate) use self::commands::translates;
pub use self::{
    commands::{
        AddOptions, AtPath, CheckpointOptions, ConflictView, Finding, Garden, Health, Identity,
        ImportOptions, Info, MergeFiles, PruneOptions, PruneReport, Resolution, Setting, Shown,
        SlotInfo, Status, SyncOptions, Targeting, Tool, UndoRecord, Untrusted, Variant,
    },
    engine::{FileState, Hook, PathStatus, RestoreOptions},
};
