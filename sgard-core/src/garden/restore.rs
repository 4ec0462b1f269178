//! `restore`, and the half of `pull` that brings the files up to date.

use std::{collections::HashSet, path::PathBuf};

use super::{
    Garden,
    apply::Then,
    departures::Powers,
    session::Session,
    survey::{Difference, Standing},
};
use crate::{
    Code, Entry, Error, Report, Result,
    machine::Base,
    manifest::{Flag, Manifest},
    path::Scope,
    report::Action,
    tree::{Found, is_hollow},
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

#[derive(Clone, Copy)]
pub(super) enum Mood<'a> {
    /// The repository's version is wanted, whatever was done here.
    Restore,
    /// Only the repository's changes since this manifest are wanted, and edits here stay.
    Follow(&'a Manifest),
}

impl Garden {
    /// Puts the tracked paths, or all of them, back as the repository has them.
    pub fn restore(&self, paths: &[PathBuf], options: &RestoreOptions) -> Result<Report> {
        self.require_repository()?;
        let mut session = self.begin("restore")?;
        let scope = self.tracked_scope(paths, &session.manifest)?;
        session.update_files(&scope, Mood::Restore, options)?;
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
                    head => Then::Base(head.map(Base::edited)),
                };
                session.plan_write(&entry, found, then, Action::Written);
            }
        }
        session.finish()
    }
}

impl Session<'_> {
    fn allow_outside(&mut self, scope: &Scope, options: &RestoreOptions) {
        if options.allow_outside {
            let absolute =
                self.manifest.entries.beneath("").filter(|entry| scope.covers(&entry.path));
            self.memory.outside.extend(absolute.map(|entry| entry.path.clone()));
        }
    }

    /// A dry run asks nothing, and shows what would need an answer.
    pub(super) fn confirmed(
        &self,
        options: &RestoreOptions,
        question: impl FnOnce() -> String,
    ) -> bool {
        options.force || !self.garden.dry_run && self.garden.context.frontend.confirm(&question())
    }

    fn may_replace(&mut self, entry: &Entry, why: &str, options: &RestoreOptions) -> bool {
        let confirmed = self.confirmed(options, || format!("{} {why}. Replace it?", entry.path));
        if !confirmed {
            let path = entry.path.quoted();
            let keeping = if entry.is(Flag::Template) {
                format!("`sg edit {path}` puts your change into the template")
            } else {
                format!("`sg add {path}` keeps this one")
            };
            let hint = format!(
                "compare with `sg diff {path}`; then {keeping}, and `sg restore --force {path}` replaces it, undoably"
            );
            self.report.note(
                &entry.path,
                Error::new(Code::Unconfirmed, format!("it {why}, so it was not replaced"), hint),
            );
        }
        confirmed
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

    fn note_lost_encryption(&mut self, before: &Manifest) {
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

    pub(super) fn update_files(
        &mut self,
        scope: &Scope,
        mood: Mood,
        options: &RestoreOptions,
    ) -> Result<()> {
        self.allow_outside(scope, options);
        let following = matches!(mood, Mood::Follow(_));
        self.follow_departures(self.orphans(scope), Powers { delete: true, revive: following })?;
        let survey = self.survey(scope)?;
        self.note_passed(&survey, scope, |entry| match mood {
            Mood::Restore => true,
            Mood::Follow(before) => before.entries.get(entry.path.as_str()) != Some(entry),
        });
        if let Mood::Follow(before) = mood {
            self.note_lost_encryption(before);
        }
        let leaving: HashSet<PathBuf> =
            self.planned.iter().map(|it| it.write.found.place.clone()).collect();
        let mut removed_folders = Vec::new();
        for difference in survey.differences {
            let Difference { entry, found, standing, .. } = &difference;
            let write = match standing {
                Standing::Removed if following => {
                    removed_folders.extend(entry.is_directory().then_some(difference));
                    continue;
                }
                Standing::Modified if following => continue,
                _ if self.clashes(&entry.path, found) => continue,
                Standing::BothChanged
                    if following
                        && found.version().is_some()
                        && found.is_folder() == entry.is_directory() =>
                {
                    self.reconcile(difference, false)?;
                    continue;
                }
                Standing::Removed | Standing::Awaited | Standing::Outdated | Standing::Drifted => {
                    true
                }
                // An empty folder in a file's place holds no edit to ask about.
                _ if found.is_folder()
                    && !entry.is_directory()
                    && yields(&difference, &leaving) =>
                {
                    true
                }
                Standing::Modified | Standing::BothChanged => {
                    self.may_replace(entry, "was edited here", options)
                }
                Standing::Diverged => {
                    yields(&difference, &leaving)
                        || self.may_replace(
                            entry,
                            "differs from the repository, and is no older",
                            options,
                        )
                }
            };
            if write {
                self.plan_write(entry, found.clone(), Then::Agree(entry.clone()), Action::Written);
            }
        }
        // A private folder that was removed here must not come back open with a file in it.
        for Difference { entry, found, .. } in removed_folders {
            if self.planned.iter().any(|it| {
                it.action != Action::Deleted && it.write.path.is_within(entry.path.as_str())
            }) {
                self.plan_write(&entry, found, Then::Agree(entry.clone()), Action::Written);
            }
        }
        Ok(())
    }
}

/// Whether something that has no base gives way without a question.
fn yields(Difference { entry, found, .. }: &Difference, leaving: &HashSet<PathBuf>) -> bool {
    let Some(stat) = found.stat() else { return true };
    match (found.is_folder(), entry.is_directory()) {
        (true, true) => !stat.mode().withholds_from(entry.version.mode),
        (true, false) => is_hollow(&found.place, &|place| leaving.contains(place)),
        // In whole seconds, which every file system can tell.
        (false, _) => stat.modified_at().seconds() < entry.updated.seconds(),
    }
}
