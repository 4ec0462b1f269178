//! What one machine knows. It lives in the state folder and never syncs, because several
//! machines may share one repository folder. Losing it loses no file and no history.

mod bases;
mod clean;
pub(crate) mod config;
mod former;
mod identity;
mod labels;
mod memory;
mod ran;
mod state_folder;
pub(crate) mod undo;

#[cfg(test)]
pub(crate) use self::identity::load_or_create_signer;
pub(crate) use self::{
    bases::{Base, Bases, ShownOnDisk},
    clean::{CleanMark, Evidence},
    former::Former,
    identity::{Machine, check_name, saved_key_fingerprint},
    labels::Labels,
    memory::Memory,
    ran::RanHooks,
    state_folder::StateFolder,
};
