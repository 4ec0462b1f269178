//! The heart of sgard: blobs, manifests, signed revisions, merge, and the files on disk.
//!
//! The library never prints, reads the environment or opens a socket. It is handed a [`Context`],
//! and a [`Remote`] to sync with. Only a git remote starts a program by itself: the user's `git`.
//!
//! | Module | Start at | For |
//! |---|---|---|
//! | [`garden`] | [`Garden`] | A repository with one machine's files, and a method for each command |
//! | [`transfer`] | [`Remote`] | What a sync talks to |
//! | [`repository`] | [`Repository`] | Stored history, which is all that a daemon needs |
//! | [`store`] | [`Backend`] | Keeping a repository somewhere other than a folder |
//! | [`context`] | [`Context`] | The folders, the clock and the user that a program supplies |
//! | [`disk`] | [`write_private`] | Small private files, written durably |
//! | [`model`] | [`Error`], [`Report`] | Ids, paths, entries, errors and reports |
//!
//! ```
//! use sgard_core::{AddOptions, Context, Garden};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let scratch = tempfile::tempdir()?;
//! # let home = scratch.path().to_owned();
//! std::fs::write(home.join(".bashrc"), "alias l=ls\n")?;
//! let garden = Garden::locate(Context::new(home.clone(), home.join(".local/state/sgard")), None);
//! garden.add(&[".bashrc".into()], &AddOptions::default())?;
//! assert!(garden.status(&[])?.is_clean());
//! # Ok(())
//! # }
//! ```

pub mod context;
pub mod disk;
pub mod garden;
#[doc(hidden)]
pub mod git_format;
mod machine;
pub mod model;
mod parallel;
mod platform;
pub mod repository;
mod safeguard;
mod secrets;
pub mod store;
mod template;
#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;
pub mod transfer;
mod worktree;

// Every name that was released at the top stays there.
#[doc(no_inline)]
pub use self::{
    context::{Context, Frontend, Progress, Run},
    disk::{read_or_create, read_text, write_private},
    garden::{
        AddOptions, AtPath, CheckpointOptions, ConflictView, FileState, Finding, Garden, Health,
        Hook, Identity, Info, PathStatus, PruneOptions, PruneReport, Resolution, RestoreOptions,
        Shown, SlotInfo, Status, SyncOptions, Targeting, Tool, UndoRecord, Untrusted,
    },
    model::{
        Action, Author, BlobId, Clock, Code, Conflict, Entry, Error, FileDiff, ManifestPath, Note,
        PathChange, Report, RepositoryId, Result, RevisionId, RevisionInfo, Severity, Signer,
        Timestamp, check_yaml_nesting, decode_text, meaningful_lines, parse_yaml,
    },
    repository::{
        AuthorSource, Changeset, Editor, FlatEncryption, FlatEntry, FlatManifest, FlatOffer,
        FlatSlot, Intake, Landing, LogEntry, OtherChange, PARCEL_BYTES, Parcels, Piece, PieceEnd,
        Problem, Pruned, Repository, SignerSummary, Step, StepChange, Verdict, Verification, View,
    },
    store::Backend,
    transfer::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote},
};
