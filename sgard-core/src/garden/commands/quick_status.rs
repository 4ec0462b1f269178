//! Lets `status` answer from the mark that the last clean one left.

use super::status::{FileState, PathStatus, View};
use crate::{
    disk::{self, Stat},
    garden::Garden,
    machine::{Checkout, CleanMark, Witness},
    model::{Hash, Put, Result, RevisionId, limits, sha256},
};

const MARK: &str = "clean";

impl Garden {
    /// All that `status` depends on besides the tracked files: the head, manifest.yaml, and who
    /// this machine is.
    pub(super) fn circumstances(&self, checkout: &Checkout) -> Result<(Hash, Option<RevisionId>)> {
        let (mut bytes, head) = (Vec::new(), self.repository.bare_head()?);
        bytes.extend(head.iter().flat_map(|head| head.0));
        self.repository.listing_stat()?.encode(&mut bytes);
        bytes.put_text(&self.context.user);
        let own = ["name", "tags", "config"].map(|name| self.context.state_dir.join(name));
        for path in
            own.into_iter().chain([checkout.file("memory.json"), self.folder().join("tags")])
        {
            bytes.put_bytes(
                &disk::read_if_present(&path, limits::MANIFEST_BYTES)?.unwrap_or_default(),
            );
        }
        Ok((sha256(&bytes), head))
    }

    pub(super) fn clean_mark(&self, checkout: &Checkout, circumstances: Hash) -> Option<CleanMark> {
        CleanMark::holding(&checkout.file(MARK), circumstances, &self.root)
    }
}

impl View<'_> {
    /// Leaves a mark, if everything is clean and a stat will show any change of that.
    /// `circumstances` are from before the status began.
    pub(super) fn mark_if_clean(&self, notable: &[PathStatus], circumstances: Hash) -> Option<()> {
        let (garden, manifest) = (self.workbench.garden, &self.state.manifest);
        let only_skipped =
            notable.iter().all(|it| it.state == FileState::Skipped && it.reason.is_none());
        (only_skipped
            && !garden.dry_run
            && garden.mirrors(manifest).is_empty()
            && manifest.conflicts().is_empty())
        .then_some(())?;
        let settled: Stat = garden.repository.listing_seen()?.0;
        (garden.repository.listing_stat().ok()? == settled
            && garden.circumstances(&self.checkout).ok()?.0 == circumstances)
            .then_some(())?;
        let (mut bases, mut witnesses) = (self.bases.iter().peekable(), Vec::new());
        for entry in manifest.entries.iter() {
            let base = bases.next_if(|base| *base.path() == entry.path);
            let witness = match notable.binary_search_by(|it| it.path.cmp(&entry.path)) {
                Ok(_) => Witness::Skipped,
                Err(_) if entry.is_directory() => Witness::Folder(base?.version_on_disk().mode),
                Err(_) => Witness::Stat(base?.stat?),
            };
            witnesses.push((&entry.path, witness));
        }
        // A base that is left over is of a file that may yet have to be deleted.
        bases
            .next()
            .is_none()
            .then(|| CleanMark::write(&self.checkout.file(MARK), circumstances, &witnesses).ok())?
    }
}
