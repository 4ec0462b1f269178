//! Encrypted entries, the keys that open them, and the scan for secrets that are in the clear.
//! docs/secrets.md gives the formats, and what they do and do not protect against.

mod key;
mod ring;
mod scan;
mod slot;
mod vault;

pub(crate) use self::{
    key::Key,
    ring::{ALGORITHM, Ring, SlotChange, go_can_open},
    scan::find_secret,
    slot::Slot,
    vault::Vault,
};
