//! The Go program's pushes that have been offered and not yet finished.

use sgard_core::FlatOffer;
use std::{
    sync::{Mutex, MutexGuard},
    time::{Duration, Instant},
};

use crate::{auth::Caller, hub::access::Access, model::locked};

/// Offers wait in memory, so their number and their life are bounded.
pub(crate) const MOST_OFFERS: usize = 32;

const OFFER_LIFE: Duration = Duration::from_secs(600);

pub(crate) struct Pending {
    pub(crate) access: Access,
    pub(crate) since: Instant,
    pub(crate) offer: Box<FlatOffer>,
}

impl Pending {
    pub(crate) fn is_by(&self, caller: &Caller) -> bool {
        self.access.caller.arrival.presented == caller.arrival.presented
    }
}

#[derive(Default)]
pub(crate) struct Offers(Mutex<Vec<Pending>>);

impl Offers {
    /// Those that have not run out.
    pub(crate) fn fresh(&self) -> MutexGuard<'_, Vec<Pending>> {
        let mut offers = locked(&self.0);
        offers.retain(|pending| pending.since.elapsed() < OFFER_LIFE);
        offers
    }
}
