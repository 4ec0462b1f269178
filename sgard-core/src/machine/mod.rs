//! What one machine knows. It lives in the state folder and never syncs, because several
//! machines may share one repository folder. Losing it loses no file and no history.

mod bases;
mod checkout;
mod identity;
mod memory;
pub(crate) mod undo;

pub(crate) use self::{
    bases::{Base, Bases},
    checkout::Checkout,
    identity::{Labels, Machine},
    memory::Memory,
};
