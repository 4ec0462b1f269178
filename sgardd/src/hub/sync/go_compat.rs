//! The operations of the Go program's clients, which offer a manifest in one call and finish
//! the push in another.

use std::{
    sync::{Arc, MutexGuard},
    time::{Duration, Instant},
};

use sgard_core::{BlobId, Code, Error, FlatManifest, FlatOffer, Piece, Result, Timestamp, Verdict};

use super::meter::Meter;
use crate::{
    auth::{Caller, Presented},
    hub::{Hub, access::Access},
    locked,
    policy::{Action, Reach::Everything},
};

/// Offers wait in memory, so their number and their life are bounded.
const MOST_OFFERS: usize = 32;
const OFFER_LIFE: Duration = Duration::from_secs(600);

pub(crate) struct Pending {
    access: Access,
    since: Instant,
    offer: Box<FlatOffer>,
}

impl Pending {
    fn is_by(&self, caller: &Caller) -> bool {
        self.access.caller.arrival.presented == caller.arrival.presented
    }
}

pub(crate) enum Offered {
    Accepted(Vec<BlobId>),
    Rejected,
    UpToDate,
}

pub(crate) struct FlatPush {
    hub: Arc<Hub>,
    access: Access,
    offer: Box<FlatOffer>,
    meter: Meter,
}

impl Hub {
    fn offers(&self) -> MutexGuard<'_, Vec<Pending>> {
        let mut offers = locked(&self.offers);
        offers.retain(|pending| pending.since.elapsed() < OFFER_LIFE);
        offers
    }

    pub(crate) fn flat_manifest(&self, caller: &Caller) -> Result<FlatManifest> {
        let access = self.open(caller, "", Action::Read, Everything)?;
        access.repository()?.flat_manifest(&|| self.author(&access.holding.owner.name))
    }

    pub(crate) fn offer_flat(
        &self,
        caller: &Caller,
        manifest: &FlatManifest,
    ) -> Result<(Offered, Timestamp)> {
        let access = self.open(caller, "", Action::Write, Everything)?;
        self.offers().retain(|earlier| {
            !earlier.is_by(caller) || earlier.access.caller.arrival.peer != caller.arrival.peer
        });
        let (verdict, updated) = access
            .repository()?
            .offer_flat(manifest, &|| self.author(&access.holding.owner.name))?;
        let offered = match verdict {
            Verdict::Rejected => Offered::Rejected,
            Verdict::UpToDate => Offered::UpToDate,
            Verdict::Accepted(offer) => {
                let (missing, mut offers) = (offer.missing_blobs().to_vec(), self.offers());
                if offers.len() == MOST_OFFERS {
                    offers.remove(0);
                }
                offers.push(Pending { access, since: Instant::now(), offer });
                Offered::Accepted(missing)
            }
        };
        Ok((offered, updated))
    }

    /// Takes up the offer made on this connection, or else the newest made with this token.
    pub(crate) fn resume_flat(self: &Arc<Self>, caller: Caller) -> Result<FlatPush> {
        self.open(&caller, "", Action::Write, Everything)?;
        let mut offers = self.offers();
        let at = offers.iter().rposition(|pending| {
            pending.is_by(&caller) && pending.access.caller.arrival.peer == caller.arrival.peer
        });
        let has_token = caller.arrival.presented != Presented::Nothing;
        let at =
            at.or_else(|| offers.iter().rposition(|pending| has_token && pending.is_by(&caller)));
        let at = at.ok_or_else(|| {
            Error::new(Code::Invalid, "no manifest has been offered", "call PushManifest first")
        })?;
        let Pending { access, offer, .. } = offers.remove(at);
        drop(offers);
        Ok(FlatPush { meter: Meter::new(self, &access)?, hub: self.clone(), access, offer })
    }
}

impl FlatPush {
    pub(crate) fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.hub.reopen(&self.access, Action::Write, Everything)?;
        self.meter.count_blobs(&parcel)?;
        self.offer.take_blobs(parcel)
    }

    /// Returns the number of blobs received.
    pub(crate) fn land(self) -> Result<usize> {
        let Self { hub, access, offer, mut meter } = self;
        hub.reopen(&access, Action::Write, Everything)?;
        let (revision, received) = offer.land(&|| hub.author(access.caller.principal.name()))?;
        // The revision is the daemon's own and names the caller, so it is not anonymous even if
        // a crash comes before this.
        hub.record_push(&access, &[revision], meter.take())?;
        hub.announce(&access, revision);
        Ok(received)
    }
}
