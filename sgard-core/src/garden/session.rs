//! One command that changes things. It gathers a new manifest and a list of writes, and ends in
//! the one order that a crash cannot hurt: blobs, revision, head, files, and the bases last.

use std::collections::BTreeSet;

use super::{
    Garden,
    apply::Planned,
    survey::{Passed, Survey, Surveyor},
    workbench::Workbench,
};
use crate::{
    ManifestPath, PathChange, Progress, Report, Result, RevisionId,
    disk::Lock,
    machine::{Bases, Checkout, Memory},
    manifest::{Delta, Flag, Manifest, settings::ENCRYPTED_MIRRORS},
    merge::Texts,
    path::Scope,
    report::Action,
    repository::{State, Writer, changes_between},
    revision::Reason,
    store::Batch,
    tree::CaseRivals,
};

pub(super) struct Session<'g> {
    pub(super) garden: &'g Garden,
    pub(super) command: &'static str,
    pub(super) checkout: Checkout,
    /// `None` for a repository on a read-only disk, which can still be restored from.
    writer: Option<Writer>,
    /// What the head has.
    pub(super) recorded: State,
    /// What the next revision will have.
    pub(super) manifest: Manifest,
    pub(super) bases: Bases,
    pub(super) memory: Memory,
    remembered: Memory,
    pub(super) batch: Box<dyn Batch>,
    pub(super) workbench: Workbench<'g>,
    /// What `add` was asked to make of the files.
    pub(super) traits: super::AddOptions,
    pub(super) planned: Vec<Planned>,
    /// The files and links that the planned writes delete.
    pub(super) leaving: BTreeSet<ManifestPath>,
    pub(super) rivals: Option<CaseRivals>,
    pub(super) report: Report,
    _lock: Option<Lock>,
}

impl Garden {
    pub(super) fn begin(&self, command: &'static str) -> Result<Session<'_>> {
        if !self.dry_run {
            self.require_repository()?;
        }
        let waiting = || self.progress(Progress::Waiting);
        let checkout = self.checkout()?;
        let lock = (!self.dry_run).then(|| checkout.lock(waiting)).transpose()?;
        let writable = self.dry_run || self.repository.is_writable();
        // Taken here, so that no thread of the pool waits for it.
        let guard = writable.then(|| self.repository.store().lock(&waiting)).transpose()?;
        let (mut bases, writer) = Bases::load(checkout.file("bases"), |listing| {
            listing.into_iter().for_each(|seen| self.repository.recall_listing(seen));
            guard.map(|guard| self.repository.writer_holding(guard, &|| self.author())).transpose()
        })?;
        let writer = writer?;
        let recorded = writer
            .as_ref()
            .map_or_else(|| self.repository.state(None), |writer| Ok(writer.state.clone()))?;
        self.discount(&mut bases, &recorded)?;
        let memory = Memory::load(&checkout)?;
        let mut session = Session {
            garden: self,
            command,
            checkout,
            writer,
            workbench: Workbench::new(self, &recorded.manifest, &memory),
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
            report: Report { dry_run: self.dry_run, ..Report::default() },
            _lock: lock,
        };
        session.remember_secrets();
        Ok(session)
    }

    /// Drops the bases that the head does not descend from. Otherwise a repository put back from
    /// a backup would make every newer file look outdated, and a pull would undo it.
    pub(super) fn discount(&self, bases: &mut Bases, state: &State) -> Result<()> {
        if !self.repository.descends(state.head, bases.head)? {
            let holds = |base: &&crate::machine::Base| {
                state
                    .manifest
                    .entries
                    .get(base.path().as_str())
                    .is_some_and(|entry| entry.same_state(&base.entry))
            };
            let void: Vec<ManifestPath> =
                bases.iter().filter(|base| !holds(base)).map(|base| base.path().clone()).collect();
            void.into_iter().for_each(|path| bases.put(path, None));
        }
        Ok(())
    }
}

impl Session<'_> {
    pub(super) fn surveyor(&self) -> Surveyor<'_> {
        let mut surveyor =
            Surveyor::new(&self.workbench, &self.manifest, &self.bases, &self.memory);
        surveyor.leaving = &self.leaving;
        surveyor
    }

    /// Surveys, and gives each file that matches the repository its base.
    pub(super) fn survey(&mut self, scope: &Scope) -> Result<Survey> {
        let mut survey = self.surveyor().survey(scope)?;
        survey.agreed.drain(..).for_each(|base| self.bases.set(base));
        Ok(survey)
    }

    /// Notes the entries that could not be compared. A barred one is a matter for the exit code
    /// only where `pressing` says so, or one unwanted entry would fail every later command.
    pub(super) fn note_passed(
        &mut self,
        survey: &Survey,
        scope: &Scope,
        pressing: impl Fn(&crate::Entry) -> bool,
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

    pub(super) fn writer(&mut self) -> Result<&mut Writer> {
        let folder = self.garden.folder();
        self.writer.as_mut().ok_or_else(|| {
            crate::Error::io("write to", folder, std::io::ErrorKind::PermissionDenied)
        })
    }

    pub(super) fn fast_forward(&mut self, to: RevisionId) -> Result<()> {
        self.writer()?.fast_forward(to)?;
        self.follow_head()
    }

    /// Records the manifest as it stands. A merge names the other side.
    pub(super) fn record(&mut self, reason: &Reason, merged: Option<RevisionId>) -> Result<()> {
        self.workbench
            .keep(|| Delta::between(&self.recorded.manifest, &self.manifest), &*self.batch)?;
        let (manifest, author) = (self.manifest.clone(), self.garden.author()?);
        let batch = std::mem::replace(&mut self.batch, self.garden.repository.store().batch());
        let revision = self.writer()?.record(manifest, merged, &*batch, &author, reason)?;
        self.report.revision = (!self.garden.dry_run).then_some(revision);
        self.follow_head()
    }

    fn follow_head(&mut self) -> Result<()> {
        self.recorded = self.writer()?.state.clone();
        self.workbench.use_settings(&self.recorded.manifest.settings);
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
    pub(super) fn record_changes(&mut self, mut reason: Reason) -> Result<()> {
        self.drop_childless_parents();
        let (old, new) = (&self.recorded.manifest, &self.manifest);
        let new_message = self.recorded.head.is_some() && new.stamp.message != old.stamp.message;
        if old.same_contents(new) && !new_message {
            return Ok(());
        }
        let changes = changes_between(old, new);
        if reason.message.is_empty() {
            reason.message = summary(self.command, &changes);
        }
        self.report.recorded.extend(changes);
        self.record(&reason, None)
    }

    pub(super) fn save_memory(&mut self) -> Result<()> {
        let mut learned = self.workbench.learned();
        self.memory.trusted.extend(learned.trusted.difference(&self.remembered.trusted).cloned());
        self.memory.secrets.append(&mut learned.secrets);
        self.memory.secret_lines.extend(learned.secret_lines.iter().cloned());
        drop(learned);
        if self.memory != self.remembered && !self.garden.dry_run {
            self.memory.save(&self.checkout)?;
            self.remembered = self.memory.clone();
        }
        Ok(())
    }

    /// Names the conflicts that are new to this machine.
    pub(super) fn announce_conflicts(&mut self) {
        let conflicts = self.manifest.conflicts();
        for conflict in
            conflicts.iter().filter(|conflict| !self.memory.conflicts.contains(&conflict.id))
        {
            self.report.note(&conflict.other.path, conflict.to_error());
        }
        self.memory.conflicts = conflicts.into_iter().map(|conflict| conflict.id).collect();
    }

    /// Remembers what the manifest encrypts, so that a later one cannot quietly stop that.
    fn remember_secrets(&mut self) {
        if self.manifest.settings.has_encryption() {
            let files = self
                .manifest
                .entries
                .iter()
                .filter(|entry| entry.is(Flag::Encrypted))
                .map(|entry| entry.path.clone());
            self.memory.secrets.extend(
                files.chain(
                    self.manifest
                        .settings
                        .keys(ENCRYPTED_MIRRORS)
                        .filter_map(|folder| folder.parse().ok()),
                ),
            );
        }
    }

    pub(super) fn finish(mut self) -> Result<Report> {
        self.record_changes(Reason::default())?;
        self.remember_secrets();
        self.apply_writes()?;
        self.save_memory()?;
        let due = self.due_hooks();
        let Self { garden, mut report, bases, recorded, writer, _lock: lock, .. } = self;
        if !garden.dry_run {
            report.head = recorded.head;
            bases.save(recorded.head, garden.repository.listing_seen())?;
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
