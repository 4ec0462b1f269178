//! Counts what is written against the quotas of the repository's owner.

use std::sync::Arc;

use sgard_core::{Changeset, Piece, Result};

use super::access::Access;
use crate::{
    limits::{Limits, Quota},
    storage::{Hosted, Records},
};

/// Counted bytes are written down this often, which bounds how far parallel pushes can overshoot.
const UNRECORDED_BYTES: u64 = 16 << 20;
/// Someone over their quota must still be able to push the purge that gets them under it.
const ROOM_FOR_HISTORY: u64 = 16 << 20;

/// Counts a push's bytes as they arrive. They stay stored if the push fails, so they count then too.
pub(super) struct Meter {
    records: Arc<Records>,
    hosted: Hosted,
    limit: Option<u64>,
    used: u64,
    unrecorded: u64,
}

impl Meter {
    pub(super) fn new(quotas: &Quotas, access: &Access) -> Result<Self> {
        let owner = &access.record.owner;
        let limit = quotas.limits.quota(owner.level, &owner.quotas, Quota::TotalStorage);
        let used = quotas.records.storage_used(&owner.id)?;
        Ok(Self {
            records: quotas.records.clone(),
            hosted: access.record.hosted.clone(),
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
        self.used += bytes;
        self.unrecorded += bytes;
        if self.limit.is_some() && self.unrecorded > UNRECORDED_BYTES {
            let unrecorded = self.take();
            self.used = self.records.add_stored_bytes(&self.hosted, unrecorded)?;
        }
        Ok(())
    }

    /// Hands over the bytes that are not recorded yet, for the caller to record.
    pub(super) fn take(&mut self) -> u64 {
        std::mem::take(&mut self.unrecorded)
    }

    /// Takes back bytes that the caller of `take` did not record after all.
    pub(super) fn give_back(&mut self, bytes: u64) {
        self.unrecorded += bytes;
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.unrecorded > 0 {
            // A drop cannot report a failure. The next prune measures the repository afresh.
            let _ = self.records.add_stored_bytes(&self.hosted, self.unrecorded);
        }
    }
}

/// Holds changes to the size and storage quotas of the repository's owner.
pub(super) struct Quotas {
    pub(super) records: Arc<Records>,
    pub(super) limits: Arc<Limits>,
}

impl Quotas {
    pub(super) fn check_sizes(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let owner = &access.record.owner;
        let limit = self.limits.quota(owner.level, &owner.quotas, Quota::DocumentSize);
        for (_, content) in changeset.new_contents() {
            Quota::DocumentSize.check(0, content.len() as u64, limit)?;
        }
        Ok(())
    }

    /// Counts a change's content against the owner's storage, before it is recorded.
    pub(super) fn charge(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let owner = &access.record.owner;
        let bytes = changeset.new_contents().map(|(_, content)| content.len() as u64).sum();
        Quota::TotalStorage.check(
            self.records.storage_used(&owner.id)?,
            bytes,
            self.limits.quota(owner.level, &owner.quotas, Quota::TotalStorage),
        )?;
        self.records.add_stored_bytes(&access.record.hosted, bytes).map(drop)
    }
}
