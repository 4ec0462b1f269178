//! Which of a machine's bases still count, and which paths it has ever tracked, after the
//! repository or the state folder has been put back from a backup, or lost.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    garden::workspace::{HOMES, Workspace},
    machine::{Base, Bases, Former},
    model::{
        Action, BlobId, Delta, Entry, Flag, Manifest, ManifestPath, PathChange, Reason, Result,
        RevisionId, UNTRACKED_UNSEEN,
    },
    repository::{Repository, State},
    store::Object,
};

/// Keeps the list within the size limit of a note.
const MOST_HOMES: usize = 40;

/// Drops the bases of the paths that the next revision untracks. If this machine never had the
/// last version of one, a trailer in `reason` says so.
pub(super) fn drop_bases_on_untracking(
    bases: &mut Bases,
    recorded: &Manifest,
    changes: &[PathChange],
    reason: &mut Reason,
) {
    for change in changes.iter().filter(|change| change.action == Action::Untracked) {
        let last = recorded.entries.get(change.path.as_str());
        let had = bases.get(change.path.as_str()).map(|base| &base.entry.version.content);
        // Each machine has had only its own output of a template.
        let is_unseen = |last: &Entry| {
            last.is(Flag::Template) || !last.is_directory() && Some(&last.version.content) != had
        };
        if last.is_some_and(is_unseen) {
            reason.trailers.insert(UNTRACKED_UNSEEN.into(), "true".into());
        }
        bases.put(change.path.clone(), None);
    }
}

fn home_name(workspace: &Workspace) -> String {
    let root = workspace.root.as_os_str().as_encoded_bytes();
    BlobId::of(&[workspace.context.hostname.as_bytes(), b"\0", root].concat()).short()
}

/// Notes in the repository where this home's state stands, to tell later if that state is lost.
pub(super) fn note_home(workspace: &Workspace, head: Option<RevisionId>) {
    let repository = &workspace.repository;
    let Some(head) = head else { return };
    let name = home_name(workspace);
    let note = repository.note(HOMES).unwrap_or_default();
    let others = note.lines().filter(|line| !line.starts_with(&name)).take(MOST_HOMES);
    let lines: Vec<String> =
        [format!("{name} {head}")].into_iter().chain(others.map(Into::into)).collect();
    repository.keep_note(HOMES, &lines.join("\n"));
}

/// Drops the bases of versions that the head has never had. Otherwise a repository put back
/// from a backup would make every newer file look outdated, and a pull would undo it. The heads
/// that are about to be merged in count too. Returns whether any base was dropped or changed.
pub(super) fn drop_stale_bases(
    workspace: &Workspace,
    bases: &mut Bases,
    state: &State,
    incoming: &[RevisionId],
) -> Result<bool> {
    let repository = &workspace.repository;
    notice_lost_state(workspace, bases)?;
    let any_unlocked = bases.unlock(|path| state.manifest.entries.get(path.as_str()));
    let any_changed =
        follow_unseen_revisions(repository, bases, state.head, incoming)? || any_unlocked;
    let is_here = bases.head.map_or(Ok(true), |own| repository.can_compare(state.head, own))?;
    for head in [state.head].into_iter().chain(incoming.iter().copied().map(Some)) {
        if is_here && repository.descends(head, bases.head)? {
            return Ok(any_changed);
        }
    }
    let is_current = |base: &Base| {
        state
            .manifest
            .entries
            .get(base.path().as_str())
            .is_some_and(|entry| entry.same_state(&base.entry))
    };
    let mut stale: BTreeSet<ManifestPath> =
        bases.iter().filter(|base| !is_current(base)).map(|base| base.path().clone()).collect();
    for revision in repository.history(state.head)? {
        if stale.is_empty() {
            break;
        }
        for entry in revision?.delta()?.put {
            if bases.get(entry.path.as_str()).is_some_and(|base| base.entry == entry) {
                stale.remove(&entry.path);
            }
        }
    }
    let any = any_changed || !stale.is_empty();
    for path in stale {
        bases.put(path, None);
    }
    Ok(any)
}

/// Updates the bases for what was done and then undone since this machine last looked, which the
/// head alone does not show. Returns whether any changed.
fn follow_unseen_revisions(
    repository: &Repository,
    bases: &mut Bases,
    head: Option<RevisionId>,
    incoming: &[RevisionId],
) -> Result<bool> {
    let has_moved = bases.head != head || !incoming.is_empty();
    let Some(own) = bases.head.filter(|_| has_moved) else { return Ok(false) };
    if !repository.can_compare(head, own)? {
        return Ok(false);
    }
    let mut unseen = repository.revisions_since(head, &[own])?;
    let any_unlocked = unlock_bases(repository, bases, &unseen)?;
    let mut covered: Vec<RevisionId> = head.into_iter().chain([own]).collect();
    for &other in incoming {
        unseen.extend(repository.revisions_since(Some(other), &covered)?);
        covered.push(other);
    }
    Ok(drop_bases_of_untracked(repository, bases, own, &unseen)? || any_unlocked)
}

/// Unlocks the bases of files that these revisions had unlocked, even if they are locked again:
/// a change made here in between was an edit, not drift.
fn unlock_bases(
    repository: &Repository,
    bases: &mut Bases,
    revisions: &[RevisionId],
) -> Result<bool> {
    if !bases.iter().any(|base| base.entry.is(Flag::Locked)) {
        return Ok(false);
    }
    let mut any = false;
    for &id in revisions {
        let put = repository.revision(id)?.delta()?.put;
        any |= bases.unlock(|path| put.iter().find(|entry| entry.path == *path));
    }
    Ok(any)
}

/// A path that was untracked and added again starts afresh, so what was added must not replace
/// this machine's file. The base is kept only if one machine did both, and had the base's version.
fn drop_bases_of_untracked(
    repository: &Repository,
    bases: &mut Bases,
    own: RevisionId,
    revisions: &[RevisionId],
) -> Result<bool> {
    let mut stale = Vec::new();
    let mut untracked_by = BTreeMap::new();
    for &id in revisions {
        let revision = repository.revision(id)?;
        let Delta { put, mut removed, .. } = revision.delta()?;
        let info = &revision.info;
        if info.parents.len() > 1 {
            continue;
        }
        for Entry { path, .. } in put {
            if untracked_by.remove(&path).is_some_and(|signer| signer != info.signer) {
                stale.push(path);
            }
        }
        removed.retain(|path| bases.get(path.as_str()).is_some());
        if removed.is_empty() {
            continue;
        }
        let after = repository.manifest_at(id)?;
        let fork = repository.merge_bases(&[own], &[id])?.first().copied();
        let shared = repository.manifest_or_empty(fork)?;
        for path in removed.into_iter().filter(|path| !after.is_deleted(path)) {
            let had = shared.entries.get(path.as_str()).map(|entry| &entry.version.content);
            let has = bases.get(path.as_str()).map(|base| &base.entry.version.content);
            if had != has || info.trailers.contains_key(UNTRACKED_UNSEEN) {
                stale.push(path);
            } else {
                untracked_by.insert(path, info.signer.clone());
            }
        }
    }
    let any = !stale.is_empty();
    for path in stale {
        bases.put(path, None);
    }
    Ok(any)
}

/// If this home has worked at a later head than its state says, state has been lost. Any path
/// up to that head may then have been tracked here.
fn notice_lost_state(workspace: &Workspace, bases: &mut Bases) -> Result<()> {
    let repository = &workspace.repository;
    let note = repository.note(HOMES).unwrap_or_default();
    let name = home_name(workspace);
    let noted = note.lines().find_map(|line| line.strip_prefix(&name)?.trim().parse().ok());
    let Some(noted) = noted.filter(|&noted| Some(noted) != bases.head) else { return Ok(()) };
    let is_here = |id| repository.contains(Object::Revision(id));
    let is_up_to_date = match bases.head {
        Some(own) if is_here(own)? => repository.descends(Some(own), Some(noted)) == Ok(true),
        _ => false,
    };
    if !is_up_to_date {
        bases.mark_former_up_to(noted);
    }
    Ok(())
}

/// The paths that this machine has tracked and has no base for, as far as it can tell.
pub(super) fn former_paths(
    repository: &Repository,
    bases: &Bases,
    head: Option<RevisionId>,
) -> Result<Former> {
    let mut former = bases.former()?;
    if let Some(up_to) = former.up_to {
        let is_here = repository.can_compare(head, up_to)?;
        for revision in repository.history(if is_here { Some(up_to) } else { head })? {
            former.paths.extend(revision?.delta()?.put.into_iter().map(|entry| entry.path));
        }
    }
    Ok(former)
}
