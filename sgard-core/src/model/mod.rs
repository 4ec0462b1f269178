//! What sgard's data is: ids, paths, manifests, revisions, errors and reports. Nothing here touches
//! a disk.

mod codec;
mod error;
mod ids;
pub(crate) mod limits;
pub(crate) mod manifest;
pub(crate) mod merge;
mod patch;
mod path;
mod report;
mod revision;
pub(crate) mod text;
mod time;
mod value;
pub(crate) mod yaml;

pub(crate) use self::{
    codec::{Put, Reader, malformed},
    error::IoContext,
    ids::{Hash, random, sha256},
    manifest::{
        Content, Delta, Entries, Flag, Manifest, Mode, NEVER, ONLY, PLAINTEXT_HASH, REPAIR,
        SettingChange, Settings, Version,
    },
    merge::{Outcome, Texts},
    patch::Side,
    path::{Scope, spelled_on_disk},
    revision::{Reason, Revision},
    value::{Fields, Value},
};
pub use self::{
    error::{Code, Error, Result},
    ids::{BlobId, RepositoryId, RevisionId},
    manifest::Entry,
    merge::Conflict,
    patch::FileDiff,
    path::ManifestPath,
    report::{Action, Note, Report, Severity},
    revision::{Author, RevisionInfo, Signer},
    text::{decode_text, meaningful_lines, read_text},
    time::{Clock, Timestamp},
    yaml::{check_yaml_nesting, parse_yaml},
};
