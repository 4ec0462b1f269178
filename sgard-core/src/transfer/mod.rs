//! What a sync talks to: the [`Remote`] trait, and one that needs no daemon.

mod local;
mod remote;

pub use self::{
    local::LocalRemote,
    remote::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote},
};
