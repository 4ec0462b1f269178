//! Moving history between repositories.

mod remote;

pub use self::remote::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote};
