//! What a sync talks to: the [`Remote`] trait, and those that need no daemon.
//! [`Garden::git_remote`](crate::Garden::git_remote) and
//! [`Garden::folder_remote`](crate::Garden::folder_remote) open two of them.

mod folder;
pub(crate) mod git;
mod local;
mod password;
mod remote;
pub(crate) mod visits;

pub(crate) use self::{
    folder::FolderRemote,
    git::{GitRemote, Host, NewFiles, empty_cache},
    remote::{Opening, Presence, RemoteKind},
};
pub use self::{
    local::LocalRemote,
    remote::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote, Survey},
};
