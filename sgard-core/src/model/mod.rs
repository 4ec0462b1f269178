//! What sgard's data is: ids, paths, manifests, revisions, errors and reports. Nothing here touches
//! a disk.

mod code;
mod codec;
pub(crate) mod data;
mod error;
mod ids;
mod imported;
pub(crate) mod label;
pub(crate) mod limits;
pub(crate) mod manifest;
pub(crate) mod merge;
mod patch;
mod path;
mod report;
mod revision;
pub(crate) mod similarity;
pub(crate) mod text;
mod time;
mod trailers;
mod value;
pub(crate) mod variants;
pub(crate) mod yaml;

pub use self::{
    code::Code,
    data::ValueType,
    error::{Error, Result},
    ids::{BlobId, RepositoryId, RevisionId},
    imported::{ImportOutcome, ImportTotals, ImportedPath},
    manifest::{Conflict, Entry},
    patch::FileDiff,
    path::ManifestPath,
    report::{Action, Note, PathChange, Report, Severity},
    revision::{Author, RevisionInfo, Signer},
    text::{decode_text, meaningful_lines},
    time::{Clock, Timestamp},
    yaml::{check_yaml_nesting, parse_yaml},
};
pub(crate) use self::{
    codec::{Put, Reader, malformed},
    error::IoContext,
    ids::{Hash, random, sha256},
    manifest::{
        Content, Delta, Entries, Flag, IN_WORK_TREE, KEYED, Manifest, Mode, NEVER, ONLY,
        PLAINTEXT_HASH, REPAIR, Renames, SettingChange, Settings, Version, key_named_in,
    },
    merge::{Outcome, Texts},
    patch::Side,
    path::{Scope, is_reserved},
    revision::{Reason, Revision},
    trailers::{ADOPTED, DECRYPTED, PROTOCOL, REVERTS, UNTRACKED_UNSEEN},
    value::{Fields, Value},
};
