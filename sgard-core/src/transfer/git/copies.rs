//! Recognises a **copy** of one of sgard's own commits, as an amend, a rebase or a squash leaves.
//!
//! Its `.sgard/revision` still says which revision it showed. Taken for a new edit, it would bring
//! back whatever later revisions have undone. So that revision is put back into the cache, and only
//! what the copy has besides is an edit.
//!
//! A machine that cannot put it back must leave the branch alone. The files do not say which of them
//! are templates, were only untracked or have been purged, so it could neither pull nor push safely.

use super::{
    cache::Cache,
    layout::{self, decode_id, places_of_blobs, shown_at},
    tree::{Difference, Item, Tree},
};
use crate::{
    disk,
    git_format::{Node, ObjectId, id_of},
    model::{BlobId, Code, Entry, Error, Result, Revision, RevisionId, limits},
    repository::{PARCEL_BYTES, Piece, PieceEnd, Repository},
    store::Object,
};

/// The revision that a commit brings in its `.sgard/`, if it brings one that some machine has signed.
pub(super) fn revision_in(cache: &Cache, changes: &[Difference]) -> Option<Revision> {
    let change = changes.iter().find(|change| change.place == layout::REVISION.as_bytes())?;
    let bytes = cache.objects.read(change.new?.id, "blob", limits::REVISION_BYTES).ok()?;
    Revision::decode(bytes).ok().filter(|revision| revision.check_signature().is_ok())
}

/// Why a machine that cannot put this revision back has to wait.
pub(super) fn squashed(revision: RevisionId) -> Error {
    let message = format!(
        "someone has squashed or rewritten the branch, and this machine lacks the history of its revision {}",
        revision.short()
    );
    let hint = "sync on the machine that pushed last, which puts the history back; if that machine is gone, remove .sgard from the branch with a commit, and sync again, which forgets what that history encrypted or purged";
    Error::new(Code::Unreachable, message, hint)
}

/// Puts the revision into the cache with all that it needs: from this machine's history as far as
/// that goes, and the revision itself from the copy's tree. Returns whether that could be done.
pub(super) fn restore(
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

/// Those of the copy's changes that its revision does not account for. What the copy merely lacks,
/// as after a rebase that dropped a commit, is no change, and so comes back.
pub(super) fn changes_beyond(
    cache: &Cache,
    repository: &Repository,
    revision: RevisionId,
    mut changes: Vec<Difference>,
) -> Result<Vec<Difference>> {
    let manifest = repository.manifest_at(revision)?;
    changes.retain(|change| {
        let entry = layout::path_at(&change.place)
            .and_then(|path| manifest.entries.get(path.as_str()))
            .filter(|it| shown_at(it).is_some());
        match entry {
            // What was purged is shown nowhere, so nothing can be said to differ from it.
            Some(entry) => item_of(cache, entry).is_some_and(|item| Some(item) != change.new),
            None => change.new.is_some(),
        }
    });
    Ok(changes)
}

/// What shows the entry in a tree, if the cache has its content.
pub(super) fn item_of(cache: &Cache, entry: &Entry) -> Option<Item> {
    let id = match entry.target() {
        Some(target) => id_of("blob", target.as_bytes()),
        None => cache.index().blobs.get(entry.blob()?.0)?,
    };
    Some(Item { node: Node::of(entry), id })
}
