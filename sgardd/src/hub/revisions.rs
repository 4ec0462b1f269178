//! Fetching and pushing history.

use std::sync::Arc;

use sgard_core::{
    BlobId, Code, Error, Intake, PARCEL_BYTES, Parcels, Piece, RemoteHead, Result, RevisionId,
    RevisionInfo,
};

use super::Hub;
use crate::{auth::Caller, policy::Action};

/// The trailers that say a change was reviewed, which only the daemon itself may sign.
const REVIEW_TRAILERS: [&str; 5] =
    ["proposal", "proposed-by", "token", "approved-by", "reviewed-by"];
const MOST_LANDMARKS: usize = 256;

/// A push under way. It holds no lock until it lands.
pub(crate) struct Push {
    hub: Arc<Hub>,
    caller: Caller,
    name: String,
    expected: Option<RevisionId>,
    new: RevisionId,
    intake: Intake,
}

impl Hub {
    pub(crate) fn fetch(
        &self,
        caller: &Caller,
        name: &str,
        held: &[RevisionId],
    ) -> Result<(RemoteHead, Parcels)> {
        let repository = self.open(caller, name, Action::Read)?;
        let position = self.position(repository)?;
        let lacking =
            repository.revisions_since(position.head, &held[..held.len().min(MOST_LANDMARKS)])?;
        Ok((position, repository.revision_parcels(&lacking, PARCEL_BYTES)))
    }

    pub(crate) fn fetch_blobs(
        &self,
        caller: &Caller,
        name: &str,
        blobs: &[BlobId],
        parcel_bytes: usize,
    ) -> Result<Parcels> {
        Ok(self.open(caller, name, Action::Read)?.blob_parcels(blobs, parcel_bytes))
    }

    pub(crate) fn begin_push(
        self: &Arc<Self>,
        caller: Caller,
        name: String,
        expected: RemoteHead,
        new: RevisionId,
    ) -> Result<Push> {
        let repository = self.open(&caller, &name, Action::Write)?;
        // Landing checks this again, under the lock; here it spares a transfer that must fail.
        if self.position(repository)? != expected {
            return Err(Error::new(
                Code::PullFirst,
                "another machine has just pushed",
                "run `sg pull` first, or `sg sync` to do both",
            ));
        }
        Ok(Push {
            intake: repository.intake()?,
            hub: self.clone(),
            caller,
            name,
            expected: expected.head,
            new,
        })
    }
}

fn check_trailers(revision: &RevisionInfo, own_key: &str) -> Result<()> {
    let claimed = revision
        .trailers
        .keys()
        .find(|name| REVIEW_TRAILERS.contains(&name.to_lowercase().as_str()));
    match claimed.filter(|_| revision.signer != own_key) {
        None => Ok(()),
        Some(name) => Err(Error::new(
            Code::Forbidden,
            format!(
                "revision {} has the review trailer {name:?}, but this daemon did not sign it",
                revision.id.short()
            ),
            "only the daemon records reviews",
        )),
    }
}

impl Push {
    pub(crate) fn take_revisions(&mut self, parcel: Vec<Piece>) -> Result<()> {
        let own_key = self.hub.storage.signer.fingerprint();
        self.intake.take_revisions(parcel, &|revision| check_trailers(revision, &own_key))
    }

    pub(crate) fn wanted_blobs(&mut self) -> Result<Vec<BlobId>> {
        self.intake.wanted_blobs(self.new)
    }

    pub(crate) fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.hub.recheck(&self.caller)?;
        self.intake.take_blobs(parcel)
    }

    pub(crate) fn land(&mut self) -> Result<RemoteHead> {
        let Self { hub, caller, name, .. } = self;
        self.intake.land(
            self.expected,
            self.new,
            &|| hub.author(&hub.administrator),
            &|landing| {
                hub.recheck(caller)?;
                hub.open(
                    caller,
                    name,
                    if landing.drops_history { Action::Administer } else { Action::Write },
                )?;
                hub.record_push(caller, &landing.revisions)
            },
        )?;
        hub.announce(caller, self.new);
        Ok(RemoteHead { repository: hub.repository_id, head: Some(self.new) })
    }
}

#[cfg(test)]
mod tests {
    use sgard_core::{AddOptions, Context, Garden};

    use super::*;

    #[test]
    fn only_the_daemon_may_sign_review_trailers() {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join("f"), "x").unwrap();
        let garden =
            Garden::locate(Context::new(home.path().into(), home.path().join("state")), None);
        garden.add(&["f".into()], &AddOptions::default()).unwrap();
        let mut revision = garden.log(&[], None).unwrap().remove(0).revision;
        assert!(check_trailers(&revision, "daemon").is_ok());
        revision.trailers.insert("Approved-By".into(), "owner".into());
        assert_eq!(check_trailers(&revision, "daemon").unwrap_err().code(), Code::Forbidden);
        assert!(check_trailers(&revision, &revision.signer).is_ok());
    }
}
