//! `verify`, and its repair from the live files and the daemon.

use std::collections::BTreeSet;

use super::{Garden, Remote};
use crate::{
    BlobId, PieceEnd, Result, RevisionId, Verification, machine::Memory, manifest::Manifest,
    repository::Purges, tree::Found,
};

impl Garden {
    /// Checks every revision, signature and blob.
    pub fn verify(&self) -> Result<Verification> {
        self.require_repository()?;
        self.repository.verify(&|| self.author())
    }

    /// Mends what `verify` finds, from the live files and then the daemon, and verifies again.
    pub fn repair(&self, mut remote: Option<&mut dyn Remote>) -> Result<Verification> {
        self.require_repository()?;
        let mut repaired = self.repository.repair_head_and_listing()?;
        let mut found = self.verify()?;
        // A revision that is mended may lead to others, and to their blobs.
        while !found.ok {
            let mut mended = self.repair_from_live_files(&found)?;
            if let Some(remote) = remote.as_deref_mut().filter(|_| mended.is_empty()) {
                mended = self.repair_from_daemon(remote, &found).unwrap_or_else(|error| {
                    self.context.frontend.notice(&format!("the daemon could not help: {error}"));
                    Vec::new()
                });
            }
            let before = std::mem::replace(&mut found, self.verify()?);
            if before
                .problems
                .iter()
                .map(|it| &it.error)
                .eq(found.problems.iter().map(|it| &it.error))
            {
                break;
            }
            repaired.extend(mended);
        }
        found.repaired = repaired;
        Ok(found)
    }

    fn repair_from_live_files(&self, found: &Verification) -> Result<Vec<String>> {
        let (guard, mut mended) =
            (self.guard(&Manifest::default(), &Memory::default()), Vec::new());
        for (path, blob) in
            found.problems.iter().filter_map(|problem| problem.path.as_ref().zip(problem.blob))
        {
            let is_wanted = |live: &Found| {
                live.version().is_some_and(|it| it.content == crate::manifest::Content::File(blob))
            };
            // Hashed before it is staged: an encrypted entry's live file must never be.
            let Some(Found { place, .. }) =
                guard.locate(path).and_then(Found::look).ok().filter(is_wanted)
            else {
                continue;
            };
            let batch = self.repository.store().batch();
            let live = Found::look_with(place, |file, stat, name| {
                batch.put_stream(file, stat.size, name, &|_| Ok(()))
            });
            if live.is_ok_and(|live| is_wanted(&live)) {
                batch.commit()?;
                mended.push(format!("{path}: took its content from the live file"));
            }
        }
        Ok(mended)
    }

    /// Whatever the daemon sends is checked against its hash, so any daemon will do.
    fn repair_from_daemon(
        &self,
        remote: &mut dyn Remote,
        found: &Verification,
    ) -> Result<Vec<String>> {
        let mut mended = Vec::new();
        let revisions: BTreeSet<RevisionId> = found
            .problems
            .iter()
            .filter(|it| it.blob.is_none())
            .filter_map(|it| it.revision)
            .collect();
        if !revisions.is_empty() {
            let mut bytes = Vec::new();
            for parcel in remote.fetch(&[])?.revisions {
                for piece in
                    parcel?.into_iter().filter(|piece| revisions.contains(&RevisionId(piece.id)))
                {
                    crate::limits::check(
                        "bytes in a revision",
                        bytes.len(),
                        crate::limits::REVISION_BYTES,
                    )?;
                    bytes.extend(piece.data);
                    let id = RevisionId(piece.id);
                    if piece.end != PieceEnd::More
                        && self.repository.replace_revision(id, std::mem::take(&mut bytes))?
                    {
                        mended.push(format!("revision {}: fetched it from the daemon", id.short()));
                    }
                }
            }
        }
        let blobs: Vec<BlobId> = found
            .problems
            .iter()
            .filter_map(|it| it.blob)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let mut intake = self.repository.intake_with(Purges::default());
        intake.expect(&blobs);
        self.download(remote, &blobs, &mut intake)?;
        for problem in &found.problems {
            if let Some(blob) =
                problem.blob.filter(|&blob| self.repository.stream_blob(blob, |_| Ok(())).is_ok())
            {
                let name = problem
                    .path
                    .as_ref()
                    .map_or(format!("blob {}", blob.short()), ToString::to_string);
                mended.push(format!("{name}: fetched its content from the daemon"));
            }
        }
        Ok(mended)
    }
}
