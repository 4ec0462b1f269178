//! The heart of sgard: blobs, manifests, signed revisions, merge, and the files on disk.
//!
//! A [`Repository`] is stored history, and is all that a daemon needs. A [`Garden`] is a
//! repository together with one machine's files, and has a method for each command. The library
//! never prints, reads the environment or opens a socket: it is handed a [`Context`], and a
//! [`Remote`] to sync with.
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

mod context;
mod disk;
mod garden;
mod machine;
mod model;
mod parallel;
mod repository;
mod safeguard;
mod secrets;
mod store;
mod template;
mod worktree;

pub use self::{
    context::{Context, Frontend, Progress, Run},
    disk::{read_or_create, write_private},
    garden::{
        AddOptions, AtPath, CheckpointOptions, ConflictView, Fetched, FileState, Finding, Garden,
        Health, Hook, Identity, Info, PARCEL_BYTES, ParcelStream, PathStatus, PruneOptions,
        PruneReport, Push, Remote, RemoteHead, Resolution, RestoreOptions, SavedRemote, Shown,
        SlotInfo, Status, SyncOptions, Targeting, Tool, UndoRecord, Untrusted,
    },
    model::{
        Action, Author, BlobId, Clock, Code, Conflict, Entry, Error, FileDiff, ManifestPath, Note,
        Report, RepositoryId, Result, RevisionId, RevisionInfo, Severity, Signer, Timestamp,
        check_yaml_nesting, decode_text, meaningful_lines, parse_yaml, read_text,
    },
    repository::{
        AuthorSource, Changeset, Editor, FlatEncryption, FlatEntry, FlatManifest, FlatOffer,
        FlatSlot, Intake, Landing, LogEntry, OtherChange, Parcels, PathChange, Piece, PieceEnd,
        Problem, Pruned, Repository, SignerSummary, Step, StepChange, Verdict, Verification, View,
    },
    store::Backend,
};
