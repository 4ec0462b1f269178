//! The daemon as the library sees it, and what a repository remembers of one.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{
    disk,
    garden::Garden,
    model::{
        BlobId, Code, Error, RepositoryId, Result, RevisionId, text,
        yaml::{self, parse_yaml},
    },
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

const ADDRESS: &str = "remote";
/// The Go program's file, which also holds the TLS options.
const OPTIONS: &str = "remote.yaml";
const IDENTITY: &str = "remote.id";

impl Garden {
    /// The default daemon, if one has been saved.
    pub fn saved_remote(&self) -> Result<Option<SavedRemote>> {
        let path = self.folder().join(OPTIONS);
        let faulty = |path: &std::path::Path, why: String| {
            Error::invalid(
                format!("{}: {why}", path.display()),
                "correct it, or run `sg remote set ADDRESS`",
            )
        };
        let parse = |text: String| {
            parse_yaml::<Option<SavedRemote>>(&text)
                .map_err(|error| faulty(&path, error.to_string()))
        };
        let mut saved =
            text::read_text(&path)?.map(parse).transpose()?.flatten().unwrap_or_default();
        saved.tls_ca.take_if(|path| path.as_os_str().is_empty());
        let path = self.folder().join(ADDRESS);
        match text::values(&text::read_text(&path)?.unwrap_or_default()).collect::<Vec<_>>()[..] {
            [(_, address)] if address != saved.address => {
                saved = SavedRemote { address: address.into(), ..SavedRemote::default() }
            }
            [_, (line, _), ..] => {
                return Err(faulty(&path, format!("line {line} is a second address")));
            }
            _ => {}
        }
        Ok((!saved.address.is_empty()).then_some(saved))
    }

    /// Saves the default daemon. The repository stays bound to the remote one that it knows.
    pub fn save_remote(&self, remote: &SavedRemote) -> Result<()> {
        if self.is_default {
            self.create()?;
        }
        self.require_repository()?;
        let options = self.folder().join(OPTIONS);
        if remote.tls || remote.tls_ca.is_some() {
            let quoted = |text: &str| serde_json::Value::from(text).to_string();
            let authority = remote.tls_ca.as_deref().unwrap_or("".as_ref()).to_string_lossy();
            let yaml = format!(
                "addr: {}\ntls: true\ntls_ca: {}\n",
                quoted(&remote.address),
                quoted(&authority)
            );
            disk::write_private(&options, yaml.as_bytes())?;
        } else {
            disk::remove_file(&options)?;
        }
        disk::write_private(
            &self.folder().join(ADDRESS),
            format!("{}\n", remote.address).as_bytes(),
        )
    }

    /// The identity of the remote repository that this one syncs with, once they have met.
    pub fn bound_to(&self) -> Result<Option<RepositoryId>> {
        let path = self.folder().join(IDENTITY);
        let Some(text) = text::read_text(&path)? else { return Ok(None) };
        let id = text.strip_prefix("sgard remote 1").and_then(|id| id.trim().parse().ok());
        let garbled = || {
            Error::new(
                Code::Damaged,
                format!("{} is garbled", path.display()),
                "delete it; the next push or pull writes it anew",
            )
        };
        id.map(Some).ok_or_else(garbled)
    }

    /// Binds this repository to a remote one.
    pub fn bind_to(&self, remote: RepositoryId) -> Result<()> {
        if self.dry_run {
            return Ok(());
        }
        disk::write_private(
            &self.folder().join(IDENTITY),
            format!("sgard remote 1\n{remote}\n").as_bytes(),
        )
    }

    pub(super) fn check_related(
        &self,
        remote: RepositoryId,
        location: &SavedRemote,
        allow_unrelated: bool,
    ) -> Result<()> {
        if allow_unrelated || self.bound_to()?.is_none_or(|bound| bound == remote) {
            return Ok(());
        }
        let message = format!(
            "the repository at {} is not the one that this repository syncs with",
            location.address
        );
        Err(Error::new(
            Code::Unrelated,
            message,
            "check --remote and SGARD_REMOTE; to join the two on purpose, add --allow-unrelated",
        ))
    }

    /// Saves the address and the identity after a first success. A one-off sync with another
    /// repository changes neither.
    pub(super) fn remember_remote(
        &self,
        remote: RepositoryId,
        location: &SavedRemote,
    ) -> Result<bool> {
        if self.dry_run || !self.repository.is_writable() {
            return Ok(false);
        }
        let (saved, bound) = (self.saved_remote()?, self.bound_to()?);
        if saved.is_none() {
            self.save_remote(location)?;
        }
        let is_default = saved.is_none_or(|saved| saved.address == location.address);
        if bound != Some(remote) && (bound.is_none() || is_default) {
            self.bind_to(remote)?;
        }
        Ok(is_default || bound.is_none_or(|bound| bound == remote))
    }
}
