//! Removes what no revision needs.

use std::{collections::HashSet, time::Duration};

use serde::Serialize;

use super::{AuthorSource, Repository, State};
use crate::{
    model::{BlobId, Result},
    store::{Object, ObjectKind},
};

/// How long the revisions of an unfinished transfer, and so its blobs, wait for it to go on.
const GRACE: Duration = Duration::from_secs(24 * 3600);
/// In a shared folder, how long any object waits for the rest to arrive. Its machine may have been
/// switched off halfway through an upload.
const GRACE_FOR_OTHERS: Duration = Duration::from_secs(30 * 24 * 3600);

/// What a prune removed.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct Pruned {
    /// How many blobs.
    pub blobs_removed: u64,
    /// Their size in all.
    pub bytes_freed: u64,
}

impl Pruned {
    /// The result as a daemon reports it.
    pub fn new(blobs_removed: u64, bytes_freed: u64) -> Self {
        Self { blobs_removed, bytes_freed }
    }
}

impl Repository {
    /// Removes the blobs that no revision names, and the remains of abandoned transfers.
    pub fn prune(&self, author: AuthorSource) -> Result<Pruned> {
        let writer = self.writer(author, &|| ())?;
        self.sweep(&writer.state)
    }

    /// The size of all its blobs and revisions.
    pub fn stored_bytes(&self) -> Result<u64> {
        let objects =
            [self.store().list(ObjectKind::Blobs)?, self.store().list(ObjectKind::Revisions)?]
                .concat();
        objects
            .into_iter()
            .map(|object| Ok(self.store().details(object)?.map_or(0, |found| found.size)))
            .sum()
    }

    /// Unless it is a dry run, the caller holds the write lock.
    pub(crate) fn sweep(&self, state: &State) -> Result<Pruned> {
        // Blobs are listed first: a transfer stores its revisions before its blobs, so the
        // revision of any blob in this list is in the next one.
        let blobs = self.store().list(ObjectKind::Blobs)?;
        let history = self.revisions_since(state.head, &[])?;
        let mut needed = self.needs(&history, &state.manifest)?.needed;
        let purges = self.purges(&state.manifest)?;
        let reached: HashSet<Object> = history.into_iter().map(Object::Revision).collect();
        let heads = self.heads()?;
        let wait_for_others = match self.has_other_writers(&heads)? {
            false => Duration::ZERO,
            true if heads.is_lone() => GRACE_FOR_OTHERS,
            true => Duration::MAX,
        };
        let mut abandoned = Vec::new();
        for object in self.store().list(ObjectKind::Revisions)? {
            let Object::Revision(id) = object else { continue };
            if reached.contains(&object) {
                continue;
            }
            if self.is_older(object, GRACE.max(wait_for_others))? {
                abandoned.push(object);
            } else if let Ok(delta) = self.revision(id).and_then(|revision| revision.delta()) {
                needed.extend(delta.blobs().into_iter().filter(|&blob| !purges.covers(blob)));
            }
        }
        let mut unneeded = Vec::new();
        for object in blobs {
            if let Object::Blob(blob) = object
                && !needed.contains(&blob)
                && (wait_for_others.is_zero() || self.is_older(object, wait_for_others)?)
            {
                unneeded.push(blob);
            }
        }
        let pruned = self.total_size(unneeded.iter().copied())?;
        for object in abandoned.into_iter().chain(unneeded.into_iter().map(Object::Blob)) {
            self.store().remove(object)?;
        }
        self.store().clear_leftovers(&|blob| needed.contains(&blob))?;
        Ok(pruned)
    }

    fn is_older(&self, object: Object, than: Duration) -> Result<bool> {
        let age = self.store().details(object)?.and_then(|found| found.stored_at.elapsed().ok());
        Ok(age.is_some_and(|age| age > than))
    }

    pub(crate) fn total_size(&self, blobs: impl Iterator<Item = BlobId>) -> Result<Pruned> {
        let mut total = Pruned::default();
        for blob in blobs {
            total.blobs_removed += 1;
            total.bytes_freed +=
                self.store().details(Object::Blob(blob))?.map_or(0, |found| found.size);
        }
        Ok(total)
    }
}
