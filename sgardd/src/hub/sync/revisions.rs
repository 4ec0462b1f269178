//! Fetching and pushing history.

use std::{cell::Cell, sync::Arc, time::Instant};

use sgard_core::{
    BlobId, Code, Error, Intake, PARCEL_BYTES, Piece, PieceEnd, Pruned, RemoteHead, Result,
    RevisionId, RevisionInfo,
};

use super::Transfers;
use crate::{
    auth::Caller,
    budget::{self, Claim},
    hub::{
        access::Access,
        download::Download,
        events::{Stamp, Subscription},
        new_head::announce,
        quotas::Meter,
    },
    policy::{Action, Reach::Everything},
};

/// The trailers that say a change was reviewed, which only the daemon itself may sign.
const REVIEW_TRAILERS: [&str; 5] =
    ["proposal", "proposed-by", "token", "approved-by", "reviewed-by"];
/// How many of the revisions that a fetching client says it holds are taken into account.
const MOST_KNOWN_REVISIONS: usize = 256;

/// A revision takes this many times its size once it is unpacked.
const REVISION_COPIES: u64 = 6;

/// A push under way. It holds no lock until it lands.
pub(crate) struct Push {
    transfers: Arc<Transfers>,
    access: Access,
    decided: Stamp,
    expected: RemoteHead,
    new: RevisionId,
    intake: Intake,
    meter: Meter,
    /// It lasts from one parcel to the next, unlike the claim of a step.
    claim: Arc<Claim>,
    /// What has arrived of the revision that is not whole yet.
    revision_bytes: u64,
}

/// Follows a head for as long as its reader may.
pub(crate) struct HeadWatch {
    transfers: Arc<Transfers>,
    access: Access,
    changes: Subscription,
    /// The count of changes to access when the reader's was last decided.
    access_changes: u64,
    recheck_at: Instant,
}

impl HeadWatch {
    pub(crate) fn position(&mut self) -> Result<RemoteHead> {
        let changes = self.transfers.events.access_changes();
        // One push wakes every watcher, and for most of them it changes nothing else.
        let holds = self.access_changes == changes && Instant::now() < self.recheck_at;
        // An access with an index is tied to that index's head, so it must always be opened again.
        if !holds || self.access.index().is_ok() {
            self.access_changes = changes;
            self.recheck_at = self.transfers.events.next_recheck();
            self.access =
                self.transfers.access_control.reopen(&self.access, Action::Read, Everything)?;
        }
        self.changes.position(|| self.transfers.access_control.position(&self.access))
    }

    /// Waits until it is time to look again. False means that the daemon is stopping.
    pub(crate) async fn changed(&mut self) -> bool {
        self.changes.next(self.recheck_at).await
    }
}

impl Transfers {
    pub(crate) fn head(&self, caller: &Caller, name: &str) -> Result<RemoteHead> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        self.access_control.position(&access)
    }

    pub(crate) fn watch(self: &Arc<Self>, caller: &Caller, name: &str) -> Result<HeadWatch> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        Ok(HeadWatch {
            transfers: self.clone(),
            access_changes: 0,
            recheck_at: Instant::now(),
            changes: self.events.subscribe(access.id()),
            access,
        })
    }

    pub(crate) fn fetch(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        held: &[RevisionId],
    ) -> Result<(RemoteHead, Download)> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        let repository = access.repository()?;
        let position = self.access_control.position(&access)?;
        let lacking = repository
            .revisions_since(position.head, &held[..held.len().min(MOST_KNOWN_REVISIONS)])?;
        // Parents come first, so this is a fetch from the very beginning.
        if let Some(&first) = lacking.first()
            && repository.revision_info(first)?.parents.is_empty()
        {
            self.access_control.audit_clone(&access, "with sg");
        }
        Ok((
            position,
            Download {
                access_control: self.access_control.clone(),
                path: None,
                parcels: repository.revision_parcels(&lacking, PARCEL_BYTES),
                access,
            },
        ))
    }

    /// Each repository has blobs of its own, so a hash tells nothing about any other.
    pub(crate) fn fetch_blobs(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        blobs: &[BlobId],
        parcel_bytes: usize,
    ) -> Result<Download> {
        let access = self.access_control.open(caller, name, Action::Read, Everything)?;
        Ok(Download {
            access_control: self.access_control.clone(),
            path: None,
            parcels: access.repository()?.blob_parcels(blobs, parcel_bytes),
            access,
        })
    }

    pub(crate) fn begin_push(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        expected: RemoteHead,
        new: RevisionId,
    ) -> Result<Push> {
        let decided = self.events.stamp();
        let access = self.access_control.open(caller, name, Action::Write, Everything)?;
        // Landing checks this again, under the lock; here it spares a transfer that must fail.
        if self.access_control.position(&access)? != expected {
            return Err(Error::new(
                Code::PullFirst,
                "another machine has just pushed",
                "run `sg pull` first, or `sg sync` to do both",
            ));
        }
        Ok(Push {
            intake: access.repository()?.intake()?,
            meter: Meter::new(&self.quotas, &access)?,
            transfers: self.clone(),
            access,
            decided,
            expected,
            new,
            claim: Claim::new(),
            revision_bytes: 0,
        })
    }

    pub(super) fn record_push(
        &self,
        access: &Access,
        revisions: &[RevisionId],
        bytes: u64,
    ) -> Result<()> {
        let details = revisions.last().map_or(String::new(), |head| {
            format!("{} revisions, up to {}", revisions.len(), head.short())
        });
        self.records.record_push(
            access.repository()?.id()?,
            revisions,
            bytes,
            &access.event("push").with(details),
        )
    }

    pub(crate) fn prune(&self, caller: &Caller, name: &str) -> Result<Pruned> {
        let access = self.access_control.open(caller, name, Action::Write, Everything)?;
        let pruned = access
            .repository()?
            .prune(&|| self.access_control.author(&access.record.owner.name))?;
        tracing::info!(blobs = pruned.blobs_removed, "pruned");
        // A crash may have come between a purge and this.
        self.proposals.drop_purged(&access)?;
        self.records.log(
            &access.event("repository.pruned").with(format!("{} blobs", pruned.blobs_removed)),
        )?;
        self.measure(&access).map(|()| pruned)
    }

    /// Replaces the running count of a repository's bytes with what is really stored.
    fn measure(&self, access: &Access) -> Result<()> {
        self.records.set_stored_bytes(access.id(), access.repository()?.stored_bytes()?)
    }
}

impl Push {
    pub(crate) fn take_revisions(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.meter.count_revisions(&parcel)?;
        // A revision is held until it is whole, and then unpacked into a manifest.
        for piece in &parcel {
            self.revision_bytes += piece.data.len() as u64;
            budget::require_fit("a revision of this push", self.revision_bytes * REVISION_COPIES)?;
            self.claim.raise_to(self.revision_bytes * REVISION_COPIES)?;
            if piece.end != PieceEnd::More {
                self.revision_bytes = 0;
            }
        }
        let own_key = self.transfers.access_control.signer.fingerprint();
        self.intake.take_revisions(parcel, &|revision| check_trailers(revision, &own_key))
    }

    pub(crate) fn wanted_blobs(&mut self) -> Result<Vec<BlobId>> {
        let wanted = self.intake.wanted_blobs(self.new);
        // The blobs may take long to come, and others should not wait for that.
        self.claim.lower_to(0);
        wanted
    }

    pub(crate) fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        // Landing always decides afresh; here it is only to stop a long upload early.
        let expires_at = self.access.caller.credential.expires_at;
        if !self.transfers.events.still_holds(self.decided, expires_at) {
            self.decided = self.transfers.events.stamp();
            self.transfers.access_control.reopen(&self.access, Action::Write, Everything)?;
        }
        self.meter.count_blobs(&parcel)?;
        self.intake.take_blobs(parcel)
    }

    pub(crate) fn land(&mut self) -> Result<RemoteHead> {
        let Self { transfers, access, intake, meter, expected, new, .. } = self;
        let bytes = Cell::new(meter.take());
        let purged = Cell::new(false);
        let landed = intake.land(
            expected.head,
            *new,
            &|| transfers.access_control.author(&access.record.owner.name),
            &|landing| {
                transfers.access_control.reopen(access, Action::Write, Everything)?;
                if landing.drops_history {
                    transfers.access_control.reopen(access, Action::Administer, Everything)?;
                    // This reads, and so remembers, what the versions that are about to go say of their visibility.
                    transfers.access_control.with_documents(access.clone())?;
                    transfers.records.log(&access.event("repository.purged"))?;
                    purged.set(true);
                }
                transfers.record_push(access, &landing.revisions, bytes.take())
            },
        );
        // If the landing failed before it took the bytes, the meter records them when it is dropped.
        meter.give_back(bytes.get());
        landed?;
        if expected.head != Some(*new) {
            announce(&transfers.events, access, *new);
        } else if intake.blobs_received() > 0 {
            transfers.access_control.forget_documents(access.id());
            let details = format!("{} blobs", intake.blobs_received());
            transfers.records.log(&access.event("repository.repaired").with(details))?;
        }
        if purged.get() {
            transfers.access_control.forget_documents(access.id());
            transfers.proposals.drop_purged(access)?;
            transfers.measure(access)?;
        }
        Ok(RemoteHead { head: Some(*new), ..*expected })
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
