//! Counts what a transfer brings against the quota of the repository's owner.

use std::sync::Arc;

use sgard_core::{Piece, Result};

use crate::{
    hub::{Hub, access::Access},
    limits::Quota,
    storage::Hosted,
};

/// Counted bytes are written down this often, which bounds how far parallel pushes can overshoot.
const UNRECORDED_BYTES: u64 = 16 << 20;
/// Someone over their quota must still be able to push the purge that gets them under it.
const ROOM_FOR_HISTORY: u64 = 16 << 20;

/// What arrived is kept even if the push fails, so it counts even then.
pub(super) struct Meter {
    hub: Arc<Hub>,
    hosted: Hosted,
    limit: Option<u64>,
    used: u64,
    unrecorded: u64,
}

impl Meter {
    pub(super) fn new(hub: &Arc<Hub>, access: &Access) -> Result<Self> {
        let owner = &access.holding.owner;
        let (limit, used) =
            (hub.limits.quota(owner, Quota::TotalStorage), hub.records().storage_used(&owner.id)?);
        Ok(Self {
            hub: hub.clone(),
            hosted: access.holding.hosted.clone(),
            limit,
            used,
            unrecorded: 0,
        })
    }

    pub(super) fn count_blobs(&mut self, parcel: &[Piece]) -> Result<()> {
        self.count(parcel, 0)
    }

    pub(super) fn count_revisions(&mut self, parcel: &[Piece]) -> Result<()> {
        self.count(parcel, ROOM_FOR_HISTORY)
    }

    fn count(&mut self, parcel: &[Piece], room: u64) -> Result<()> {
        let bytes: u64 = parcel.iter().map(|piece| piece.data.len() as u64).sum();
        if self.limit.is_some_and(|limit| self.used + bytes > limit.saturating_add(room)) {
            Quota::TotalStorage.check(self.used, bytes, self.limit)?;
        }
        (self.used, self.unrecorded) = (self.used + bytes, self.unrecorded + bytes);
        if self.limit.is_some() && self.unrecorded > UNRECORDED_BYTES {
            let unrecorded = self.take();
            self.used = self.hub.records().add_stored_bytes(&self.hosted, unrecorded)?;
        }
        Ok(())
    }

    /// The bytes that the caller is now to record.
    pub(super) fn take(&mut self) -> u64 {
        std::mem::take(&mut self.unrecorded)
    }

    /// Bytes that were taken, and then not recorded.
    pub(super) fn give_back(&mut self, bytes: u64) {
        self.unrecorded += bytes;
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.unrecorded > 0 {
            let _ = self.hub.records().add_stored_bytes(&self.hosted, self.unrecorded);
        }
    }
}
