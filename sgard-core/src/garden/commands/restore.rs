//! `restore`: puts files back as the repository has them, or as a revision had.

use std::path::PathBuf;

use super::Garden;
use crate::{
    garden::{
        engine::{
            BaseUpdate, Difference, Pass, RestoreOptions, Session, allow_outside, clashes,
            may_replace, note_skipped, update_files,
        },
        workspace::Workspace,
    },
    machine::Memory,
    model::{Action, Entry, Flag, Manifest, Report, Result, Scope},
    worktree::Found,
};

impl Garden {
    /// Puts the tracked paths, or all of them, back as the repository has them.
    pub fn restore(&self, paths: &[PathBuf], options: &RestoreOptions) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin_merging("restore")?;
        let scope = self.workspace.tracked_scope(paths, &session.transaction.manifest)?;
        update_files(&mut session, &Pass::restoring(&scope, options))?;
        stop_sparing(&mut session.local.memory, &session.report, &scope);
        fetch_secrets_anew(&mut session, &scope);
        session.report.insist_on_keys(|path| scope.paths().any(|named| named.as_str() == path));
        session.finish()
    }

    /// Puts paths back as a revision had them. They then count as edits, for a checkpoint to keep.
    pub fn restore_revision(
        &self,
        revision: &str,
        paths: &[PathBuf],
        options: &RestoreOptions,
    ) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("restore")?;
        let repository = &self.workspace.repository;
        let id = repository.find_revision(session.transaction.recorded.head, revision)?;
        let old = repository.manifest_at(id)?;
        let scope = self
            .workspace
            .tracked_scope(paths, &old)
            .map_err(|error| error.about(format!("in revision {revision}")))?;
        // Scan with the old manifest in the head's place, so that it gets the same checks.
        let current = std::mem::replace(&mut session.transaction.manifest, old);
        allow_outside(&session.transaction.manifest, &mut session.local.memory, &scope, options);
        let scan = session.scanner().scan(&scope)?;
        note_skipped(&mut session.report, &scan, &scope, |_| true);
        session.transaction.manifest = current;
        for Difference { entry, base, found, .. } in scan.differences {
            let head = session.transaction.manifest.entries.get(entry.path.as_str()).cloned();
            if !is_still_for_here(&mut session, &entry, &scope)? {
                continue;
            }
            let in_history = base.is_some_and(|base| session.scanner().is_untouched(&base, &found))
                || head
                    .as_ref()
                    .is_some_and(|head| session.scanner().matches(head, &found) == Ok(true));
            if !clashes(&mut session, &entry.path, &found)
                && (found.is_absent()
                    || in_history
                    || may_replace(
                        session.workspace,
                        &mut session.report,
                        &entry,
                        "has edits that are in no revision",
                        options,
                    ))
            {
                let base_update = match head {
                    Some(head) if head.same_state(&entry) => BaseUpdate::Match(head),
                    Some(head) => {
                        // Its user asked for this version, so it is no drift.
                        if head.is(Flag::Locked) {
                            session.local.memory.spared.insert(head.path.clone());
                        }
                        BaseUpdate::Set(Some(session.contents.base_of_edit(head)))
                    }
                    None => {
                        let base = session.contents.base_of_edit(entry.clone());
                        session.local.memory.returned.insert(entry.path.clone(), base.to_text());
                        if !entry.is_directory() {
                            note_if_never_picked_up(
                                session.workspace,
                                &session.transaction.manifest,
                                &mut session.report,
                                &entry,
                            );
                        }
                        BaseUpdate::Set(None)
                    }
                };
                session.plan_write(&entry, found, base_update, Action::Written);
            } else if !found.is_folder() {
                let hint = format!(
                    "`sg add {0}` records the file first; `sg restore --force --rev {revision} {0}` replaces it, undoably",
                    entry.path.quoted()
                );
                session.report.rehint_unconfirmed(&entry.path, &hint);
            }
        }
        session.finish()
    }
}

fn note_if_never_picked_up(
    workspace: &Workspace,
    manifest: &Manifest,
    report: &mut Report,
    Entry { path, .. }: &Entry,
) {
    if !workspace.is_mirrored(manifest, path) {
        let hint = format!("`sg add {}` tracks it again", path.quoted());
        report.skip(path, "it is not tracked now, so it is back only here", hint);
    }
}

/// An old revision's labels do not make the path this machine's if today's say otherwise.
fn is_still_for_here(session: &mut Session, old: &Entry, scope: &Scope) -> Result<bool> {
    let scanner = session.scanner();
    let is_for_here = match session.transaction.manifest.entries.get(old.path.as_str()) {
        Some(now) => scanner.skip_reason(now)?.is_none(),
        None => {
            !scanner.was_for_others(&old.path) && !session.transaction.manifest.excludes(&old.path)
        }
    };
    drop(scanner);
    if !is_for_here && scope.names(&old.path) {
        session.report.skip(
            &old.path,
            "it is no longer meant for this machine",
            "`sg show REV:PATH` prints it",
        );
    }
    Ok(is_for_here)
}

/// Stops sparing the locked files in scope, whose edits `add` or `restore` has just settled. One
/// that has a note was left as it is, and stays spared.
pub(super) fn stop_sparing(memory: &mut Memory, report: &Report, scope: &Scope) {
    let notes = &report.notes;
    memory
        .spared
        .retain(|path| !scope.covers(path) || notes.iter().any(|note| note.path == path.as_str()));
}

/// No stat tells that a secret has changed in its store, so such a template is rendered again.
fn fetch_secrets_anew(session: &mut Session, scope: &Scope) {
    let entries = &session.transaction.manifest.entries;
    let secrets = session.local.memory.secrets.iter().filter_map(|path| entries.get(path.as_str()));
    let templates: Vec<Entry> = secrets
        .filter(|entry| entry.is(Flag::Template) && scope.covers(&entry.path))
        .cloned()
        .collect();
    for entry in templates {
        let scanner = session.scanner();
        let path = &entry.path;
        let is_ok = |found: &Found| {
            session.local.bases.get(path.as_str()).is_some_and(|base| {
                base.entry.same_state(&entry) && scanner.is_untouched(base, found)
            })
        };
        let is_due = scanner.is_in_use_here(&entry) && !session.plan.touches(path);
        let found = scanner.look(path).ok().filter(|found| is_due && is_ok(found));
        drop(scanner);
        if let Some(found) = found {
            session.plan_write(&entry, found, BaseUpdate::Match(entry.clone()), Action::Written);
        }
    }
}
