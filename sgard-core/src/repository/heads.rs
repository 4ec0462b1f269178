//! Which head a machine stands on, in a folder that machines share without a lock.
//!
//! On a cloud drive two machines can each record a revision on the same parent, and each one's files
//! reach the other late and in any order. So a head counts only once all that it needs is here. Of
//! those that count, a machine keeps to the line that it was on, and the others are **forks**, which
//! it merges as it would a remote's head.

use std::{cmp::Reverse, collections::BTreeSet, path::Path, sync::Arc};

use super::Repository;
use crate::{
    model::{BlobId, Code, Error, Manifest, Result, RevisionId},
    parallel,
    store::{FolderStore, Object},
};

/// What a shared repository asks of the machine that has opened it.
pub(crate) trait Sharer: Send + Sync {
    /// The head that it last worked at. All that this needs is taken to be here.
    fn last_head(&self) -> Option<RevisionId>;

    /// The fingerprint of its signing key, unless it knows that other machines use the folder.
    fn key_if_alone(&self) -> Option<String>;
}

#[derive(Clone, Default)]
pub(crate) struct Heads {
    /// The one to build on.
    pub(crate) head: Option<RevisionId>,
    /// Those that are yet to be merged into it.
    pub(crate) forks: Vec<RevisionId>,
    /// Those that cannot be used yet, each with what it lacks.
    pub(crate) arriving: Vec<(RevisionId, Error)>,
}

impl Heads {
    fn lone(head: Option<RevisionId>) -> Self {
        Self { head, ..Self::default() }
    }

    pub(crate) fn is_lone(&self) -> bool {
        self.forks.is_empty() && self.arriving.is_empty()
    }

    /// What to say if a head has not arrived whole.
    pub(crate) fn delay(&self, code: Code) -> Option<Error> {
        let (id, lack) = self.arriving.first()?;
        let message = format!("revision {} is not all in the folder yet: {lack}", id.short());
        let hint = "let the drive finish syncing; if it never comes, run `sg verify --repair` on the machine that made it";
        Some(Error::new(code, message, hint))
    }
}

pub(crate) fn fork_warning(forks: &[RevisionId], code: Code) -> Option<Error> {
    let message =
        "history has forked: two machines recorded at once, and their revisions are not merged yet";
    (!forks.is_empty()).then(|| Error::new(code, message, "`sg checkpoint` merges them"))
}

impl Repository {
    /// The repository in a folder that other machines may write to at any time.
    pub(crate) fn shared(folder: &Path, sharer: Arc<dyn Sharer>) -> Self {
        Self { sharer: Some(sharer), ..Self::on(Arc::new(FolderStore::shared(folder))) }
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.sharer.is_some()
    }

    pub(crate) fn heads(&self) -> Result<Heads> {
        // A writer's own store must go on remembering the manifest.yaml that it began with.
        let inspection = self.is_shared().then(|| self.store.reopened().inspect().ok()).flatten();
        let listed = inspection.and_then(|it| it.outside.unedited_revision());
        let is_legible = |&id: &RevisionId| self.contains(Object::Revision(id)) == Ok(true);
        self.heads_beside(self.store.head()?, listed.filter(is_legible))
    }

    /// `stored` is what the head's file says, and `listed` what manifest.yaml does.
    pub(super) fn heads_beside(
        &self,
        stored: Option<RevisionId>,
        listed: Option<RevisionId>,
    ) -> Result<Heads> {
        if !self.is_shared() {
            return Ok(Heads::lone(stored));
        }
        let last = self.last_head();
        let named = self.store.tips()?.into_iter().chain(stored).chain(listed);
        let candidates = BTreeSet::from_iter(named.chain(last));
        if candidates.iter().all(|&id| Some(id) == stored) {
            return Ok(Heads::lone(stored));
        }
        let mut heads = self.weigh_heads(candidates, last)?;
        // With nothing whole to fall back on, what is missing is named where it is needed.
        if heads.head.is_none() {
            heads.head = stored;
            heads.arriving.retain(|(id, _)| Some(*id) != stored);
        }
        Ok(heads)
    }

    /// Like `heads`, but with no head at all rather than one that is not whole. The head's own file
    /// may be the last to arrive.
    pub(crate) fn whole_heads(&self) -> Result<Heads> {
        let stored = match self.store.head() {
            Err(error) if error.code() == Code::Damaged => None,
            stored => stored?,
        };
        let last = self.last_head();
        self.weigh_heads(self.store.tips()?.into_iter().chain(stored).chain(last).collect(), last)
    }

    /// A backup that was put back lacks it, and a rewrite removes it or one before it.
    fn last_head(&self) -> Option<RevisionId> {
        let last = self.sharer.as_ref()?.last_head()?;
        let is_here = self.contains(Object::Revision(last)) == Ok(true);
        (is_here && self.manifest_at(last).is_ok()).then_some(last)
    }

    /// Whether a revision that a machine remembers is here, and can be compared with the head. In a
    /// shared folder, another machine may have rewritten one that it builds on.
    pub(crate) fn can_compare(&self, head: Option<RevisionId>, id: RevisionId) -> Result<bool> {
        let is_intact =
            || self.merge_bases(head.as_slice(), &[id]).is_ok() && self.manifest_at(id).is_ok();
        Ok(self.contains(Object::Revision(id))? && (!self.is_shared() || is_intact()))
    }

    /// Sorts the candidates into those that are whole and those that are not, and leaves out any
    /// that a whole one has passed.
    fn weigh_heads(
        &self,
        candidates: BTreeSet<RevisionId>,
        last: Option<RevisionId>,
    ) -> Result<Heads> {
        let mut newest_first = Vec::from_iter(candidates.iter().copied());
        let generation = |id| self.node(id).map_or(u64::MAX, |node| node.generation);
        newest_first.sort_by_cached_key(|&id| Reverse((generation(id), id)));
        let mut whole: Vec<RevisionId> = Vec::new();
        let mut arriving = Vec::new();
        for id in newest_first {
            if whole.iter().any(|&head| self.descends(Some(head), Some(id)) == Ok(true)) {
                continue;
            }
            match self.check_arrived(id, last) {
                Ok(()) => whole.push(id),
                Err(lack) if lack.code() == Code::Damaged => arriving.push((id, lack)),
                Err(error) => return Err(error),
            }
        }
        let own_line = whole.iter().find(|&&id| self.descends(Some(id), last) == Ok(true));
        let Some(&head) = own_line.or(whole.first()) else {
            return Ok(Heads { arriving, ..Heads::default() });
        };
        let forks = Vec::from_iter(whole.into_iter().filter(|&id| id != head));
        // Another machine may have rewritten a revision that this one had built on.
        if last.is_some() && forks.iter().any(|&id| self.merge_bases(&[head], &[id]).is_err()) {
            self.cache().arrived.clear();
            return self.weigh_heads(candidates, None);
        }
        Ok(Heads { head: Some(head), forks, arriving })
    }

    /// Fails unless every revision and blob on the way from `last` to `head` is here and sound.
    fn check_arrived(&self, head: RevisionId, last: Option<RevisionId>) -> Result<()> {
        if Some(head) == last || self.cache().arrived.contains(&head) {
            return Ok(());
        }
        let mut blobs = BTreeSet::new();
        for id in self.revisions_since(Some(head), last.as_slice())? {
            blobs.extend(self.revision(id)?.delta()?.blobs());
        }
        let manifest = self.manifest_at(head)?;
        for side in [&manifest, &self.manifest_or_empty(last)?] {
            let purges = self.purges(side)?;
            let still_needed = purges.covered_in(&manifest);
            blobs.retain(|blob| !purges.covers(*blob) || still_needed.contains(blob));
        }
        let checks =
            parallel::map(&Vec::from_iter(blobs), parallel::FILES, |&blob| self.check_blob(blob));
        checks.into_iter().collect::<Result<()>>()?;
        self.cache().arrived.insert(head);
        Ok(())
    }

    /// The arriving heads whose revisions can all be read. What they encrypt is secret already.
    pub(crate) fn legible(&self, heads: &Heads) -> Vec<RevisionId> {
        let is_legible = |&id: &RevisionId| {
            self.revisions_since(Some(id), heads.head.as_slice()).is_ok()
                && self.manifest_at(id).is_ok()
        };
        heads.arriving.iter().map(|(id, _)| *id).filter(is_legible).collect()
    }

    /// The blobs that the manifest needs and that are gone by a purge. A machine that purges cannot
    /// know that another has just recorded the same content anew.
    pub(crate) fn taken_by_purges(&self, manifest: &Manifest) -> Result<Vec<BlobId>> {
        self.store.lacking(&Vec::from_iter(self.purges(manifest)?.covered_in(manifest)))
    }

    /// Whether there is any sign that another machine uses the folder.
    pub(super) fn has_other_writers(&self, heads: &Heads) -> Result<bool> {
        let Some(sharer) = &self.sharer else { return Ok(false) };
        let Some(own_key) = sharer.key_if_alone() else { return Ok(true) };
        for revision in self.history(heads.head)? {
            if revision?.info.signer != own_key {
                return Ok(true);
            }
        }
        Ok(!heads.is_lone())
    }

    /// Leaves a tip for a new head. `left` is the head that it replaces, which a rewrite does not
    /// make its ancestor.
    pub(super) fn leave_tip(&self, head: RevisionId, left: Option<RevisionId>) -> Result<()> {
        self.cache().arrived.insert(head);
        self.store.add_tip(head)?;
        let is_passed = |id| Some(id) == left || self.descends(Some(head), Some(id)) == Ok(true);
        self.store.remove_tips(head, &is_passed)
    }

    /// Writes the head's file anew if it is missing or garbled, so that the head can move.
    pub(crate) fn restart_lost_head(&self, head: Option<RevisionId>) -> Result<()> {
        let is_lost = || self.store.head().is_err_and(|error| error.code() == Code::Damaged);
        let Some(files) = self.store.plain_files().filter(|_| is_lost()) else { return Ok(()) };
        let _guard = self.store.lock(&|| ())?;
        if is_lost() { files.reset_head(head) } else { Ok(()) }
    }

    /// Stops waiting for the heads whose own revisions are not here, and returns how many those
    /// were. A machine that stands on one leaves its tip again.
    pub(super) fn drop_dead_tips(&self) -> Result<usize> {
        let Heads { head: Some(head), arriving, .. } = self.heads()? else { return Ok(0) };
        let mut dead = Vec::from_iter(arriving.into_iter().map(|(id, _)| id));
        let tips = self.store.tips()?;
        dead.retain(|&id| tips.contains(&id) && self.revisions_since(Some(id), &[head]).is_err());
        if !dead.is_empty() {
            self.store.remove_tips(head, &|id| dead.contains(&id))?;
        }
        Ok(dead.len())
    }
}
