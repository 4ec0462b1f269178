//! Encrypted entries, the keys that open them, and the ways to tell a secret that is in the clear.
//! docs/format.md gives the formats, and docs/secrets.md what they do and do not protect against.

mod fingerprints;
mod key;
mod likeness;
mod pieces;
mod ring;
mod scan;
mod slot;
mod vault;

pub(crate) use self::{
    fingerprints::Fingerprints,
    key::Key,
    likeness::{Comparison, Likeness},
    ring::{ALGORITHM, LEFT_BEHIND, Ring, SlotChange, go_can_open, slots_left_behind},
    scan::{CredentialScan, WITHHELD},
    slot::Slot,
    vault::Vault,
};
