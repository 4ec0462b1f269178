//! The operations of the Go program's clients, which offer a manifest in one call and finish
//! the push in another.

use std::{
    sync::{Arc, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use sgard_core::{BlobId, Code, Error, FlatManifest, FlatOffer, Piece, Result, Timestamp, Verdict};

use super::Hub;
use crate::{auth::Caller, policy::Action};

/// Offers wait in memory, so their number and their life are bounded.
const MOST_OFFERS: usize = 32;
const OFFER_LIFE: Duration = Duration::from_secs(600);

pub(super) struct Pending {
    caller: Caller,
    since: Instant,
    offer: Box<FlatOffer>,
}

pub(crate) enum Offered {
    Accepted(Vec<BlobId>),
    Rejected,
    UpToDate,
}

pub(crate) struct FlatPush {
    hub: Arc<Hub>,
    caller: Caller,
    offer: Box<FlatOffer>,
}

impl Hub {
    fn offers(&self) -> MutexGuard<'_, Vec<Pending>> {
        let mut offers = self.offers.lock().unwrap_or_else(PoisonError::into_inner);
        offers.retain(|pending| pending.since.elapsed() < OFFER_LIFE);
        offers
    }

    pub(crate) fn flat_manifest(&self, caller: &Caller) -> Result<FlatManifest> {
        self.open(caller, "", Action::Read)?.flat_manifest(&|| self.author(&self.administrator))
    }

    pub(crate) fn offer_flat(
        &self,
        caller: &Caller,
        manifest: &FlatManifest,
    ) -> Result<(Offered, Timestamp)> {
        let repository = self.open(caller, "", Action::Write)?;
        self.offers().retain(|earlier| {
            earlier.caller.peer != caller.peer || earlier.caller.token != caller.token
        });
        let (verdict, updated) =
            repository.offer_flat(manifest, &|| self.author(&self.administrator))?;
        let offered = match verdict {
            Verdict::Rejected => Offered::Rejected,
            Verdict::UpToDate => Offered::UpToDate,
            Verdict::Accepted(offer) => {
                let (missing, mut offers) = (offer.missing_blobs().to_vec(), self.offers());
                if offers.len() == MOST_OFFERS {
                    offers.remove(0);
                }
                offers.push(Pending { caller: caller.clone(), since: Instant::now(), offer });
                Offered::Accepted(missing)
            }
        };
        Ok((offered, updated))
    }

    /// Takes up the offer made on this connection, or else the newest made with this token.
    pub(crate) fn resume_flat(self: &Arc<Self>, caller: Caller) -> Result<FlatPush> {
        self.open(&caller, "", Action::Write)?;
        let mut offers = self.offers();
        let same_token = |pending: &Pending| pending.caller.token == caller.token;
        let at = offers
            .iter()
            .rposition(|pending| same_token(pending) && pending.caller.peer == caller.peer);
        let at =
            at.or_else(|| offers.iter().rposition(same_token).filter(|_| caller.token.is_some()));
        let at = at.ok_or_else(|| {
            Error::new(Code::Invalid, "no manifest has been offered", "call PushManifest first")
        })?;
        Ok(FlatPush { offer: offers.remove(at).offer, hub: self.clone(), caller })
    }
}

impl FlatPush {
    pub(crate) fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.offer.take_blobs(parcel)
    }

    /// Returns the number of blobs received.
    pub(crate) fn land(self) -> Result<usize> {
        let Self { hub, caller, offer } = self;
        hub.recheck(&caller)?;
        let (revision, received) = offer.land(&|| hub.author(caller.principal.name()))?;
        // The revision is the daemon's own and names the caller, so it is not anonymous even if
        // a crash comes before this.
        hub.record_push(&caller, &[revision])?;
        hub.announce(&caller, revision);
        Ok(received)
    }
}
