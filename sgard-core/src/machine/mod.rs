//! What one machine knows. It lives in the state folder and never syncs, because several
//! machines may share one repository folder. Losing it loses no file and no history.

mod bases;
mod checkout;
mod clean;
pub(crate) mod config;
mod former;
mod identity;
mod memory;
pub(crate) mod undo;

pub(crate) use self::{
    bases::{Base, Bases, Shown},
    checkout::Checkout,
    clean::{CleanMark, Witness},
    former::Former,
    identity::{ARCH, Labels, Machine, OS, check_name},
    memory::Memory,
};
