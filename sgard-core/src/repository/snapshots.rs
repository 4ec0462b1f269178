//! Rebuilds the manifest of any revision from the nearest snapshot before it.
//!
//! One snapshot follows the head closely, and one stays behind for each stretch of history. A
//! stretch grows with the repository, so that snapshots add a few kilobytes to a revision on
//! average, however many entries there are.

use std::collections::HashMap;

use super::{Repository, keep_latest};
use crate::{
    model::{Manifest, Result, Revision, RevisionId, limits},
    store::{Object, ObjectKind},
};

/// The most revisions, and the most bytes of them, that reading the head should replay.
const HEAD_REPLAY: usize = 16;
const HEAD_REPLAY_BYTES: usize = 16 << 10;

/// How many generations share one snapshot.
fn stretch(manifest: &Manifest) -> u64 {
    (manifest.entries.len() as u64 / 24).max(256)
}

impl Repository {
    pub(crate) fn manifest_or_empty(&self, id: Option<RevisionId>) -> Result<Manifest> {
        id.map_or_else(|| Ok(Manifest::default()), |id| self.manifest_at(id))
    }

    pub(super) fn remembered(&self, id: RevisionId) -> Option<Manifest> {
        self.cache()
            .manifests
            .iter()
            .find(|(known, _)| *known == id)
            .map(|(_, found)| found.clone())
    }

    pub(super) fn remember(&self, id: RevisionId, manifest: &Manifest) {
        if self.remembered(id).is_none() {
            keep_latest(&mut self.cache().manifests, (id, manifest.clone()), 8);
        }
    }

    /// Spares replaying what another repository has at hand. A revision's manifest is the same anywhere.
    pub(crate) fn take_manifests_of(&self, other: &Self) {
        let manifests = other.cache().manifests.clone();
        self.cache().manifests = manifests;
    }

    pub(crate) fn manifest_at(&self, id: RevisionId) -> Result<Manifest> {
        if let Some(manifest) = self.remembered(id) {
            return Ok(manifest);
        }
        let target = self.revision(id)?;
        let snapshots = self.snapshots()?;
        // A snapshot is checked through the manifest that it leads to, which spares reading its
        // own revision. If that check fails, replay history without snapshots.
        let manifest =
            self.replay(&target, &snapshots).or_else(|_| self.replay(&target, &HashMap::new()))?;
        self.remember(id, &manifest);
        Ok(manifest)
    }

    fn replay(
        &self,
        target: &Revision,
        snapshots: &HashMap<RevisionId, Object>,
    ) -> Result<Manifest> {
        let mut next = Some(target.id());
        let mut to_apply = Vec::new();
        let mut manifest = loop {
            let Some(id) = next else { break Manifest::default() };
            if let Some(manifest) = self.remembered(id) {
                break manifest;
            }
            if let Some(&snapshot) = snapshots.get(&id)
                && let Some(bytes) = self.read_object(snapshot, limits::MANIFEST_BYTES)?
                && let Ok(manifest) = Manifest::from_snapshot(&bytes)
            {
                break manifest;
            }
            let revision = self.revision(id)?;
            next = revision.first_parent();
            to_apply.push(revision);
        };
        while let Some(revision) = to_apply.pop() {
            revision.delta()?.apply(&mut manifest);
        }
        target.check_result(&manifest)?;
        Ok(manifest)
    }

    fn snapshots(&self) -> Result<HashMap<RevisionId, Object>> {
        let keyed =
            |object| if let Object::Snapshot(_, id) = object { Some((id, object)) } else { None };
        Ok(self.store().list(ObjectKind::Snapshots)?.into_iter().filter_map(keyed).collect())
    }

    /// Snapshots a new head if reading it has become slow.
    pub(crate) fn snapshot_if_due(&self, head: RevisionId, manifest: &Manifest) -> Result<()> {
        let snapshots = self.snapshots()?;
        let mut next = Some(head);
        let mut steps = 0;
        let mut bytes = 0;
        while let Some(id) = next.filter(|id| !snapshots.contains_key(id)) {
            let node = self.node(id)?;
            next = node.parents.first().copied();
            steps += 1;
            bytes += node.size;
            if steps > HEAD_REPLAY || bytes > HEAD_REPLAY_BYTES {
                return self.snapshot(self.node(head)?.generation, head, manifest);
            }
        }
        Ok(())
    }

    /// Snapshots a revision that arrives from elsewhere, if it is the last of its stretch.
    pub(super) fn snapshot_in_passing(
        &self,
        revision: &Revision,
        manifest: &Manifest,
    ) -> Result<()> {
        if (revision.generation + 1).is_multiple_of(stretch(manifest)) {
            self.snapshot(revision.generation, revision.id(), manifest)?;
        }
        Ok(())
    }

    fn snapshot(&self, generation: u64, id: RevisionId, manifest: &Manifest) -> Result<()> {
        let earlier = self.snapshots()?;
        let stretch = stretch(manifest);
        self.store().put_derived(Object::Snapshot(generation, id), &manifest.to_snapshot())?;
        // Each stretch keeps only one snapshot.
        for (other, object) in earlier {
            if other != id
                && matches!(object, Object::Snapshot(at, _) if at / stretch == generation / stretch)
            {
                self.store().remove(object)?;
            }
        }
        Ok(())
    }
}
