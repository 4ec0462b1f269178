//! The trait through which a sync reaches another repository.

use std::{path::PathBuf, time::Duration};

use serde::{Deserialize, Serialize};

use super::password::without_password;
use crate::{
    model::{BlobId, Code, Error, ManifestPath, RepositoryId, Result, RevisionId},
    repository::{Parcels, Piece, Pruned, Repository},
};

/// Parcels as they arrive.
pub type ParcelStream<'a> = Box<dyn Iterator<Item = Result<Vec<Piece>>> + 'a>;

/// Which repository is at an address, and where it stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RemoteHead {
    /// Its identity.
    pub repository: RepositoryId,
    /// Its newest revision.
    pub head: Option<RevisionId>,
}

/// A remote's answer to a fetch.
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

/// What a remote with no daemon found at its last call, besides its head. A remote that passes its
/// calls on to another passes this on too.
#[derive(Debug, Clone, Default)]
pub struct Survey {
    pub(crate) presence: Presence,
    /// Other heads that it has, which a sync merges too. A fetch brings their revisions.
    pub(crate) forks: Vec<RevisionId>,
    /// Heads whose content is still on its way. A fetch brings their revisions last.
    pub(crate) arriving: Vec<RevisionId>,
    /// Paths that are encrypted in a revision which has not come at all yet.
    pub(crate) secrets: Vec<ManifestPath>,
    /// Why a head that it has cannot be used yet.
    pub(crate) delay: Option<Error>,
    pub(crate) kind: RemoteKind,
    /// Whether it wants a push even with no new revision, to undo what someone did to its history.
    pub(crate) wants_mending: bool,
}

impl Survey {
    /// Whether a repository is there. Until one is, its identity may yet turn out to be another.
    pub fn has_repository(&self) -> bool {
        self.presence == Presence::Established
    }

    /// What it has that is not part of its head yet, or that a sync would mend, if anything.
    pub fn unsettled(&self) -> Option<Error> {
        let fork = self.forks.first().map(|fork| {
            let message = format!(
                "two machines synced at once, and revision {} is not merged yet",
                fork.short()
            );
            Error::new(Code::Skipped, message, "`sg sync` merges it")
        });
        let rewritten = self.wants_mending.then(|| {
            Error::new(Code::Skipped, "someone has rewritten its history", "`sg sync` mends it")
        });
        fork.or(rewritten).or(self.delay.clone())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum RemoteKind {
    #[default]
    Daemon,
    Git,
    Folder,
}

impl RemoteKind {
    /// What a message calls it.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Daemon => "the daemon",
            Self::Git => "the git host",
            Self::Folder => "the remote folder",
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    #[default]
    Established,
    /// A git repository without the branch.
    Empty,
    /// A folder that a first push is to make.
    Absent,
}

/// What a remote with no daemon is opened with.
pub(crate) struct Opening {
    pub(crate) location: SavedRemote,
    /// The repository that syncs with it.
    pub(crate) own: Repository,
    /// The identity that a first push gives it.
    pub(crate) new_identity: RepositoryId,
    /// How often a watcher asks it for news.
    pub(crate) poll: Duration,
    pub(crate) is_dry_run: bool,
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

    /// The blobs. One that it lacks ends as absent.
    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>>;

    /// Sends revisions and blobs, and moves the head.
    fn push(&mut self, push: Push<'_>) -> Result<()>;

    /// Calls `announce` with where it stands, now and whenever that changes, until `announce`
    /// returns false or the remote fails. Unless a remote knows better, it is asked every second.
    /// A head may be announced again, which lets a follower stop.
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
        let message = format!("{} cannot be pruned from here", self.location().shown());
        Err(Error::new(Code::Unsupported, message, "prune it where it is kept"))
    }

    /// What its last call found besides the head.
    fn survey(&self) -> Survey {
        Survey::default()
    }

    /// What its user has yet to be told, by path.
    fn take_remarks(&mut self) -> Result<Vec<(String, Error)>> {
        Ok(Vec::new())
    }
}

/// A repository's default remote.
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

impl SavedRemote {
    /// Its address, without any password in it.
    pub fn shown(&self) -> String {
        without_password(&self.address)
    }
}
