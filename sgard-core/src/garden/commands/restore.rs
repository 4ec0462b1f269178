//! `restore`: puts files back as the repository has them, or as a revision had.

use std::path::PathBuf;

use crate::{
    garden::{
        Garden,
        engine::{Difference, Pass, Session, Then},
    },
    model::{Action, Code, Entry, Error, Flag, Manifest, Report, Result, Scope},
    worktree::Found,
};

/// How to write files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// Replace and delete without asking. What is replaced can still be got back with `undo`.
    pub force: bool,
    /// Allow, from now on, the absolute paths that were not added on this machine.
    pub allow_outside: bool,
}

impl Garden {
    /// Puts the tracked paths, or all of them, back as the repository has them.
    pub fn restore(&self, paths: &[PathBuf], options: &RestoreOptions) -> Result<Report> {
        self.require_repository()?;
        let mut session = self.begin("restore")?;
        let scope = self.tracked_scope(paths, &session.manifest)?;
        session.update_files(&Pass::restoring(&scope, options))?;
        session.stop_sparing(&scope);
        session.fetch_secrets_anew(&scope);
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
        self.require_repository()?;
        let mut session = self.begin("restore")?;
        let old = self
            .repository
            .manifest_at(self.repository.find_revision(session.recorded.head, revision)?)?;
        let scope = self
            .tracked_scope(paths, &old)
            .map_err(|error| error.about(format!("in revision {revision}")))?;
        // Surveying the old manifest in the head's place gives it the same checks.
        let current = std::mem::replace(&mut session.manifest, old);
        session.allow_outside(&scope, options);
        let survey = session.surveyor().survey(&scope)?;
        session.note_passed(&survey, &scope, |_| true);
        session.manifest = current;
        for Difference { entry, base, found, .. } in survey.differences {
            let head = session.manifest.entries.get(entry.path.as_str()).cloned();
            if !session.is_still_for_here(&entry, &scope)? {
                continue;
            }
            let in_history = base
                .is_some_and(|base| session.surveyor().is_untouched(&base, &found))
                || head
                    .as_ref()
                    .is_some_and(|head| session.surveyor().matches(head, &found) == Ok(true));
            if !session.clashes(&entry.path, &found)
                && (found.is_absent()
                    || in_history
                    || session.may_replace(&entry, "has edits that are in no revision", options))
            {
                let then = match head {
                    Some(head) if head.same_state(&entry) => Then::Agree(head),
                    Some(head) => {
                        // Its user asked for this version, so it is no drift.
                        session
                            .memory
                            .spared
                            .extend(head.is(Flag::Locked).then(|| head.path.clone()));
                        Then::Base(Some(session.workbench.base_of_edit(head)))
                    }
                    None => {
                        let base = session.workbench.base_of_edit(entry.clone());
                        session.memory.returned.insert(entry.path.clone(), base.to_text());
                        if !entry.is_directory() {
                            session.note_if_never_picked_up(&entry);
                        }
                        Then::Base(None)
                    }
                };
                session.plan_write(&entry, found, then, Action::Written);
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

impl Session<'_> {
    fn note_if_never_picked_up(&mut self, Entry { path, .. }: &Entry) {
        if !self.garden.mirrors(&self.manifest).iter().any(|it| path.is_within(it.as_str())) {
            let hint = format!("`sg add {}` tracks it again", path.quoted());
            self.report.skip(path, "it is not tracked now, so it is back only here", hint);
        }
    }

    /// An old revision's labels do not make the path this machine's if today's say otherwise.
    fn is_still_for_here(&mut self, old: &Entry, scope: &Scope) -> Result<bool> {
        let surveyor = self.surveyor();
        let is_for_here = match self.manifest.entries.get(old.path.as_str()) {
            Some(now) => surveyor.reason_to_pass(now)?.is_none(),
            None => !surveyor.was_for_others(&old.path) && !self.manifest.excludes(&old.path),
        };
        drop(surveyor);
        if !is_for_here && scope.names(&old.path) {
            self.report.skip(
                &old.path,
                "it is no longer meant for this machine",
                "`sg show REV:PATH` prints it",
            );
        }
        Ok(is_for_here)
    }

    /// `add` and `restore` each settle a locked file's edit, unless they had to leave it.
    pub(super) fn stop_sparing(&mut self, scope: &Scope) {
        let notes = &self.report.notes;
        self.memory.spared.retain(|path| {
            !scope.covers(path) || notes.iter().any(|note| note.path == path.as_str())
        });
    }

    pub(crate) fn allow_outside(&mut self, scope: &Scope, options: &RestoreOptions) {
        if options.allow_outside {
            let absolute =
                self.manifest.entries.beneath("").filter(|entry| scope.covers(&entry.path));
            self.memory.outside.extend(absolute.map(|entry| entry.path.clone()));
        }
    }

    /// A dry run asks nothing, and shows what would need an answer.
    pub(crate) fn confirmed(
        &self,
        options: &RestoreOptions,
        question: impl FnOnce() -> String,
    ) -> bool {
        options.force || !self.garden.dry_run && self.garden.context.frontend.confirm(&question())
    }

    /// No stat tells that a secret has changed in its store, so such a template is rendered again.
    fn fetch_secrets_anew(&mut self, scope: &Scope) {
        let templates =
            self.memory.secrets.iter().filter_map(|path| self.manifest.entries.get(path.as_str()));
        for entry in templates
            .filter(|entry| entry.is(Flag::Template) && scope.covers(&entry.path))
            .cloned()
            .collect::<Vec<_>>()
        {
            let (surveyor, path) = (self.surveyor(), &entry.path);
            let is_ok = |found: &Found| {
                self.bases.get(path.as_str()).is_some_and(|base| {
                    base.entry.same_state(&entry) && surveyor.is_untouched(base, found)
                })
            };
            let is_due = surveyor.reason_to_pass(&entry).is_ok_and(|passed| passed.is_none())
                && !self.planned.iter().any(|it| it.write.path == *path);
            let found = surveyor.look(path, false).ok().filter(|found| is_due && is_ok(found));
            drop(surveyor);
            found.into_iter().for_each(|found| {
                self.plan_write(&entry, found, Then::Agree(entry.clone()), Action::Written)
            });
        }
    }

    pub(crate) fn note_lost_encryption(&mut self, before: &Manifest) {
        if self.memory.secrets.is_empty() {
            return;
        }
        for entry in before
            .entries
            .differences(&self.manifest.entries)
            .into_iter()
            .filter_map(|(_, now)| now)
        {
            if entry.blob().is_some() && !entry.is_opaque() && self.memory.is_secret(&entry.path) {
                let hint = format!(
                    "`sg add --encrypt {0}` encrypts it again, as any edit here will; `sg add --decrypt {0}` accepts that",
                    entry.path.quoted()
                );
                self.report.note(
                    &entry.path,
                    Error::new(
                        Code::Secret,
                        "it was a secret here, but has arrived unencrypted",
                        hint,
                    ),
                );
            }
        }
    }
}
