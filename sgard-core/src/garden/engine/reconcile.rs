//! Brings an edit on disk together with the repository's version of the same path.

use std::time::UNIX_EPOCH;

use super::{
    authors::{Attributed, Source},
    capture::capture_edit,
    decide::Remark,
    file_reader::{CaptureRequest, Captured},
    notes::{note_unconfirmed, tell},
    pass::Pass,
    scan::Difference,
    session::Session,
    write_plan::BaseUpdate,
};
use crate::{
    garden::workspace::Workspace,
    machine::Base,
    model::{
        ADOPTED, Action, Conflict, Entry, Flag, Outcome, Result,
        merge::{has_same_content, merge_entry},
    },
    repository::State,
    store::Object,
    worktree::Found,
};

/// How long the Go program may take between reading its clock and storing a blob.
const CHECKPOINT_SECONDS: i64 = 5;

/// Merges the two. A pull leaves the result as an edit, unless something would then be kept
/// nowhere: a conflict's loser, or a line of a template that is no longer rendered here.
pub(super) fn merge_difference(
    session: &mut Session,
    difference: Difference,
    pass: &Pass,
) -> Result<()> {
    let Some(mut mine) = capture_difference(session, &difference, pass)? else { return Ok(()) };
    let Difference { entry: theirs, base, found, .. } = difference;
    // Within one tick of a file system's clock, what is recorded later is the later edit.
    if mine.entry.updated == theirs.updated {
        mine.entry.updated = theirs.updated.just_after();
    }
    let ancestor = base.as_ref().map(|base| &base.entry);
    let mut outcome = merge_entry(
        ancestor,
        &mine.entry,
        &theirs,
        &Attributed {
            workspace: session.workspace,
            contents: &session.contents,
            ours: &Source::ThisDisk,
            theirs: &session.authors,
        },
    )?;
    if outcome.conflict.is_some()
        && let Some(ancestor) = ancestor
    {
        // An outside edit may have marked this file's own bytes as encrypted.
        let is_this_file = theirs.is_encrypted()
            && mine.found.version().is_some_and(|it| it.content == theirs.version.content);
        if is_this_file
            || was_checkpointed_here(
                session.workspace,
                &session.transaction.recorded,
                &theirs,
                ancestor,
                &found,
            )?
        {
            let mut entry = theirs.clone();
            entry.take_content_of(&mine.entry);
            entry.version.mode = mine.entry.version.mode;
            outcome = Outcome { entry, conflict: None };
        } else if !mine.entry.is_encrypted() && !session.contents.blobs.is_stored(ancestor)? {
            // As a conflict, the file would bring back whatever its base was purged for.
            session.local.bases.put(theirs.path.clone(), None);
            note_unconfirmed(
                &mut session.report,
                &theirs,
                "was edited here, from a version that has been purged",
            );
            return Ok(());
        }
    }
    let Outcome { entry: mut merged, conflict } = outcome;
    let is_template = merged.is(Flag::Template);
    let is_recorded = pass.records(&theirs.path) || conflict.is_some() || is_template;
    let action = if conflict.is_some() { Action::Written } else { Action::Merged };
    if let Some(conflict) = conflict {
        conflict.record_in(&mut session.transaction.manifest);
    }
    if !is_recorded {
        let base = Base::edited(theirs);
        if merged.version == mine.entry.version {
            session.local.bases.set(base);
        } else {
            session.plan_write(&merged, mine.found, BaseUpdate::Set(Some(base)), action);
        }
        return Ok(());
    }
    if merged.same_state(&theirs) {
        merged = theirs;
    } else {
        if merged.updated == theirs.updated && !has_same_content(&merged, &theirs) {
            merged.updated = theirs.updated.just_after();
        }
        session.transaction.manifest.track(merged.clone());
    }
    update_file_and_base(session, mine, merged, action, pass)
}

/// Keeps the edit as a conflict's other side, and lets the locked version stand.
pub(super) fn set_aside(session: &mut Session, difference: Difference, pass: &Pass) -> Result<()> {
    let Some(mine) = capture_difference(session, &difference, pass)? else { return Ok(()) };
    let mut conflict =
        Conflict::new(mine.entry.clone(), "one side locked it, and the other edited it");
    conflict.origin.other.by = Some(session.workspace.machine.name()?);
    conflict.origin.base = difference.base.as_ref().map(|base| base.entry.updated);
    conflict.record_in(&mut session.transaction.manifest);
    update_file_and_base(session, mine, difference.entry, Action::Written, pass)
}

/// Reads the file as an edit of its base. A template that has no base is reported as diverged,
/// since its output cannot be told from an edit.
fn capture_difference(
    session: &mut Session,
    difference: &Difference,
    pass: &Pass,
) -> Result<Option<Captured>> {
    let theirs = &difference.entry;
    let mut like = match &difference.base {
        Some(base) => base.entry.clone(),
        None if theirs.is(Flag::Template) => {
            tell(&mut session.report, theirs, Remark::Diverged);
            return Ok(None);
        }
        None => theirs.clone(),
    };
    like.set(Flag::AllowSecret, theirs.is(Flag::AllowSecret));
    capture_edit(session, &CaptureRequest::like(&like), pass)
}

/// Updates the file and its base once the repository has the edit. The file is outdated until
/// `standing` is written.
fn update_file_and_base(
    session: &mut Session,
    mine: Captured,
    standing: Entry,
    action: Action,
    pass: &Pass,
) -> Result<()> {
    let is_as_recorded = standing.version == mine.entry.version && standing.same_form(&mine.entry);
    let is_settled = is_as_recorded && !standing.is(Flag::Template);
    let base_update = BaseUpdate::Match(standing.clone());
    if !is_settled
        && pass.writes_files
        && session.plan_write(&standing, mine.found, base_update, action)
    {
        return Ok(());
    }
    // A later edit is merged against this version.
    let entry = if is_as_recorded { standing } else { mine.entry };
    session
        .contents
        .blobs
        .keep(|| entry.blob().into_iter().collect(), &*session.transaction.batch)?;
    session.local.bases.set(Base { entry, ..mine.base });
    Ok(())
}

/// Whether `theirs` is this very file as the Go program checkpointed it, so that the file is a
/// later edit of it. Its blob was then stored here, at the entry's time and before that edit.
fn was_checkpointed_here(
    workspace: &Workspace,
    recorded: &State,
    theirs: &Entry,
    base: &Entry,
    found: &Found,
) -> Result<bool> {
    let repository = &workspace.repository;
    let Some(blob) = theirs.blob() else { return Ok(false) };
    let Some(details) = repository.store().details(Object::Blob(blob))? else { return Ok(false) };
    let Ok(stored) = details.stored_at.duration_since(UNIX_EPOCH) else { return Ok(false) };
    let Some(stat) = found.stat() else { return Ok(false) };
    let delay = stored.as_secs() as i64 - theirs.updated.seconds();
    let fits = !repository.is_shared()
        && !base.is(Flag::Template)
        && stored.as_nanos() as i64 <= stat.modified
        && (delay.abs() <= CHECKPOINT_SECONDS || theirs.updated == base.updated);
    if !fits {
        return Ok(false);
    }
    // Every step from the base on must be such a checkpoint, or one may be another's edit.
    let own_key = workspace.machine.author()?.signer.fingerprint();
    for revision in repository.history(recorded.head)? {
        let revision = revision?;
        let puts = revision.delta()?.put;
        match puts.iter().find(|entry| entry.path == theirs.path) {
            Some(entry) if entry.version == base.version => return Ok(true),
            Some(_)
                if revision.info.signer != own_key
                    || !revision.info.trailers.contains_key(ADOPTED) =>
            {
                break;
            }
            _ => {}
        }
    }
    Ok(false)
}
