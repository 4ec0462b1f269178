//! Counts what is written against the quotas of the repository's owner.

use sgard_core::Changeset;
use std::sync::Arc;

use sgard_core::{Piece, Result};

use super::access::Access;
use crate::{
    limits::{Limits, Quota},
    storage::{Hosted, Records},
};

/// Counted bytes are written down this often, which bounds how far parallel pushes can overshoot.
const UNRECORDED_BYTES: u64 = 16 << 20;
/// Someone over their quota must still be able to push the purge that gets them under it.
const ROOM_FOR_HISTORY: u64 = 16 << 20;

/// What arrived is kept even if the push fails, so it counts even then.
pub(crate) struct Meter {
    records: Arc<Records>,
    hosted: Hosted,
    limit: Option<u64>,
    used: u64,
    unrecorded: u64,
}

impl Meter {
    pub(crate) fn new(quotas: &Quotas, access: &Access) -> Result<Self> {
        let owner = &access.holding.owner;
        let (limit, used) = (
            quotas.limits.quota(owner.level, &owner.quotas, Quota::TotalStorage),
            quotas.records.storage_used(&owner.id)?,
        );
        Ok(Self {
            records: quotas.records.clone(),
            hosted: access.holding.hosted.clone(),
            limit,
            used,
            unrecorded: 0,
        })
    }

    pub(crate) fn count_blobs(&mut self, parcel: &[Piece]) -> Result<()> {
        self.count(parcel, 0)
    }

    pub(crate) fn count_revisions(&mut self, parcel: &[Piece]) -> Result<()> {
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
            self.used = self.records.add_stored_bytes(&self.hosted, unrecorded)?;
        }
        Ok(())
    }

    /// The bytes that the caller is now to record.
    pub(crate) fn take(&mut self) -> u64 {
        std::mem::take(&mut self.unrecorded)
    }

    /// Bytes that were taken, and then not recorded.
    pub(crate) fn give_back(&mut self, bytes: u64) {
        self.unrecorded += bytes;
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.unrecorded > 0 {
            let _ = self.records.add_stored_bytes(&self.hosted, self.unrecorded);
        }
    }
}

pub(crate) struct Quotas {
    pub(super) records: Arc<Records>,
    pub(super) limits: Arc<Limits>,
}

impl Quotas {
    pub(crate) fn check_sizes(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let limit = self.limits.quota(
            access.holding.owner.level,
            &access.holding.owner.quotas,
            Quota::DocumentSize,
        );
        changeset
            .new_contents()
            .try_for_each(|(_, content)| Quota::DocumentSize.check(0, content.len() as u64, limit))
    }

    /// Counts a change's content against the owner's storage, before it is recorded.
    pub(crate) fn charge(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let (owner, bytes) = (
            &access.holding.owner,
            changeset.new_contents().map(|(_, content)| content.len() as u64).sum(),
        );
        Quota::TotalStorage.check(
            self.records.storage_used(&owner.id)?,
            bytes,
            self.limits.quota(owner.level, &owner.quotas, Quota::TotalStorage),
        )?;
        self.records.add_stored_bytes(&access.holding.hosted, bytes).map(drop)
    }
}
