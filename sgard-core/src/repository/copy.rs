//! Copies a repository's history to another place, as a push would.

use super::{AuthorSource, PieceEnd, Repository};
use crate::{BlobId, Error, PARCEL_BYTES, Result, RevisionId};

impl Repository {
    /// Gives `target` all history up to `head`, and then reads all of it back from there. Running it
    /// again goes on where it stopped.
    pub fn copy_into(
        &self,
        target: &Repository,
        head: Option<RevisionId>,
        author: AuthorSource,
    ) -> Result<()> {
        let Some(head) = head else { return Ok(()) };
        let (before, mut intake) =
            (target.head(author)?, target.intake_with(self.purges(&self.manifest_at(head)?)?));
        let history = self.revisions_since(Some(head), &[])?;
        for parcel in self.revision_parcels(&history, PARCEL_BYTES) {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        for parcel in self.blob_parcels(&intake.wanted_blobs(head)?, PARCEL_BYTES) {
            intake.take_blobs(parcel?)?;
        }
        intake.land(before, head, author, &|_| Ok(()))?;
        // Without its caches, so that what is checked is what was stored.
        let stored = Repository { cache: Default::default(), ..target.clone() };
        let needs = stored.needs(
            &stored.revisions_since(stored.head(author)?, &[])?,
            &stored.manifest_at(head)?,
        )?;
        for parcel in stored.blob_parcels(&Vec::from_iter(needs.needed), PARCEL_BYTES) {
            if let Some(piece) = parcel?.iter().find(|piece| piece.end == PieceEnd::Absent) {
                let blob = BlobId(piece.id).short();
                return Err(Error::damaged(format!("blob {blob} is damaged or missing")));
            }
        }
        Ok(())
    }
}
