//! Bounds on what sgard accepts from outside. docs/format.md lists them for users.

use super::{
    code::Code,
    error::{Error, Result},
};

pub(crate) const MANIFEST_BYTES: u64 = 256 << 20;
pub(crate) const REVISION_BYTES: u64 = 256 << 20;
pub(crate) const SETTINGS_FILE_BYTES: u64 = 16 << 20;
pub(crate) const ENTRIES: u64 = 1_000_000;
pub(crate) const PATH_BYTES: u64 = 4096;
pub(crate) const MESSAGE_BYTES: u64 = 64 << 10;
pub(crate) const NESTING: u64 = 32;
pub(crate) const PARENTS: u64 = 16;
/// Larger files are neither merged nor compared by line.
pub(crate) const TEXT_BYTES: u64 = 16 << 20;
/// Each line takes memory to compare, and a daemon does that for anyone who may read.
pub(crate) const LINES_TO_REVIEW: usize = 250_000;
/// The patches of one proposal or version together. What does not fit is only named.
pub(crate) const REVIEW_PATCH_BYTES: usize = 4 << 20;
/// The format seals a file in one piece, so it is held in memory.
pub(crate) const ENCRYPTED_BYTES: u64 = 256 << 20;

/// A proposal travels, and is kept, in one piece.
pub(crate) const CHANGESET_BYTES: u64 = 24 << 20;

/// Refuses `amount` if it is over `limit`. `what` names the measure: "bytes in a path".
pub(crate) fn check(what: &str, amount: usize, limit: u64) -> Result<()> {
    if amount as u64 <= limit {
        return Ok(());
    }
    let message = format!("too many {what}: the limit is {limit}");
    Err(Error::new(Code::TooLarge, message, "make it smaller, or split it"))
}
