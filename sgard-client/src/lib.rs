//! How sgard reaches a remote: reading its address, signing in to a daemon with an SSH key, and watching.
//!
//! | Module | For |
//! |---|---|
//! | [`remotes`] | The `Remote` that a `Garden` pushes to and pulls from: a daemon, a git repository or a folder |
//! | [`daemon`] | [`Client`], which makes the daemon's other calls: accounts, documents, proposals |
//! | [`mod@watch`] | Syncing as files are saved |
//!
//! Every call blocks. The async runtime is started by the first, so local commands never pay for it.
//! The crates whose types these take are here too, so a program needs to depend only on this one.

mod address;
mod binding;
pub mod daemon;
mod doctor;
mod keys;
mod location;
mod platform;
pub mod remotes;
mod settings;
mod ssh_config;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
pub mod watch;

pub use sgard_core;
pub use sgard_proto::{Call, Listing, hub as api};

pub use self::{
    daemon::Client,
    doctor::diagnose,
    settings::{Secret, Settings},
    watch::{WatchEvent, watch},
};
