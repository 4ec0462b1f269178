//! Copies a repository's history to another place, as a push would.

use std::collections::{BTreeSet, HashMap};

use super::{
    AuthorSource, Repository,
    parcel::{PARCEL_BYTES, PieceEnd},
};
use crate::model::{BlobId, Result, RevisionId};

impl Repository {
    /// Gives `target` all history up to `head`, and then reads all of it back from there. Running it
    /// again goes on where it stopped. A blob that is damaged or missing stops nothing: the result
    /// names each, by its path if the head has it.
    pub fn copy_into(
        &self,
        target: &Repository,
        head: Option<RevisionId>,
        author: AuthorSource,
    ) -> Result<Vec<String>> {
        // An empty one is opened too, which also makes its lock file now rather than at a restore.
        let Some(head) = head else { return target.head(author).map(|_| Vec::new()) };
        let manifest = self.manifest_at(head)?;
        let mut intake = target.intake_with(self.purges(&manifest)?);
        let history = self.revisions_since(Some(head), &[])?;
        for parcel in self.revision_parcels(&history, PARCEL_BYTES) {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        for parcel in self.blob_parcels(&intake.wanted_blobs(head)?, PARCEL_BYTES) {
            intake.take_blobs(parcel?)?;
        }
        intake.store()?;
        target.writer(author, &|| ())?.fast_forward(head)?;
        let stored = target.reopened();
        let stored_history = stored.revisions_since(stored.head(author)?, &[])?;
        let needs = stored.needs(&stored_history, &stored.manifest_at(head)?)?;
        let mut lost = BTreeSet::new();
        for parcel in stored.blob_parcels(&Vec::from_iter(needs.needed), PARCEL_BYTES) {
            let absent = parcel?.into_iter().filter(|piece| piece.end == PieceEnd::Absent);
            lost.extend(absent.map(|piece| BlobId(piece.id)));
        }
        let paths: HashMap<BlobId, _> = manifest
            .entries
            .iter()
            .filter_map(|entry| Some((entry.blob()?, &entry.path)))
            .collect();
        let name = |blob: BlobId| {
            paths.get(&blob).map_or(format!("blob {}", blob.short()), ToString::to_string)
        };
        Ok(lost.into_iter().map(name).collect())
    }
}
