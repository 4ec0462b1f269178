//! Writes revisions that have never left this repository anew, with other manifests. That is how
//! plaintext is taken back without a trace: a purge would leave its hash, and would have to sync.

use std::{collections::HashMap, sync::Arc};

use super::{ManifestFile, Writer};
use crate::{
    model::{Author, BlobId, Delta, Manifest, Reason, Result, Revision, RevisionId, Signer},
    store::{Batch, Object, ObjectKind},
};

/// What a rewrite may change of a revision.
pub(crate) struct Draft {
    pub(crate) manifest: Manifest,
    pub(crate) message: String,
}

impl Writer {
    /// Replaces `unsent`, which lead to the head and come parents first. `change` is given each one's
    /// draft, and the manifest of its first parent as it now is. Authors and times stay.
    /// The blobs in `dropped` go, unless something still needs them.
    pub(crate) fn rewrite(
        &mut self,
        unsent: &[RevisionId],
        change: &dyn Fn(&mut Draft, &Manifest),
        dropped: &[BlobId],
        batch: &dyn Batch,
        signer: &Signer,
    ) -> Result<()> {
        let repository = self.repository.clone();
        let mut successors: HashMap<RevisionId, (Arc<Revision>, Manifest)> = HashMap::new();
        for &id in unsent {
            let old = repository.revision(id)?;
            let info = &old.info;
            let before = match old.first_parent().and_then(|parent| successors.get(&parent)) {
                Some((_, manifest)) => manifest.clone(),
                None => repository.manifest_or_empty(old.first_parent())?,
            };
            let original = repository.manifest_at(id)?;
            let mut draft = Draft { manifest: original.clone(), message: info.message.clone() };
            change(&mut draft, &before);
            let Draft { manifest, message } = draft;
            let has_new_parent = info.parents.iter().any(|parent| successors.contains_key(parent));
            let is_as_it_was = manifest.same_contents(&original)
                && manifest.stamp == original.stamp
                && message == info.message;
            if is_as_it_was && !has_new_parent {
                continue;
            }
            let parents = info.parents.iter().map(|&parent| match successors.get(&parent) {
                Some((revision, _)) => Ok(revision.clone()),
                None => repository.revision(parent),
            });
            let parents = parents.collect::<Result<Vec<_>>>()?;
            let new = Revision::create(
                &parents.iter().map(Arc::as_ref).collect::<Vec<_>>(),
                &Delta::between(&before, &manifest),
                &manifest,
                &Author::new(&info.author, &info.machine, signer, info.time),
                &Reason { message, trailers: info.trailers.clone() },
            )?;
            batch.put(Object::Revision(new.id()), &new.bytes)?;
            // A snapshot is a cache, so ignore a failed write.
            let _ = repository.snapshot_in_passing(&new, &manifest);
            successors.insert(id, (Arc::new(new), manifest));
        }
        let Some((head, manifest)) = self.state.head.and_then(|head| successors.get(&head)) else {
            return Ok(());
        };
        self.move_head(head.id(), manifest.clone(), ManifestFile::Write, Some(batch))?;
        self.remove_unless_needed(dropped)?;
        // The old revisions and their snapshots name the plaintext by its bare hash.
        for object in repository.store().list(ObjectKind::Snapshots)? {
            if let Object::Snapshot(_, id) = object
                && successors.contains_key(&id)
            {
                repository.store().remove(object)?;
            }
        }
        for &id in successors.keys() {
            repository.store().remove(Object::Revision(id))?;
        }
        Ok(())
    }

    pub(super) fn remove_unless_needed(&self, blobs: &[BlobId]) -> Result<()> {
        if blobs.is_empty() {
            return Ok(());
        }
        let repository = &self.repository;
        let history = repository.revisions_since(self.state.head, &[])?;
        let needed = repository.needs(&history, &self.state.manifest)?.needed;
        for &blob in blobs.iter().filter(|blob| !needed.contains(blob)) {
            repository.store().remove(Object::Blob(blob))?;
        }
        Ok(())
    }
}
