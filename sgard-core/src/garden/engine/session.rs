//! One command that changes things. It gathers a new manifest and a list of writes, and ends in
//! the one order that a crash cannot hurt: blobs, revision, head, files, and the bases last.

use std::collections::BTreeSet;

use super::{
    pass::Pass,
    same_file::Rivals,
    scan::{Passed, Survey, Surveyor},
    secret_paths::DECRYPTED,
    write_plan::Planned,
};
use crate::{
    context::Progress,
    disk::Lock,
    garden::{Garden, commands::AddOptions, content::Workbench},
    machine::{Bases, Checkout, Memory},
    model::{
        Action, Delta, Entry, Error, Flag, Manifest, ManifestPath, Note, Reason, Report, Result,
        RevisionId, Scope, manifest::settings::UNUSABLE_ENTRIES,
    },
    repository::{PathChange, State, Writer, changes_between},
    store::Batch,
};

pub(crate) struct Session<'g> {
    pub(crate) garden: &'g Garden,
    pub(super) command: &'static str,
    pub(crate) checkout: Checkout,
    /// `None` for a repository on a read-only disk, which can still be restored from.
    writer: Option<Writer>,
    /// What the head has.
    pub(crate) recorded: State,
    /// What the next revision will have.
    pub(crate) manifest: Manifest,
    pub(crate) bases: Bases,
    pub(crate) memory: Memory,
    remembered: Memory,
    pub(crate) batch: Box<dyn Batch>,
    pub(crate) workbench: Workbench<'g>,
    /// What `add` was asked to make of the files.
    pub(crate) traits: AddOptions,
    pub(crate) planned: Vec<Planned>,
    /// The files and links that the planned writes delete.
    pub(crate) leaving: BTreeSet<ManifestPath>,
    pub(super) rivals: Option<Rivals>,
    pub(crate) report: Report,
    /// The report's notes on entries that an outside edit had changed.
    outside_notes: Vec<Note>,
    _lock: Option<Lock>,
}

impl Garden {
    pub(crate) fn begin(&self, command: &'static str) -> Result<Session<'_>> {
        self.begin_with(command, None)
    }

    /// `incoming` is a head that has been fetched, and that the command will merge in.
    pub(crate) fn begin_with(
        &self,
        command: &'static str,
        incoming: Option<RevisionId>,
    ) -> Result<Session<'_>> {
        if !self.dry_run {
            self.require_repository()?;
        }
        let waiting = || self.progress(Progress::Waiting);
        let checkout = self.checkout()?;
        let lock = (!self.dry_run).then(|| checkout.lock(waiting)).transpose()?;
        let writable = self.dry_run || self.repository.is_writable();
        // Taken here, so that no thread of the pool waits for it.
        let guard = writable.then(|| self.repository.store().lock(&waiting)).transpose()?;
        let (mut bases, writer) = Bases::load(&checkout, |listing| {
            listing.into_iter().for_each(|seen| self.repository.recall_listing(seen));
            guard.map(|guard| self.repository.writer_holding(guard, &|| self.author())).transpose()
        })?;
        let mut writer = writer?;
        let mut report = Report { dry_run: self.dry_run, ..Report::default() };
        for (path, remark) in writer.iter_mut().flat_map(|writer| writer.remarks.drain(..)) {
            report.note(path, remark);
        }
        let recorded = writer
            .as_ref()
            .map_or_else(|| self.repository.state(None), |writer| Ok(writer.state.clone()))?;
        self.drop_stale_bases(&mut bases, &recorded, incoming)?;
        let memory = Memory::load(&checkout)?;
        let mut outside_notes = report.notes.clone();
        outside_notes.retain(|note| recorded.manifest.entries.get(&note.path).is_some());
        let mut session = Session {
            garden: self,
            command,
            checkout,
            writer,
            workbench: Workbench::new(self, &recorded, &memory),
            traits: Default::default(),
            manifest: recorded.manifest.clone(),
            recorded,
            bases,
            remembered: memory.clone(),
            memory,
            batch: self.repository.store().batch(),
            planned: Vec::new(),
            leaving: BTreeSet::new(),
            rivals: None,
            report,
            outside_notes,
            _lock: lock,
        };
        session.learn_secret_paths(incoming)?;
        session.learn_secret_files();
        session.workbench.learn_from_checkouts(Some(&session.checkout));
        Ok(session)
    }
}

impl Session<'_> {
    pub(crate) fn surveyor(&self) -> Surveyor<'_> {
        let mut surveyor =
            Surveyor::new(&self.workbench, &self.manifest, &self.bases, &self.memory);
        surveyor.leaving = &self.leaving;
        surveyor
    }

    /// Surveys, and gives each file that matches the repository its base.
    pub(crate) fn survey(&mut self, scope: &Scope) -> Result<Survey> {
        let mut survey = self.surveyor().survey(scope)?;
        survey.agreed.drain(..).for_each(|base| self.bases.set(base));
        Ok(survey)
    }

    /// Notes the entries that could not be compared. A barred one is a matter for the exit code
    /// only where `pressing` says so, or one unwanted entry would fail every later command.
    pub(crate) fn note_passed(
        &mut self,
        survey: &Survey,
        scope: &Scope,
        pressing: impl Fn(&Entry) -> bool,
    ) {
        for (entry, passed) in &survey.passed {
            match passed {
                Passed::NotForThisMachine if scope.names(&entry.path) => {
                    self.report.skip(
                        &entry.path,
                        "it is not meant for this machine",
                        "`sg list` shows which machines it is for",
                    );
                }
                Passed::NotForThisMachine => {}
                Passed::Barred(error) if !pressing(entry) => {
                    self.report.skip(&entry.path, error.message(), error.hint())
                }
                Passed::Barred(error) | Passed::Unreadable(error) => {
                    self.report.note(&entry.path, error.clone())
                }
            }
        }
    }

    /// Names the Go program's entries that cannot be tracked, when they are asked for or are new.
    pub(super) fn note_unusable_entries(&mut self, pass: &Pass) {
        for name in self.manifest.settings.keys(UNUSABLE_ENTRIES) {
            let is_new =
                pass.before.is_none_or(|before| !before.settings.has(UNUSABLE_ENTRIES, name));
            if is_new && pass.scope.paths().next().is_none() {
                self.report.skip(
                    name,
                    "its name or target is not UTF-8, so it is skipped",
                    "rename it where it is, and add it there",
                );
            }
        }
    }

    pub(super) fn take_batch(&mut self) -> Box<dyn Batch> {
        std::mem::replace(&mut self.batch, self.garden.repository.store().batch())
    }

    pub(crate) fn writer(&mut self) -> Result<&mut Writer> {
        let folder = self.garden.folder();
        self.writer
            .as_mut()
            .ok_or_else(|| Error::io("write to", folder, std::io::ErrorKind::PermissionDenied))
    }

    pub(crate) fn fast_forward(&mut self, to: RevisionId) -> Result<()> {
        self.writer()?.fast_forward(to)?;
        self.follow_head()
    }

    /// Records the manifest as it stands. A merge names the other side.
    pub(crate) fn record(&mut self, reason: &Reason, merged: Option<RevisionId>) -> Result<()> {
        let other_side = merged.map(|id| self.garden.repository.manifest_at(id)).transpose()?;
        self.seal_exposed(other_side.as_ref())?;
        let named = || Delta::between(&self.recorded.manifest, &self.manifest).blobs();
        self.workbench.keep(named, &*self.batch)?;
        let (manifest, author) = (self.manifest.clone(), self.garden.author()?);
        let batch = self.take_batch();
        let revision = self.writer()?.record(manifest, merged, &*batch, &author, reason)?;
        self.report.revision = (!self.garden.dry_run).then_some(revision);
        self.follow_head()
    }

    pub(super) fn follow_head(&mut self) -> Result<()> {
        self.recorded = self.writer()?.state.clone();
        self.workbench.follow(&self.recorded);
        (self.manifest, self.rivals) = (self.recorded.manifest.clone(), None);
        Ok(())
    }

    /// A folder that was recorded only as a parent goes with the last entry beneath it.
    fn drop_childless_parents(&mut self) {
        let changes = changes_between(&self.recorded.manifest, &self.manifest);
        for change in changes
            .iter()
            .filter(|change| matches!(change.action, Action::Untracked | Action::Deleted))
        {
            for folder in change.path.ancestors() {
                let entries = &mut self.manifest.entries;
                if entries.get(folder).is_some_and(|entry| entry.is(Flag::Parent))
                    && entries.beneath(folder).next().is_none()
                {
                    entries.remove(folder);
                }
            }
        }
    }

    /// Records a revision if the manifest has changed. An empty message gets a summary.
    pub(crate) fn record_changes(&mut self, reason: Reason) -> Result<()> {
        self.record_changes_as(self.command, reason)
    }

    pub(crate) fn record_changes_as(&mut self, command: &str, mut reason: Reason) -> Result<()> {
        self.drop_childless_parents();
        let (old, new) = (&self.recorded.manifest, &self.manifest);
        let new_message = self.recorded.head.is_some() && new.stamp.message != old.stamp.message;
        if old.same_contents(new) && !new_message {
            return Ok(());
        }
        let changes = changes_between(old, new);
        if reason.message.is_empty() {
            reason.message = summary(command, &changes);
        }
        if self.traits.decrypt {
            reason.trailers.insert(DECRYPTED.into(), "true".into());
        }
        self.drop_bases_on_untracking(&changes, &mut reason);
        self.record(&reason, None)?;
        self.report.recorded.extend(changes);
        Ok(())
    }

    pub(super) fn save_memory(&mut self) -> Result<()> {
        let mut learned = self.workbench.learned();
        self.memory.trusted.extend(learned.trusted.difference(&self.remembered.trusted).cloned());
        self.memory.secrets.append(&mut learned.secrets);
        self.memory.held.append(&mut learned.held);
        drop(learned);
        let has_new_content = self.workbench.flush_fingerprints()?;
        if self.garden.dry_run {
            return Ok(());
        }
        let is_newly_secret =
            |path: &ManifestPath| self.memory.is_secret(path) && !self.remembered.is_secret(path);
        let mut paths = self.memory.secrets.iter().chain(self.memory.encrypted.keys());
        if has_new_content || paths.any(is_newly_secret) {
            self.seal_undo_copies()?;
        }
        if self.memory != self.remembered {
            self.memory.save(&self.checkout)?;
            self.remembered = self.memory.clone();
        }
        Ok(())
    }

    /// Names the conflicts that are new to this machine.
    pub(crate) fn announce_conflicts(&mut self) {
        let conflicts = self.manifest.conflicts();
        for conflict in
            conflicts.iter().filter(|conflict| !self.memory.conflicts.contains(&conflict.id))
        {
            self.report.note(&conflict.other.path, conflict.to_error());
        }
        self.memory.conflicts = conflicts.into_iter().map(|conflict| conflict.id).collect();
    }

    /// Forgets what was remembered of untracked files that have since been tracked, or have gone.
    fn forget_settled(&mut self) {
        let (entries, root) = (&self.manifest.entries, &self.garden.root);
        let is_tracked = |path: &ManifestPath| entries.get(path.as_str()).is_some();
        let is_there = |path: &ManifestPath| path.on_disk(root).symlink_metadata().is_ok();
        let has_base = |path: &ManifestPath| self.bases.get(path.as_str()).is_some();
        self.memory.held.retain(|path, _| !is_tracked(path) && is_there(path));
        self.memory
            .returned
            .retain(|path, _| !(is_tracked(path) && has_base(path)) && is_there(path));
        self.memory.spared.retain(|path| is_tracked(path) || has_base(path));
        // Their hints would fail for an entry that this command has ended.
        self.outside_notes.retain(|note| entries.get(&note.path).is_none());
        self.report.notes.retain(|note| !self.outside_notes.contains(note));
    }

    fn carry_out(&mut self) -> Result<()> {
        self.record_changes(Reason::default())?;
        self.learn_secret_paths(None)?;
        self.apply_writes()?;
        self.forget_settled();
        self.bases.unlock(|path| self.manifest.entries.get(path.as_str()));
        self.save_memory()
    }

    pub(crate) fn finish(mut self) -> Result<Report> {
        if let Err(error) = self.carry_out() {
            return Err(error.after(self.report));
        }
        let due = self.due_hooks();
        let Self { garden, mut report, bases, recorded, writer, _lock: lock, .. } = self;
        if !garden.dry_run {
            report.head = recorded.head;
            let listing = garden.repository.listing_seen();
            report = report.followed_by(|_| bases.save(recorded.head, listing))?;
            garden.note_home(recorded.head);
        }
        drop((writer, lock));
        garden.run_hooks(due, &mut report);
        Ok(report)
    }
}

fn summary(command: &str, changes: &[PathChange]) -> String {
    match changes {
        [] => command.into(),
        [only] => format!("{command} {}", only.path),
        [first, rest @ ..] => format!("{command} {} and {} more", first.path, rest.len()),
    }
}
