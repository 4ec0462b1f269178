//! Serves a repository's history to git, for reading only.

use std::sync::{Arc, Mutex};

use sgard_core::{Code, Error, Result};

use super::access::{Access, AccessControl};
use crate::{
    auth::Caller,
    model::{HostedId, Recent, locked},
    policy::{Action, Reach::Everything},
    views::{
        GitMirror, ObjectId, Pack,
        git_export::protocol::{Round, advertisement},
    },
};

/// The answer to one round of a fetch.
pub(crate) struct GitAnswer {
    access_control: Arc<AccessControl>,
    access: Access,
    acknowledgements: String,
    pack: Option<Pack>,
}

/// For how many repositories the git objects stay in memory.
const MOST_MIRRORS: usize = 32;

pub(crate) struct GitCache(Recent<HostedId, Arc<Mutex<GitMirror>>>);

impl GitCache {
    pub(super) fn new() -> Self {
        Self(Recent::new(MOST_MIRRORS))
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

pub(crate) struct GitExport {
    pub(super) access_control: Arc<AccessControl>,
    pub(super) cache: GitCache,
}

impl GitExport {
    pub(crate) fn git_references(&self, caller: &Caller, name: &str) -> Result<String> {
        Ok(advertisement(
            self.cache
                .current(
                    &self.access_control,
                    &self.access_control.open(caller, name, Action::Read, Everything)?,
                )?
                .1,
        ))
    }

    pub(crate) fn git_fetch(
        &self,
        caller: &Caller,
        name: &str,
        request: &[u8],
    ) -> Result<GitAnswer> {
        let (access, round) = (
            self.access_control.open(caller, name, Action::Read, Everything)?,
            Round::parse(request)?,
        );
        let (mirror, _) = self.cache.current(&self.access_control, &access)?;
        let (mut mirror, repository) = (locked(&mirror), access.repository()?);
        let (common, held): (Vec<_>, Vec<_>) = mirror.known(&round.haves).into_iter().unzip();
        // Another caller may have taken the mirror past the head that this one was let in at.
        let (history, unknown) =
            (repository.revisions_since(self.access_control.head_of(&access)?, &[])?, || {
                Error::new(Code::Raced, "that commit is not in this history", "fetch again")
            });
        let wanted = mirror
            .known(&round.wants)
            .into_iter()
            .map(|(_, revision)| revision)
            .find(|revision| history.contains(revision));
        let pack = round
            .is_done
            .then(|| mirror.pack(repository, wanted.ok_or_else(unknown)?, &held))
            .transpose()?;
        Ok(GitAnswer {
            access_control: self.access_control.clone(),
            acknowledgements: round.acknowledgements(&common),
            pack,
            access,
        })
    }
}

impl GitAnswer {
    /// Gives it in pieces, for as long as the caller may have it.
    pub(crate) fn write(self, sink: &mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> {
        let mut piece = self.acknowledgements.into_bytes();
        if let Some(pack) = self.pack {
            pack.write(self.access.repository()?, &mut |bytes| {
                piece.extend_from_slice(bytes);
                if piece.len() < 256 << 10 {
                    Ok(())
                } else {
                    self.access_control
                        .reopen(&self.access, Action::Read, Everything)
                        .and_then(|_| sink(std::mem::take(&mut piece)))
                }
            })?;
        }
        sink(piece)
    }
}
