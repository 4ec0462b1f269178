//! Follows the manifest in dropping paths. An untracked file stays. A deleted one goes, unless a
//! person edited it here.

use super::{
    capture::capture_edit,
    decide::{Step, decide},
    file_reader::CaptureRequest,
    notes::{note_former_template, tell},
    pass::Pass,
    same_file::same_file_as,
    scan::DroppedPath,
    session::Session,
};
use crate::{
    machine::{Base, Bases},
    model::{
        Conflict, Entry, Flag, ManifestPath, Result,
        merge::{in_form_of, with_attribute_changes},
    },
    parallel,
};

pub(super) fn follow_dropped_paths(session: &mut Session, pass: &Pass) -> Result<()> {
    let scanner = session.scanner();
    let mut orphans = scanner.orphans(pass.scope);
    // Where a tracked folder has taken a file's path, `add` takes the disk's side, so skip those.
    if pass.takes_the_disk() {
        let entries = &session.transaction.manifest.entries;
        orphans.retain(|base| entries.get(base.path().as_str()).is_none());
    }
    let dropped = parallel::map(&orphans, parallel::FILES, |base| scanner.dropped_path(base));
    drop(scanner);
    for (base, dropped_path) in orphans.into_iter().zip(dropped) {
        let path = base.path().clone();
        let Some(DroppedPath { situation, deleted }) = session.report.or_note(&path, dropped_path)
        else {
            continue;
        };
        let step = decide(situation, pass.command_for(&path));
        let (last, found) = match deleted {
            Some(deleted) if step != Step::Forget => deleted,
            _ => {
                session.local.bases.put(path, None);
                continue;
            }
        };
        if let Some(survivor) = same_file_as(session, &path, &found).filter(|_| !found.is_folder())
        {
            hand_over(&mut session.local.bases, base, survivor);
            continue;
        }
        match step {
            Step::Delete => session.plan.delete(path, found),
            Step::Revive if !found.is_folder() => revive(session, &base, &last, pass)?,
            Step::Tell(remark) => tell(&mut session.report, &last, remark),
            _ => {}
        }
    }
    Ok(())
}

/// The deleted path is the same file as `survivor`, so the file stays and its base moves there.
fn hand_over(bases: &mut Bases, mut base: Base, survivor: ManifestPath) {
    bases.put(base.path().clone(), None);
    if bases.get(survivor.as_str()).is_none() {
        base.entry.path = survivor;
        bases.set(base);
    }
}

/// Tracks a deleted path again, with the file's content and the attributes that it last had.
fn revive(session: &mut Session, base: &Base, last: &Entry, pass: &Pass) -> Result<()> {
    let path = base.path();
    if !session.scanner().can_be_carried_back(base) {
        // Drift does not revive a deleted entry, but it is a person's work, so the file stays.
        session.local.bases.put(path.clone(), None);
        if !pass.adds(path) {
            note_former_template(&mut session.report, path);
        }
        return Ok(());
    }
    let like = with_attribute_changes(&base.entry, &base.entry, last);
    let Some(mine) = capture_edit(session, &CaptureRequest::like(&like), pass)? else {
        return Ok(());
    };
    if session.transaction.manifest.is_folder(path) {
        Conflict::new(mine.entry, "one side made it a folder")
            .record_in(&mut session.transaction.manifest);
        session.plan.delete(path.clone(), mine.found);
        return Ok(());
    }
    let blockers =
        path.ancestors().filter_map(|folder| session.transaction.manifest.entries.get(folder));
    for blocker in blockers.filter(|entry| !entry.is_directory()).cloned().collect::<Vec<_>>() {
        session.delete_entry(&blocker.path);
        Conflict::new(blocker, "one side made it a folder")
            .record_in(&mut session.transaction.manifest);
    }
    if !pass.adds(path) {
        let what = match session.transaction.manifest.renamed_to(path) {
            Some(to) => format!("renamed to {to}"),
            None => "deleted".into(),
        };
        session.report.skip(
            path,
            format!("it was {what} elsewhere, but edited here, so it stays tracked"),
            format!("`sg remove --delete {}` deletes it for good, with that edit", path.quoted()),
        );
    }
    let became_template = last.is(Flag::Template) && !mine.entry.is(Flag::Template);
    let template =
        if became_template { in_form_of(&mine.entry, last, &session.contents)? } else { None };
    match template {
        Some(template) => {
            session.local.bases.set(session.scanner().agree(template.clone(), &mine.found)?);
            session.transaction.manifest.track(template);
        }
        None => {
            session.transaction.manifest.track(mine.entry);
            session.local.bases.set(mine.base);
        }
    }
    Ok(())
}
