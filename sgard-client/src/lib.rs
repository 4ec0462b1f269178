//! The client of the sgard daemon: connecting, signing in with an SSH key, and watching.
//!
//! A [`Client`] is the [`sgard_core::Remote`] that a `Garden` pushes to and pulls from. Its calls
//! block; the async runtime is started by the first of them, so local commands never pay for it.

mod account;
mod address;
mod client;
mod connection;
mod doctor;
mod documents;
mod hub;
mod keys;
mod saved_tokens;
mod settings;
mod sign_in;
mod tokens;
mod transfer;
mod trust;
mod watch;

pub use self::{
    client::Client,
    doctor::diagnose,
    settings::{Secret, Settings},
    watch::{WatchEvent, watch},
};
