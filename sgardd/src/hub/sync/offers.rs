//! The Go program's pushes that have been offered and not yet finished.

use std::{
    sync::{Mutex, MutexGuard},
    time::{Duration, Instant},
};

use sgard_core::FlatOffer;

use crate::{auth::Caller, hub::access::Access, model::locked};

/// Offers wait in memory, so their number and their life are bounded.
pub(super) const MOST_OFFERS: usize = 32;
const OFFER_LIFE: Duration = Duration::from_secs(600);

/// An accepted manifest whose blobs are still to come.
pub(super) struct Pending {
    pub(super) access: Access,
    pub(super) since: Instant,
    pub(super) offer: Box<FlatOffer>,
}

impl Pending {
    pub(super) fn is_by(&self, caller: &Caller) -> bool {
        self.access.caller.source.presented == caller.source.presented
    }
}

#[derive(Default)]
pub(crate) struct Offers(Mutex<Vec<Pending>>);

impl Offers {
    /// Locks the offers, oldest first, after dropping those that have expired.
    pub(super) fn fresh(&self) -> MutexGuard<'_, Vec<Pending>> {
        let mut offers = locked(&self.0);
        offers.retain(|pending| pending.since.elapsed() < OFFER_LIFE);
        offers
    }
}
