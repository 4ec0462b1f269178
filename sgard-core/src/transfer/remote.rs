//! The trait through which a sync reaches another repository.

use std::{path::PathBuf, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    model::{BlobId, Code, Error, RepositoryId, Result, RevisionId},
    repository::{Parcels, Piece, Pruned},
};

/// Parcels as they arrive.
pub type ParcelStream<'a> = Box<dyn Iterator<Item = Result<Vec<Piece>>> + 'a>;

/// Which repository a daemon serves at an address, and where it stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RemoteHead {
    /// Its identity.
    pub repository: RepositoryId,
    /// Its newest revision.
    pub head: Option<RevisionId>,
}

/// A daemon's answer to a fetch.
pub struct Fetched<'a> {
    /// Where it stands.
    pub position: RemoteHead,
    /// The revisions that lead there, parents first.
    pub revisions: ParcelStream<'a>,
}

/// One push.
#[non_exhaustive]
pub struct Push<'a> {
    /// The repository, and the head that it must still have.
    pub expected: RemoteHead,
    /// The head that it is to get. If that is the one it has, it asks for its damaged blobs.
    pub new: RevisionId,
    /// The revisions that it lacks.
    pub revisions: Parcels,
    /// Reads the blobs that it then asks for.
    pub blobs: &'a dyn Fn(Vec<BlobId>) -> ParcelStream<'a>,
}

/// How often a remote that cannot announce its changes is asked for them.
const POLL: Duration = Duration::from_secs(1);

/// Another repository to sync with, on a daemon or elsewhere. Each method is one call, and blocks.
///
/// A remote only carries revisions and blobs. Merging, secrets and checking what arrives are the
/// library's work. [`LocalRemote`](super::LocalRemote) is the shortest implementation to read.
pub trait Remote {
    /// Where it is, to be saved after a first contact.
    fn location(&self) -> SavedRemote;

    /// Where it stands.
    fn head(&mut self) -> Result<RemoteHead>;

    /// The revisions that a holder of `held` lacks.
    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>>;

    /// The blobs. One that the daemon lacks ends as absent.
    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>>;

    /// Sends revisions and blobs, and moves the head.
    fn push(&mut self, push: Push<'_>) -> Result<()>;

    /// Calls `announce` with where it stands, now and whenever that changes, until `announce`
    /// returns false or the remote fails. Unless a remote knows better, it is asked every second.
    fn follow_head(&mut self, announce: &mut dyn FnMut(RemoteHead) -> bool) -> Result<()> {
        let mut known = None;
        loop {
            let position = self.head()?;
            if known.replace(position) != Some(position) && !announce(position) {
                return Ok(());
            }
            std::thread::sleep(POLL);
        }
    }

    /// Has it remove the blobs that no revision needs.
    fn prune(&mut self) -> Result<Pruned> {
        let message = format!("{} cannot be pruned from here", self.location().address);
        Err(Error::new(Code::Unsupported, message, "prune it where it is kept"))
    }
}

/// A repository's default daemon.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SavedRemote {
    /// Its address.
    #[serde(alias = "addr")]
    pub address: String,
    /// Whether to use TLS even on loopback.
    pub tls: bool,
    /// The authority that must vouch for its certificate.
    pub tls_ca: Option<PathBuf>,
}
