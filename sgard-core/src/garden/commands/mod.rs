//! The commands, a file each.

mod add;
mod attributes;
mod checkpoint;
mod conflicts;
mod diff;
mod doctor;
mod edit;
mod encrypt;
mod history;
mod hooks;
mod identity;
mod import;
mod mirror;
mod propose;
mod prune;
mod push;
mod quick_status;
mod remote;
mod remove;
mod restore;
mod status;
mod sync;
mod undo;
mod verify;
mod watched;

pub use self::{
    add::AddOptions,
    attributes::{Info, Targeting},
    checkpoint::CheckpointOptions,
    conflicts::{ConflictView, Resolution},
    doctor::{Finding, Health},
    encrypt::SlotInfo,
    history::{AtPath, Shown},
    hooks::{Hook, Untrusted},
    identity::Identity,
    import::Tool,
    prune::{PruneOptions, PruneReport},
    push::PARCEL_BYTES,
    remote::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote},
    restore::RestoreOptions,
    status::{FileState, PathStatus, Status},
    sync::SyncOptions,
    undo::UndoRecord,
};
pub(crate) use self::{history::REVERTS, mirror::scratch_of};
