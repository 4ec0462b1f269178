//! Serves a repository's history to git, for reading only.

use std::sync::{Arc, Mutex};

use sgard_core::{Code, Error, Result};

use super::access::{Access, AccessControl};
use crate::{
    auth::Caller,
    model::{HostedId, LruCache, locked},
    policy::{Action, Reach::Everything},
    views::{
        GitMirror, ObjectId, Pack,
        git_export::{
            protocol::{Round, advertisement},
            shallow::Asked,
        },
    },
};

/// For how many repositories the git objects stay in memory.
const MOST_MIRRORS: usize = 32;
/// A pack is sent in pieces of about this size, and access is checked again between them.
const PIECE_BYTES: usize = 256 << 10;

/// The answer to one round of a fetch.
pub(crate) struct GitAnswer {
    access_control: Arc<AccessControl>,
    access: Access,
    round: Round,
    /// What comes before the pack.
    opening: String,
    pack: Option<Pack>,
}

/// The git mirrors of the repositories that were fetched most recently.
pub(super) struct GitCache(LruCache<HostedId, Arc<Mutex<GitMirror>>>);

impl GitCache {
    pub(super) fn new() -> Self {
        Self(LruCache::new(MOST_MIRRORS))
    }

    /// The repository's mirror, and its commit for the head that the caller was let in at.
    fn current(
        &self,
        control: &AccessControl,
        access: &Access,
    ) -> Result<(Arc<Mutex<GitMirror>>, Option<ObjectId>)> {
        let mirror = self.0.get_or_make(access.id(), || Ok(Arc::default()))?;
        let repository = access.repository()?;
        let head =
            locked(&mirror).follow(repository, &repository.view(control.head_of(access)?)?)?;
        Ok((mirror, head))
    }
}

/// Answers `git clone` and `git fetch`.
pub(crate) struct GitExport {
    pub(super) access_control: Arc<AccessControl>,
    pub(super) cache: GitCache,
}

impl GitExport {
    pub(crate) fn git_references(&self, caller: &Caller, name: &str) -> Result<String> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        let (_, head) = self.cache.current(&self.access_control, &access)?;
        Ok(advertisement(head))
    }

    /// `request` unpacks the request. It is called only once the caller has been let in.
    pub(crate) fn git_fetch(
        &self,
        caller: &Caller,
        name: &str,
        request: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<GitAnswer> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        let round = Round::parse(&request()?)?;
        let (mirror, _) = self.cache.current(&self.access_control, &access)?;
        let mut mirror = locked(&mirror);
        let repository = access.repository()?;
        let (common, held): (Vec<_>, Vec<_>) = mirror.known(&round.haves).into_iter().unzip();
        // Another caller may have taken the mirror past the head that this one was let in at.
        let history = repository.revisions_since(self.access_control.head_of(&access)?, &[])?;
        let unknown =
            || Error::new(Code::Raced, "that commit is not in this history", "fetch again");
        let wanted = mirror
            .known(&round.wants)
            .into_iter()
            .map(|(_, revision)| revision)
            .find(|revision| history.contains(revision));
        let asked = Asked {
            wanted: wanted.ok_or_else(unknown)?,
            held,
            shallow: mirror
                .known(&round.shallow)
                .into_iter()
                .map(|(_, revision)| revision)
                .collect(),
            depth: round.depth,
            is_relative: round.is_relative,
        };
        let selection = asked.select(repository)?;
        let [shallow, unshallow] =
            [&selection.shallow, &selection.unshallow].map(|it| mirror.commits_of(it));
        let opening = round.cuts(&shallow, &unshallow) + &round.acknowledgements(&common);
        let mut pack = None;
        if round.is_done {
            let has_parents = asked.depth.is_none() && asked.shallow.is_empty();
            pack = Some(mirror.pack(repository, &selection.revisions, has_parents)?);
            if asked.held.is_empty() && asked.shallow.is_empty() {
                self.access_control.audit_clone(&access, "with git");
            }
        }
        Ok(GitAnswer { access_control: self.access_control.clone(), round, opening, pack, access })
    }
}

impl GitAnswer {
    /// Sends the answer in pieces, and stops if the caller loses access on the way.
    pub(crate) fn write(self, sink: &mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut piece = self.opening.into_bytes();
        if let Some(pack) = self.pack {
            pack.write(self.access.repository()?, &mut |bytes| {
                self.round.write_pack(&mut piece, bytes);
                if piece.len() < PIECE_BYTES {
                    return Ok(());
                }
                self.access_control.reopen(&self.access, Action::Read, Everything)?;
                sink(std::mem::take(&mut piece))
            })?;
            self.round.end_pack(&mut piece);
        }
        sink(piece)
    }
}
