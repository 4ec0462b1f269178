//! The trait through which a sync reaches another repository.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{
    model::{BlobId, RepositoryId, Result, RevisionId},
    repository::{Parcels, Piece},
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

/// A repository on a daemon. Each method is one call, and blocks.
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
