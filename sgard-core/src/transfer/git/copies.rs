//! Recognises a **copy** of one of sgard's own commits, as an amend, a rebase or a squash leaves.
//!
//! Its `.sgard/revision`, or its message, still says which revision it showed. Taken for a new edit,
//! it would bring back whatever later revisions have undone. So that revision is put back into the
//! cache, and only what the copy has besides is an edit.
//!
//! A machine that cannot put it back must leave the branch alone. The files do not say which of them
//! are templates, were only untracked or have been purged, so it could neither pull nor push safely.

use super::{
    cache::Cache,
    commit::Commit,
    layout::{self, decode_id, places_of_blobs},
    tree::{Difference, Item, Tree},
};
use crate::{
    disk,
    git_format::{Node, ObjectId, id_of},
    model::{BlobId, Code, Entry, Error, Result, Revision, RevisionId, limits},
    repository::{PARCEL_BYTES, Piece, PieceEnd, Repository},
    store::Object,
};

/// What shows that a commit is a copy.
pub(super) struct Signs {
    changes_own_folder: bool,
    /// The revision that it brings in `.sgard/`, if some machine has signed that.
    brought: Option<Revision>,
    /// Those that its message names. A rebase may have kept another's `.sgard/`.
    named: Vec<RevisionId>,
}

/// What became of the revisions that a commit is a copy of.
pub(super) enum PutBack {
    /// History has them all, as for a revert, which is an edit like any other.
    Nothing,
    UpTo(RevisionId),
    Lacks(RevisionId),
}

impl Signs {
    pub(super) fn of(cache: &Cache, commit: &Commit, changes: &[Difference]) -> Result<Self> {
        let change = changes.iter().find(|change| change.place == layout::REVISION.as_bytes());
        let read = |item: Item| cache.objects.read(item.id, "blob", limits::REVISION_BYTES).ok();
        let brought = change.and_then(|change| Revision::decode(read(change.new?)?).ok());
        let brought = brought.filter(|revision| revision.check_signature().is_ok());
        let named = commit.named_revisions();
        let changes_own_folder = change.is_some();
        // Removing sgard's folder gives those revisions up.
        if (brought.is_some() || !named.is_empty()) && !commit.has_own_folder(&cache.objects)? {
            return Ok(Self { changes_own_folder, brought: None, named: Vec::new() });
        }
        Ok(Self { changes_own_folder, brought, named })
    }

    pub(super) fn revisions(&self) -> impl Iterator<Item = RevisionId> {
        self.brought.iter().map(Revision::id).chain(self.named.iter().copied())
    }

    /// `None` if nothing shows a copy, and otherwise the entries of any revision that it brings.
    pub(super) fn entries(&self) -> Option<Vec<Entry>> {
        let delta = self.brought.as_ref().and_then(|revision| revision.delta().ok());
        let is_a_copy = self.changes_own_folder || !self.named.is_empty();
        is_a_copy.then(|| delta.map(|delta| delta.put).unwrap_or_default())
    }

    pub(super) fn put_back(
        &self,
        cache: &Cache,
        repository: &Repository,
        head: Option<RevisionId>,
        tree: ObjectId,
    ) -> Result<PutBack> {
        let mut newest = None;
        for id in self.revisions() {
            if repository.descends(head, Some(id))? || repository.descends(newest, Some(id))? {
                continue;
            }
            let stored = repository.revision(id).or_else(|_| cache.own.revision(id)).ok();
            let brought = self.brought.as_ref().filter(|revision| revision.id() == id);
            match brought.or(stored.as_deref()) {
                Some(revision) if restore(cache, repository, head, revision, tree)? => {}
                _ => return Ok(PutBack::Lacks(id)),
            }
            if repository.descends(Some(id), newest)? {
                newest = Some(id);
            }
        }
        Ok(newest.map_or(PutBack::Nothing, PutBack::UpTo))
    }
}

/// Why a machine that cannot put this revision back has to wait.
pub(super) fn squashed(revision: RevisionId) -> Error {
    let message = format!(
        "someone has squashed or rewritten the branch, and this machine lacks the history of its revision {}",
        revision.short()
    );
    let hint = "sync on the machine that pushed last, which puts the history back; if that machine is gone, first encrypt or purge here whatever it had, then remove .sgard from the branch with a commit, and try again";
    Error::new(Code::Unreachable, message, hint)
}

/// Puts the revision into the cache with all that it needs: from this machine's history as far as
/// that goes, and the revision itself from the copy's tree. Returns whether that could be done.
fn restore(
    cache: &Cache,
    repository: &Repository,
    head: Option<RevisionId>,
    revision: &Revision,
    tree: ObjectId,
) -> Result<bool> {
    let own = &cache.own;
    let id = revision.id();
    let own_head = own.store().head().ok().flatten();
    let is_here = |id| own.descends(own_head, Some(id)) == Ok(true);
    let mut tree = Tree::read(&cache.objects, tree)?;
    let identity = tree.leaf(&cache.objects, layout::ID)?;
    let identity =
        identity.and_then(|item| decode_id(&cache.objects.read(item.id, "blob", 4096).ok()?).ok());
    let is_whole = find_blobs(cache, &mut tree, revision)? || is_here(id);
    let mut lost_parents = Vec::new();
    for &parent in &revision.info.parents {
        if !repository.contains(Object::Revision(parent))? {
            lost_parents.push(parent);
        }
    }
    if identity.is_none() || !is_whole || !lost_parents.iter().copied().all(is_here) {
        return Ok(false);
    }
    let mut intake = repository.intake()?;
    let mut held = Vec::from_iter(head);
    for parent in lost_parents {
        let lacking = own.revisions_since(Some(parent), &held)?;
        for parcel in own.revision_parcels(&lacking, PARCEL_BYTES) {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        held.push(parent);
    }
    let piece = Piece { id: id.0, data: revision.bytes.clone(), end: PieceEnd::Whole };
    if intake.take_revisions(vec![piece], &|_| Ok(())).is_err() {
        return Ok(false);
    }
    for parcel in own.blob_parcels(&intake.wanted_blobs(id)?, PARCEL_BYTES) {
        intake.take_blobs(parcel?)?;
    }
    intake.store()?;
    let mut index = cache.index();
    index.repository = identity;
    index.has_lost_commits = true;
    Ok(true)
}

/// Notes where the tree has the revision's blobs, and returns whether the cache now has them all.
/// Someone may have changed any of them, so each is hashed.
fn find_blobs(cache: &Cache, tree: &mut Tree, revision: &Revision) -> Result<bool> {
    let Ok(delta) = revision.delta() else { return Ok(false) };
    for (blob, place) in places_of_blobs(&delta) {
        let is_known = cache.index().blobs.has(blob.0);
        let item = if is_known { None } else { tree.leaf(&cache.objects, &place)? };
        if let Some(item) = item.filter(|item| matches!(item.node, Node::File | Node::Program)) {
            note_content(cache, item)?;
        }
    }
    let index = cache.index();
    Ok(delta.blobs().iter().all(|blob| index.blobs.has(blob.0)))
}

/// Hashes a file of someone else's, and notes which object holds that blob.
pub(super) fn note_content(cache: &Cache, item: Item) -> Result<BlobId> {
    let (_, mut reader) = cache.objects.open(item.id, "blob")?;
    let blob = disk::stream(&mut reader, cache.git.repository(), |_| Ok(()))?;
    cache.index().blobs.insert(blob.0, item.id);
    Ok(blob)
}

/// What shows the entry in a tree, if the cache has its content.
pub(super) fn item_of(cache: &Cache, entry: &Entry) -> Option<Item> {
    let id = match entry.target() {
        Some(target) => id_of("blob", target.as_bytes()),
        None => cache.index().blobs.get(entry.blob()?.0)?,
    };
    Some(Item { node: Node::of(entry), id })
}
