//! Takes in revisions and blobs from a peer that is not trusted: the daemon in a pull, a client
//! in a push. Everything is checked before it is stored, and nothing counts until the head moves.

use std::collections::{BTreeSet, HashSet};

use sha2::{Digest, Sha256};

use super::{
    AuthorSource, Repository, State, keep_latest,
    parcel::{Piece, PieceEnd},
    purge::Purges,
};
use crate::{
    model::{
        BlobId, Code, Delta, Error, Hash, Manifest, Result, Revision, RevisionId, RevisionInfo,
        limits, manifest::settings,
    },
    parallel,
    store::{Batch, Object, Upload},
};

/// One transfer's arrivals. What arrived whole is kept even if the transfer is cut off.
pub struct Intake {
    repository: Repository,
    batch: Box<dyn Batch>,
    purges: Purges,
    /// The newest revisions taken in, with their manifests, which may not be stored yet.
    recent: Vec<(RevisionId, u64, Manifest)>,
    needed: BTreeSet<BlobId>,
    /// Asked for, and not yet accounted for.
    awaited: HashSet<BlobId>,
    absent: HashSet<BlobId>,
    partial_revision: Vec<u8>,
    partial_blob: Option<(Hash, Sha256, Box<dyn Upload>)>,
    blobs_received: usize,
    /// Whether the awaited blobs take the place of damaged ones.
    is_repair: bool,
}

/// What a push is about to do, for the daemon to allow and record.
#[non_exhaustive]
pub struct Landing {
    /// The revisions that become part of history, parents first.
    pub revisions: Vec<RevisionId>,
    /// Whether they purge old contents.
    pub drops_history: bool,
}

/// In a repair, removes the damaged copy just before the sound one is stored, because a backend may
/// keep a copy that it has already.
fn remove_damaged_copy(repository: &Repository, is_repair: bool, blob: BlobId) -> Result<()> {
    if is_repair { repository.store().remove(Object::Blob(blob)) } else { Ok(()) }
}

fn bad_transfer(message: impl Into<String>) -> Error {
    Error::invalid(message, "run `sg verify` on the repository that sent it")
}

impl Repository {
    /// Starts taking in a transfer.
    pub fn intake(&self) -> Result<Intake> {
        let purges = self.purges(&self.state(None)?.manifest)?;
        Ok(self.intake_with(purges))
    }

    pub(crate) fn intake_with(&self, purges: Purges) -> Intake {
        Intake {
            repository: self.clone(),
            batch: self.store().batch(),
            purges,
            recent: Vec::new(),
            needed: BTreeSet::new(),
            awaited: HashSet::new(),
            absent: HashSet::new(),
            partial_revision: Vec::new(),
            partial_blob: None,
            blobs_received: 0,
            is_repair: false,
        }
    }
}

impl Intake {
    /// Takes revisions, parents first. `admit` may refuse one before it is stored.
    pub fn take_revisions(
        &mut self,
        parcel: Vec<Piece>,
        admit: &dyn Fn(&RevisionInfo) -> Result<()>,
    ) -> Result<()> {
        let mut revisions = Vec::new();
        for piece in parcel {
            let length = self.partial_revision.len() + piece.data.len();
            limits::check("bytes in a revision", length, limits::REVISION_BYTES)?;
            self.partial_revision.extend(piece.data);
            if piece.end == PieceEnd::More {
                continue;
            }
            let name = format!("the revision sent as {}", RevisionId(piece.id).short());
            match Revision::decode(std::mem::take(&mut self.partial_revision)) {
                Ok(revision) if revision.id().0 == piece.id => revisions.push(revision),
                Err(error) if error.code() != Code::Damaged => return Err(error.about(name)),
                _ => return Err(bad_transfer(format!("{name} is damaged or missing"))),
            }
        }
        let signatures = parallel::map(&revisions, 8, Revision::check_signature);
        for (revision, signature) in revisions.iter().zip(signatures) {
            signature.map_err(|error| bad_transfer(error.message()))?;
            admit(&revision.info)?;
            self.take_revision(revision)?;
        }
        Ok(())
    }

    fn take_revision(&mut self, revision: &Revision) -> Result<()> {
        let mut highest = 0;
        for &parent in &revision.info.parents {
            highest = highest.max(self.generation_of(parent)?);
        }
        if revision.generation != highest + 1 {
            return Err(bad_transfer(format!("{} has the wrong generation", revision.name())));
        }
        let mut manifest =
            revision.first_parent().map_or(Ok(Manifest::default()), |id| self.manifest_of(id))?;
        let delta = revision.delta()?;
        let blobs = delta.blobs();
        delta.apply(&mut manifest);
        revision.check_result(&manifest).map_err(|error| bad_transfer(error.message()))?;
        manifest.check()?;
        let seen = |record: &str| manifest.settings.has(settings::PURGES, record);
        self.needed.extend(blobs.into_iter().filter(|&blob| !self.purges.drops(blob, seen)));
        self.batch.put(Object::Revision(revision.id()), &revision.bytes)?;
        // A snapshot is a cache, so ignore a failed write.
        let _ = self.repository.snapshot_in_passing(revision, &manifest);
        keep_latest(&mut self.recent, (revision.id(), revision.generation, manifest), 64);
        Ok(())
    }

    fn generation_of(&mut self, id: RevisionId) -> Result<u64> {
        if let Some((_, generation, _)) = self.recent.iter().find(|(known, ..)| *known == id) {
            return Ok(*generation);
        }
        if !self.repository.contains(Object::Revision(id))? {
            // It may have arrived in this transfer, too long ago for `recent`, and still be staged.
            self.batch.commit()?;
        }
        if !self.repository.contains(Object::Revision(id))? {
            return Err(bad_transfer(format!(
                "revision {} is needed, but was not sent",
                id.short()
            )));
        }
        Ok(self.repository.node(id)?.generation)
    }

    fn manifest_of(&mut self, id: RevisionId) -> Result<Manifest> {
        match self.recent.iter().find(|(known, ..)| *known == id) {
            Some((.., manifest)) => Ok(manifest.clone()),
            None => self.generation_of(id).and_then(|_| self.repository.manifest_at(id)),
        }
    }

    /// Ends the revisions, and says which blobs the way to `head` needs that are not here.
    /// The revisions are stored first, so that a prune leaves the arriving blobs alone.
    ///
    /// A transfer to the head that the repository has already is a repair: every blob is checked,
    /// and the damaged ones are wanted.
    pub fn wanted_blobs(&mut self, head: RevisionId) -> Result<Vec<BlobId>> {
        let manifest = self.manifest_of(head)?;
        self.batch.commit()?;
        self.repository.remember(head, &manifest);
        self.recent.clear();
        let current = self.repository.state(None)?;
        if current.head == Some(head) {
            return self.damaged_blobs(&current);
        }
        self.needed.extend(Delta::between(&current.manifest, &manifest).blobs());
        self.await_missing()
    }

    fn damaged_blobs(&mut self, state: &State) -> Result<Vec<BlobId>> {
        let repository = &self.repository;
        let history = repository.revisions_since(state.head, &[])?;
        let needed = Vec::from_iter(repository.needs(&history, &state.manifest)?.needed);
        let checks = parallel::map(&needed, parallel::FILES, |&blob| {
            repository.stream_blob(blob, |_| Ok(()))
        });
        let mut damaged = Vec::new();
        for (blob, check) in needed.into_iter().zip(checks) {
            match check {
                Err(error) if matches!(error.code(), Code::Damaged | Code::Purged) => {
                    damaged.push(blob)
                }
                other => other?,
            }
        }
        self.expect(&damaged);
        self.is_repair = true;
        Ok(damaged)
    }

    pub(crate) fn need(&mut self, blobs: impl IntoIterator<Item = BlobId>) {
        self.needed.extend(blobs);
    }

    pub(super) fn await_missing(&mut self) -> Result<Vec<BlobId>> {
        self.repository.store().clear_leftovers(&|blob| self.needed.contains(&blob))?;
        let missing = self.missing()?;
        self.expect(&missing);
        Ok(missing)
    }

    /// Accepts these blobs, whether or not there are copies here.
    pub(crate) fn expect(&mut self, blobs: &[BlobId]) {
        self.awaited = blobs.iter().copied().collect();
    }

    pub(super) fn missing(&self) -> Result<Vec<BlobId>> {
        let needed: Vec<BlobId> =
            self.needed.iter().copied().filter(|id| !self.absent.contains(id)).collect();
        self.repository.store().lacking(&needed)
    }

    /// Takes blobs, each checked against its hash. One that was not asked for is dropped.
    pub fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        let wrong =
            |id| bad_transfer(format!("blob {} does not match its hash", BlobId(id).short()));
        let mut whole = Vec::new();
        for piece in parcel {
            let blob = BlobId(piece.id);
            let partial = self.partial_blob.take();
            if partial.as_ref().is_some_and(|(id, ..)| *id != piece.id) {
                return Err(bad_transfer("a blob was cut short"));
            }
            if !self.awaited.contains(&blob) {
                continue;
            }
            match (piece.end, partial) {
                (PieceEnd::Absent, _) => {
                    self.absent.insert(blob);
                }
                (PieceEnd::Whole, None) => whole.push(piece),
                (end, partial) => {
                    let (id, mut hasher, mut upload) = match partial {
                        Some(partial) => partial,
                        None => (piece.id, Sha256::new(), self.batch.begin()?),
                    };
                    hasher.update(&piece.data);
                    upload.write(&piece.data)?;
                    if end == PieceEnd::More {
                        self.partial_blob = Some((id, hasher, upload));
                        continue;
                    } else if hasher.finalize()[..] != id {
                        return Err(wrong(id));
                    }
                    remove_damaged_copy(&self.repository, self.is_repair, blob)?;
                    upload.finish(Object::Blob(blob))?;
                    self.blobs_received += 1;
                }
            }
            self.awaited.remove(&blob);
        }
        let Self { batch, repository, is_repair, .. } = &*self;
        let stored = parallel::map(&whole, parallel::FILES, |piece| {
            let blob = BlobId::of(&piece.data);
            if blob.0 != piece.id {
                return Err(wrong(piece.id));
            }
            remove_damaged_copy(repository, *is_repair, blob)?;
            batch.put(Object::Blob(blob), &piece.data)
        });
        self.blobs_received += whole.len();
        stored.into_iter().collect()
    }

    /// How many blobs have arrived whole.
    pub fn blobs_received(&self) -> usize {
        self.blobs_received
    }

    /// Makes all that arrived durable.
    pub(crate) fn store(&mut self) -> Result<()> {
        self.batch.commit()
    }

    /// Checks that every needed blob is stored. The caller holds the write lock, so no prune can
    /// remove one between this and the head's move.
    pub(crate) fn confirm(&self) -> Result<()> {
        match self.missing()?.first() {
            None => Ok(()),
            Some(blob) if self.awaited.contains(blob) => {
                Err(bad_transfer(format!("blob {} was never sent", blob.short())))
            }
            Some(_) => Err(Error::new(
                Code::Raced,
                "a prune removed content meanwhile",
                "run the command again",
            )),
        }
    }

    /// Ends a push: moves the head from `expected` to `new`, if `allow` agrees.
    pub fn land(
        &mut self,
        expected: Option<RevisionId>,
        new: RevisionId,
        author: AuthorSource,
        allow: &dyn Fn(&Landing) -> Result<()>,
    ) -> Result<()> {
        self.store()?;
        let repository = &self.repository;
        let mut writer = repository.writer(author, &|| ())?;
        if writer.state.head == Some(new) {
            return Ok(());
        }
        if writer.state.head != expected || !repository.descends(Some(new), expected)? {
            return Err(pull_first());
        }
        self.confirm()?;
        let manifest = repository.manifest_at(new)?;
        if expected.is_some() && manifest.stamp.updated <= writer.state.manifest.stamp.updated {
            return Err(bad_transfer("the manifest's `updated` does not rise"));
        }
        let changes = Delta::between(&writer.state.manifest, &manifest);
        if let Some(&lost) = changes.blobs().iter().find(|blob| self.absent.contains(blob)) {
            let owner = changes.put.iter().find(|entry| entry.blob() == Some(lost));
            let name =
                owner.map_or(format!("blob {}", lost.short()), |entry| entry.path.to_string());
            return Err(Error::damaged(format!(
                "{name} is damaged or missing in the repository that pushed"
            )));
        }
        allow(&Landing {
            revisions: repository.revisions_since(Some(new), expected.as_slice())?,
            drops_history: changes.settings.iter().any(|change| change.section == settings::PURGES),
        })?;
        writer.fast_forward(new)
    }
}

impl Drop for Intake {
    fn drop(&mut self) {
        // Keep what arrived for the next attempt. If this fails, it is only sent again.
        let _ = self.batch.commit();
    }
}

pub(crate) fn pull_first() -> Error {
    let message = "the remote has revisions that this repository lacks";
    Error::new(Code::PullFirst, message, "run `sg pull` first, or `sg sync` to do both")
}
