//! The operations of the Go program's clients, which offer a manifest in one call and finish
//! the push in another.

use std::{sync::Arc, time::Instant};

use sgard_core::{BlobId, Code, Error, FlatManifest, FlatOffer, Piece, Result, Timestamp, Verdict};

use super::{
    Transfers,
    offers::{MOST_OFFERS, Pending},
};
use crate::{
    auth::{Caller, Presented},
    hub::{access::Access, new_head::announce, quotas::Meter},
    policy::{Action, Reach::Everything},
};

pub(crate) enum Offered {
    Accepted(Vec<BlobId>),
    Rejected,
    UpToDate,
}

/// The second half of a push, in which the blobs arrive.
pub(crate) struct FlatPush {
    transfers: Arc<Transfers>,
    access: Access,
    offer: Box<FlatOffer>,
    meter: Meter,
}

impl Transfers {
    pub(crate) fn flat_manifest(&self, caller: &Caller) -> Result<FlatManifest> {
        let access = self.access_control.open(caller, "", Action::Read, Everything)?;
        // The Go program's clients have no history, so each pull gets all that there is.
        self.access_control.audit_clone(&access, "through GardenSync");
        access
            .repository()?
            .flat_manifest(&|| self.access_control.author(&access.record.owner.name))
    }

    /// Asked before a message that may be as large as a manifest is read.
    pub(crate) fn admit_flat(&self, caller: &Caller, action: Action) -> Result<()> {
        self.access_control.open(caller, "", action, Everything).map(drop)
    }

    pub(crate) fn offer_flat(
        &self,
        caller: &Caller,
        manifest: &FlatManifest,
    ) -> Result<(Offered, Timestamp)> {
        let access = self.access_control.open(caller, "", Action::Write, Everything)?;
        // A new offer replaces any earlier one by this caller on this connection.
        self.offers.fresh().retain(|earlier| {
            !earlier.is_by(caller) || earlier.access.caller.source.peer != caller.source.peer
        });
        let (verdict, updated) = access
            .repository()?
            .offer_flat(manifest, &|| self.access_control.author(&access.record.owner.name))?;
        let offered = match verdict {
            Verdict::Rejected => Offered::Rejected,
            Verdict::UpToDate => Offered::UpToDate,
            Verdict::Accepted(offer) => {
                let missing = offer.missing_blobs().to_vec();
                let mut offers = self.offers.fresh();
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
        self.access_control.open(&caller, "", Action::Write, Everything)?;
        let mut offers = self.offers.fresh();
        let at = offers.iter().rposition(|pending| {
            pending.is_by(&caller) && pending.access.caller.source.peer == caller.source.peer
        });
        let has_token = caller.source.presented != Presented::Nothing;
        let at =
            at.or_else(|| offers.iter().rposition(|pending| has_token && pending.is_by(&caller)));
        let at = at.ok_or_else(|| {
            Error::new(Code::Invalid, "no manifest has been offered", "call PushManifest first")
        })?;
        let Pending { access, offer, .. } = offers.remove(at);
        drop(offers);
        Ok(FlatPush {
            meter: Meter::new(&self.quotas, &access)?,
            transfers: self.clone(),
            access,
            offer,
        })
    }
}

impl FlatPush {
    pub(crate) fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.transfers.access_control.reopen(&self.access, Action::Write, Everything)?;
        self.meter.count_blobs(&parcel)?;
        self.offer.take_blobs(parcel)
    }

    /// Returns the number of blobs received.
    pub(crate) fn land(self) -> Result<usize> {
        let Self { transfers, access, offer, mut meter } = self;
        transfers.access_control.reopen(&access, Action::Write, Everything)?;
        let (revision, received) =
            offer.land(&|| transfers.access_control.author(access.caller.principal.name()))?;
        // The push is recorded only after it lands. A crash in between does not leave the revision
        // anonymous, since the daemon signed it and named the caller in it.
        transfers.record_push(&access, &[revision], meter.take())?;
        announce(&transfers.events, &access, revision);
        Ok(received)
    }
}
