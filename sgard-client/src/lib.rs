//! The client of the sgard daemon: connecting, signing in with an SSH key, and watching.
//!
//! A [`Client`] is the [`sgard_core::Remote`] that a `Garden` pushes to and pulls from. Its calls
//! block; the async runtime is started by the first of them, so local commands never pay for it.

mod address;
mod daemon;
mod doctor;
mod keys;
mod settings;
mod watch;

pub use self::{
    daemon::Client,
    doctor::diagnose,
    settings::{Secret, Settings},
    watch::{WatchEvent, watch},
};
