//! Brings the cache's index up to the branch's newest commit.

use std::sync::Arc;

use super::{
    adopt::{Adopted, NewFiles, adopt},
    cache::Cache,
    commit::{Commit, commits_up_to},
    copies::squashed,
    index::{Carrier, Index},
    layout::{self, decode_id, places_of_blobs},
    rewrite::purged_on_the_branch,
    tree::Tree,
};
use crate::{
    git_format::ObjectId,
    model::{BlobId, Code, Error, Result, Revision, RevisionId, limits},
    repository::{Intake, Piece, PieceEnd, Repository},
};

/// Each move of the branch leaves a few loose objects. They are packed after this many.
const MOVES_BETWEEN_PACKS: u64 = if cfg!(test) { 20 } else { 250 };

/// `tip` is in the cache, and its reference points there.
pub(super) fn import(cache: &Arc<Cache>, tip: ObjectId, new_files: NewFiles) -> Result<()> {
    let old_tip = cache.index().tip;
    // With no head, this machine may by now have the history that a squashed branch lacks.
    if old_tip == Some(tip) && cache.index().head.is_some() {
        return Ok(());
    }
    let is_known = |id: &ObjectId| cache.index().commits.contains_key(id);
    let commits = commits_up_to(&cache.objects, tip, &is_known)?;
    if old_tip
        .is_some_and(|old| old != tip && !commits.iter().any(|(_, parents)| parents.contains(&old)))
    {
        return import_afresh(cache, tip, new_files);
    }
    let repository = cache.repository();
    let mut intake = repository.intake()?;
    // An import that ended with no head has not looked at the commits that it took in.
    let mut has_others_commits = old_tip.is_some() && cache.index().head.is_none();
    for (id, parents) in commits {
        let commit = Commit::read(&cache.objects, id)?;
        has_others_commits |= !commit.is_sealed;
        let carrier = if commit.is_sealed {
            let taken = take_carrier(cache, &mut intake, id, &commit);
            Some(taken.map_err(|error| unusable(id, error))?)
        } else {
            line_of(cache, &repository, &parents)?.map(|(_, carrier)| carrier)
        };
        cache.index().commits.insert(id, carrier);
    }
    drop(intake);
    let told = cache.index().untold.len();
    let head = match adopt_up_to(cache, &repository, tip, new_files)? {
        Adopted::As(head) => head,
        Adopted::Lacks(revision) => {
            // The next try need not read the branch again, and makes the remarks anew.
            let mut index = cache.index();
            index.tip = Some(tip);
            index.head = None;
            index.untold.truncate(told);
            drop(index);
            cache.save()?;
            return Err(squashed(revision));
        }
    };
    cache.index().head = head;
    if let Some(head) = head {
        repository.snapshot_if_due(head, &repository.manifest_at(head)?)?;
        let has_purged_content =
            has_others_commits && !purged_on_the_branch(cache, &repository, head)?.is_empty();
        cache.index().has_purged_content |= has_purged_content;
    }
    finish_move(cache, tip)
}

/// For a branch that was rewritten. What it no longer has leaves the cache too, as a purge needs.
pub(super) fn import_afresh(cache: &Arc<Cache>, tip: ObjectId, new_files: NewFiles) -> Result<()> {
    *cache.index() = Index::default();
    cache.save()?;
    cache.objects.compact()?;
    import(cache, tip, new_files)
}

/// Saves the index for a branch that now ends at `tip`.
pub(super) fn finish_move(cache: &Cache, tip: ObjectId) -> Result<()> {
    let mut index = cache.index();
    index.tip = Some(tip);
    index.moves += 1;
    // Packing drops the revisions that no commit carries, so it waits until the head is not one.
    let is_due = index.moves >= MOVES_BETWEEN_PACKS
        && index.newest_carrier().map(|carrier| carrier.revision) == index.head;
    if is_due {
        let carriers = index.carriers();
        index.revisions.retain(|id| carriers.contains_key(&RevisionId(id)));
        index.moves = 0;
    }
    drop(index);
    cache.save()?;
    if is_due { cache.objects.compact() } else { Ok(()) }
}

fn unusable(commit: ObjectId, error: Error) -> Error {
    let error = error.about(format_args!("commit {}", hex::encode(&commit[..6])));
    if matches!(error.code(), Code::Unsupported | Code::Io) {
        return error;
    }
    error.with_hint("take that commit off the branch, or delete the branch; `sg sync` on a machine that has the files then writes it anew")
}

/// Checks the revision of one of sgard's own commits, and notes where its blobs are.
fn take_carrier(
    cache: &Cache,
    intake: &mut Intake,
    id: ObjectId,
    commit: &Commit,
) -> Result<Carrier> {
    let objects = &cache.objects;
    let mut tree = Tree::read(objects, commit.tree)?;
    let mut read = |place: &str, limit| {
        let missing = || Error::damaged(format!("{place} is missing"));
        let object = tree.leaf(objects, place)?.ok_or_else(missing)?.id;
        Ok::<_, Error>((object, objects.read(object, "blob", limit)?))
    };
    let repository = decode_id(&read(layout::ID, 4096)?.1)?;
    let (object, bytes) = read(layout::REVISION, limits::REVISION_BYTES)?;
    let revision = Revision::decode(bytes)?;
    let delta = revision.delta()?;
    for (blob, place) in places_of_blobs(&delta) {
        note_blob(cache, &mut tree, blob, &place)?;
    }
    let carrier = Carrier { commit: id, revision: revision.id() };
    cache.index().repository = Some(repository);
    cache.index().revisions.insert(revision.id().0, object);
    let piece = Piece { id: revision.id().0, data: revision.bytes, end: PieceEnd::Whole };
    intake.take_revisions(vec![piece], &|_| Ok(()))?;
    Ok(carrier)
}

/// Whoever fetches the blob checks it against its hash, so it is not read here.
fn note_blob(cache: &Cache, tree: &mut Tree, blob: BlobId, place: &str) -> Result<()> {
    let is_known = cache.index().blobs.has(blob.0);
    if !is_known && let Some(item) = tree.leaf(&cache.objects, place)? {
        cache.index().blobs.insert(blob.0, item.id);
    }
    Ok(())
}

/// The parent that builds on the newest revision, or the first of several that do. A commit counts
/// for what it changed against that one, whichever way round its author merged.
fn line_of(
    cache: &Cache,
    repository: &Repository,
    parents: &[ObjectId],
) -> Result<Option<(ObjectId, Carrier)>> {
    let mut newest = None;
    let mut highest = 0;
    for parent in parents {
        let Some(carrier) = cache.index().commits.get(parent).copied().flatten() else { continue };
        let generation = repository.revision(carrier.revision)?.generation;
        if generation > highest {
            highest = generation;
            newest = Some((*parent, carrier));
        }
    }
    Ok(newest)
}

/// Makes revisions of the commits that others have made since the last of sgard's own. A branch
/// that has never had one of those has nothing that they could be edits of.
fn adopt_up_to(
    cache: &Cache,
    repository: &Repository,
    tip: ObjectId,
    new_files: NewFiles,
) -> Result<Adopted> {
    let mut commits = Vec::new();
    let mut next = Some(tip);
    let mut head = None;
    while let Some(at) = next {
        if let Some(known) = cache.index().revision_showing(at) {
            head = Some(known);
            break;
        }
        let commit = Commit::read(&cache.objects, at)?;
        let line = line_of(cache, repository, &commit.parents)?.map(|(parent, _)| parent);
        // Someone may have squashed all of sgard's commits into one of their own.
        if line.is_none() && !commit.has_own_folder(&cache.objects)? {
            break;
        }
        next = line.or(commit.parents.first().copied());
        commits.push(at);
    }
    // The commit that `head` shows, or that the first of them follows.
    let mut shown = next;
    let mut adopted = Adopted::As(head);
    for commit in commits.into_iter().rev() {
        // Only its user can give up what this machine lacks, by removing sgard's folder.
        if matches!(adopted, Adopted::Lacks(_))
            && Commit::read(&cache.objects, commit)?.has_own_folder(&cache.objects)?
        {
            continue;
        }
        adopted = adopt(cache, repository, head, (shown, commit), new_files)?;
        if let Adopted::As(revision) = adopted {
            head = revision;
            shown = Some(commit);
        }
    }
    Ok(adopted)
}
