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

mod changeset;
mod codec;
mod context;
mod disk;
mod error;
mod garden;
mod ids;
mod limits;
mod machine;
mod manifest;
mod merge;
mod parallel;
mod path;
mod report;
mod repository;
mod revision;
mod safeguard;
mod secrets;
mod store;
mod template;
mod text;
mod time;
mod tree;
mod value;
mod yaml;

pub use self::{
    changeset::{Changeset, Editor, OtherChange},
    context::{Context, Frontend, Progress, Run},
    disk::{read_or_create, write_private},
    error::{Code, Error, Result},
    garden::*,
    ids::{BlobId, RepositoryId, RevisionId},
    manifest::Entry,
    merge::Conflict,
    path::ManifestPath,
    report::{Action, Note, Report, Severity},
    repository::{
        AuthorSource, FlatEncryption, FlatEntry, FlatManifest, FlatOffer, FlatSlot, Intake,
        Landing, LogEntry, Parcels, PathChange, Piece, PieceEnd, Problem, Pruned, Repository,
        SignerSummary, Step, StepChange, Verdict, Verification, View,
    },
    revision::{Author, RevisionInfo, Signer},
    store::Backend,
    text::{decode as decode_text, meaningful_lines, read_text},
    time::{Clock, Timestamp},
    yaml::{check_nesting as check_yaml_nesting, parse as parse_yaml},
};
