//! `verify`, and its repair from the live files and the remote.

use std::{cell::RefCell, collections::BTreeSet};

use super::Garden;
use crate::{
    machine::Memory,
    model::{
        BlobId, Code, Content, Error, Manifest, ManifestPath, Reason, Result, RevisionId, limits,
    },
    repository::{PARCEL_BYTES, PieceEnd, Problem, Purges, Verification},
    transfer::{ParcelStream, Push, Remote},
    worktree::Found,
};

impl Garden {
    /// Checks every revision, signature and blob, and that no key is gone that some revision needs.
    pub fn verify(&self) -> Result<Verification> {
        self.workspace.require_repository()?;
        let mut found = self.workspace.repository.verify(&|| self.workspace.machine.author())?;
        if let Err(error) = self.workspace.state_folder() {
            found.problems.push(Problem::general(None, error));
        }
        // If history cannot be read, that is among the problems already.
        let repository = &self.workspace.repository;
        let lost_keys =
            repository.state(None).and_then(|state| repository.settings_with_lost_keys(&state));
        if let Ok(Some(_)) = lost_keys {
            let message = "a key that encrypted content needs is gone from manifest.yaml";
            let hint = "run `sg verify --repair`, which takes it from history; then `sg sync`";
            found.problems.push(Problem::general(None, Error::new(Code::Damaged, message, hint)));
        }
        found.ok = found.problems.is_empty();
        Ok(found)
    }

    /// Mends what `verify` finds, from history, the live files and then the remote, and verifies
    /// again. The remote is then sent whatever is damaged there and whole here.
    pub fn repair(&self, mut remote: Option<&mut dyn Remote>) -> Result<Verification> {
        self.workspace.require_repository()?;
        let frontend = &self.workspace.context.frontend;
        let mut repaired = self.workspace.repository.repair_head_and_manifest_file()?;
        if self.workspace.state_folder().is_err_and(|error| error.code() == Code::Damaged) {
            self.workspace.renew_id()?;
            repaired.push("wrote the repository's id anew".into());
        }
        let mut found = self.verify()?;
        // A revision that is mended may lead to others, and to their blobs.
        while !found.ok {
            let mut mended = self.repair_from_live_files(&found)?;
            if let Some(mend) = self.repair_keys()? {
                mended.push(mend);
            }
            if mended.is_empty()
                && let Some(remote) = remote.as_deref_mut()
            {
                let there = remote.survey().kind.noun();
                match self.repair_from_remote(remote, &found) {
                    Ok(fetched) => mended = fetched,
                    Err(error) => frontend.notice(&format!("{there} could not help: {error}")),
                }
            }
            let before = std::mem::replace(&mut found, self.verify()?);
            let errors_before = before.problems.iter().map(|it| &it.error);
            // Stop after a round that has mended nothing.
            if errors_before.eq(found.problems.iter().map(|it| &it.error)) {
                break;
            }
            repaired.extend(mended);
        }
        if let Some(remote) = remote {
            let there = remote.survey().kind.noun();
            match self.repair_remote(remote) {
                Ok(mended) => repaired.extend(mended),
                Err(error) => frontend.notice(&format!("{there}'s copy was not checked: {error}")),
            }
        }
        found.repaired = repaired;
        Ok(found)
    }

    fn repair_keys(&self) -> Result<Option<String>> {
        let lost = |state: &_| self.workspace.repository.settings_with_lost_keys(state);
        if !matches!(
            self.workspace.repository.state(None).and_then(|state| lost(&state)),
            Ok(Some(_))
        ) {
            return Ok(None);
        }
        let mut session = self.begin("repair")?;
        let Some(settings) = lost(&session.transaction.recorded)? else { return Ok(None) };
        session.transaction.manifest.settings = settings;
        session.record_changes(Reason::new("put back lost keys"))?;
        session.finish().map(|_| Some("took the lost keys from history".into()))
    }

    /// A push of nothing new, in which the remote asks for the blobs that it finds damaged.
    fn repair_remote(&self, remote: &mut dyn Remote) -> Result<Vec<String>> {
        let position = remote.head()?;
        self.workspace.check_related(position.repository, &remote.location())?;
        let Some(head) = position.head else { return Ok(Vec::new()) };
        let there = remote.survey().kind.noun();
        let asked_for = RefCell::new(Vec::new());
        let blobs = |wanted: Vec<BlobId>| -> ParcelStream {
            let parcels = self.workspace.repository.blob_parcels(&wanted, PARCEL_BYTES);
            asked_for.replace(wanted);
            Box::new(parcels)
        };
        let revisions = self.workspace.repository.revision_parcels(&[], PARCEL_BYTES);
        remote.push(Push { expected: position, new: head, revisions, blobs: &blobs })?;
        let mut mended = Vec::new();
        for blob in asked_for.take() {
            let name = blob.short();
            if self.workspace.repository.stream_blob(blob, |_| Ok(())).is_ok() {
                mended.push(format!("blob {name}: sent it to {there}, where it was damaged"));
            } else {
                let text = format!(
                    "blob {name} is damaged on {there}, and not here either; run this on a machine that has it"
                );
                self.workspace.context.frontend.notice(&text);
            }
        }
        Ok(mended)
    }

    fn repair_from_live_files(&self, found: &Verification) -> Result<Vec<String>> {
        let mut mended = Vec::new();
        for (path, blob) in
            found.problems.iter().filter_map(|problem| problem.path.as_ref().zip(problem.blob))
        {
            if self.take_from_live_file(path, blob)? {
                mended.push(format!("{path}: took its content from the live file"));
            }
        }
        Ok(mended)
    }

    /// Stores the blob if the file at `path` has it, and says whether it did.
    pub(super) fn take_from_live_file(&self, path: &ManifestPath, blob: BlobId) -> Result<bool> {
        let guard = self.workspace.guard(&Manifest::default(), &Memory::default());
        let is_wanted =
            |live: &Found| live.version().is_some_and(|it| it.content == Content::File(blob));
        // Check the hash before staging: an encrypted entry's live file must never be stored.
        let Some(Found { place, .. }) =
            guard.locate(path).and_then(Found::look).ok().filter(is_wanted)
        else {
            return Ok(false);
        };
        let batch = self.workspace.repository.store().batch();
        let live = Found::look_with(place, |file, stat, name| {
            batch.put_stream(file, stat.size, name, &mut |_| Ok(()))
        });
        if !live.is_ok_and(|live| is_wanted(&live)) {
            return Ok(false);
        }
        batch.commit().map(|()| true)
    }

    /// Whatever the remote sends is checked against its hash, so any remote will do.
    fn repair_from_remote(
        &self,
        remote: &mut dyn Remote,
        found: &Verification,
    ) -> Result<Vec<String>> {
        let repository = &self.workspace.repository;
        let mut mended = Vec::new();
        let there = remote.survey().kind.noun();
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
                    limits::check("bytes in a revision", bytes.len(), limits::REVISION_BYTES)?;
                    bytes.extend(piece.data);
                    let id = RevisionId(piece.id);
                    if piece.end != PieceEnd::More
                        && repository.replace_revision(id, std::mem::take(&mut bytes))?
                    {
                        mended.push(format!("revision {}: fetched it from {there}", id.short()));
                    }
                }
            }
        }
        let blobs: BTreeSet<BlobId> = found.problems.iter().filter_map(|it| it.blob).collect();
        let blobs = Vec::from_iter(blobs);
        let mut intake = repository.intake_with(Purges::default());
        intake.expect(&blobs);
        self.download(remote, &blobs, &mut intake)?;
        for problem in &found.problems {
            if let Some(blob) = problem.blob
                && repository.stream_blob(blob, |_| Ok(())).is_ok()
            {
                let name = problem
                    .path
                    .as_ref()
                    .map_or(format!("blob {}", blob.short()), ToString::to_string);
                mended.push(format!("{name}: fetched its content from {there}"));
            }
        }
        Ok(mended)
    }
}
