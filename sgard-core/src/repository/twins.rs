//! Joins **twins**: heads that have merged the same edits, each on its own machine.
//!
//! If every machine merged those in its turn, each would make yet another twin, without end. And the
//! order of appended lines may differ between twins, which a merge would take for edits. So the join
//! takes one twin as it is, and every machine makes the very same revision of it.

use std::cmp::Reverse;

use super::{Repository, rising};
use crate::{
    model::{Author, Delta, Reason, Result, Revision, RevisionId, Signer},
    store::Object,
};

impl Repository {
    /// Whether each has revisions that the other lacks, and all of those are merges.
    pub(crate) fn are_twins(&self, one: RevisionId, other: RevisionId) -> Result<bool> {
        for (head, held) in [(one, other), (other, one)] {
            if self.node(head)?.parents.len() < 2 {
                return Ok(false);
            }
            let own = self.revisions_since(Some(head), &[held])?;
            let merges = own.iter().map(|&id| Ok(self.node(id)?.parents.len() > 1));
            if own.is_empty() || merges.collect::<Result<Vec<bool>>>()?.contains(&false) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Stores revisions that lead to one head from `first` and all its twins, and returns that head.
    pub(crate) fn join_twins(&self, first: RevisionId, twins: &[RevisionId]) -> Result<RevisionId> {
        let mut ranked = Vec::new();
        for &id in twins.iter().chain([&first]) {
            // A machine with no key records a conflict where another can merge.
            ranked.push((self.manifest_at(id)?.conflicts().len(), Reverse(id)));
        }
        ranked.sort();
        let mut in_order = ranked.into_iter().map(|(_, Reverse(id))| id);
        let best = in_order.next().unwrap_or(first);
        in_order.try_fold(best, |taken, other| self.join(taken, other))
    }

    fn join(&self, taken: RevisionId, other: RevisionId) -> Result<RevisionId> {
        let before = self.manifest_at(taken)?;
        let latest = before.stamp.updated.max(self.manifest_at(other)?.stamp.updated);
        let mut manifest = before.clone();
        manifest.stamp.updated = rising(latest, Some(latest));
        let revision = Revision::create(
            &[&*self.revision(taken)?, &*self.revision(other)?],
            &Delta::between(&before, &manifest),
            &manifest,
            &Author::new("sgard", "any", &Signer::of_nobody(), manifest.stamp.updated),
            &Reason::new(format!("join {}", other.short())),
        )?;
        let batch = self.store().batch();
        batch.put(Object::Revision(revision.id()), &revision.bytes)?;
        batch.commit()?;
        Ok(revision.id())
    }
}
