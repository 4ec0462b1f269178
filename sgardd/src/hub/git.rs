//! Serves a repository's history to git, for reading only.

use std::sync::{Arc, Mutex};

use sgard_core::{Code, Error, Result};

use super::{Hub, access::Access};
use crate::{
    auth::Caller,
    locked,
    policy::{Action, Reach::Everything},
    views::{
        Mirror, ObjectId, Pack,
        git_export::protocol::{Round, advertisement},
    },
};

/// The answer to one round of a fetch.
pub(crate) struct GitAnswer {
    hub: Arc<Hub>,
    access: Access,
    acknowledgements: String,
    pack: Option<Pack>,
}

impl Hub {
    fn mirror(&self, access: &Access) -> Result<(Arc<Mutex<Mirror>>, Option<ObjectId>)> {
        let (mirror, repository) =
            (self.mirrors.get_or_make(access.id(), || Ok(Arc::default()))?, access.repository()?);
        let head = locked(&mirror).follow(repository, &repository.view(self.head_of(access)?)?)?;
        Ok((mirror, head))
    }

    pub(crate) fn git_references(&self, caller: &Caller, name: &str) -> Result<String> {
        Ok(advertisement(self.mirror(&self.open(caller, name, Action::Read, Everything)?)?.1))
    }

    pub(crate) fn git_fetch(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        request: &[u8],
    ) -> Result<GitAnswer> {
        let (access, round) =
            (self.open(caller, name, Action::Read, Everything)?, Round::parse(request)?);
        let (mirror, _) = self.mirror(&access)?;
        let (mut mirror, repository) = (locked(&mirror), access.repository()?);
        let (common, held): (Vec<_>, Vec<_>) = mirror.known(&round.haves).into_iter().unzip();
        // Another caller may have taken the mirror past the head that this one was let in at.
        let (history, unknown) = (repository.revisions_since(self.head_of(&access)?, &[])?, || {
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
            hub: self.clone(),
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
                    self.hub
                        .reopen(&self.access, Action::Read, Everything)
                        .and_then(|_| sink(std::mem::take(&mut piece)))
                }
            })?;
        }
        sink(piece)
    }
}
