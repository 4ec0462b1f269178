//! One command that changes things. It ties the parts together, and ends in the one order that a
//! crash cannot hurt: blobs, revision, head, files, and the bases last.

use std::collections::BTreeSet;

use super::{
    apply::Applier,
    authors::Source,
    awaited_moves::note_renames,
    hooks::{due_hooks, run_hooks},
    local_state::LocalState,
    notes::note_awaited_keys,
    once_hooks::run_due_once_hooks,
    scan::{Scan, Scanner},
    secret_files::{learn_from_other_repositories, learn_secret_files},
    secret_paths::{learn_secret_paths, seal_exposed},
    stale_bases::{drop_bases_on_untracking, drop_stale_bases, note_home},
    transaction::Transaction,
    uncovered::{hidden_near, note_uncovered, uncovered_among},
    write_plan::{BaseUpdate, Origin, WritePlan},
};
use crate::{
    context::Progress,
    disk::Lock,
    garden::{
        content::{BlobBuffer, Contents},
        workspace::Workspace,
    },
    machine::Bases,
    model::{
        Action, Author, BlobId, Code, Content, Entry, ManifestPath, Note, PathChange, Reason,
        Report, Result, RevisionId, Scope, Version,
    },
    repository::{changes_between, fork_warning},
    worktree::{Found, Payload, SameFiles, Write},
};

/// What a command has fetched.
#[derive(Default)]
pub(crate) struct Incoming {
    /// The heads that it will merge.
    pub(crate) heads: Vec<RevisionId>,
    /// Those whose content is still on its way. It only learns from them what is secret.
    pub(crate) arriving: Vec<RevisionId>,
    /// Paths that are encrypted in a revision which has not come at all yet.
    pub(crate) secrets: Vec<ManifestPath>,
}

/// What a command does about the forks of a shared repository.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Forks {
    Merge,
    /// It acts on the history that its user could see. A later merge then keeps what both did.
    Leave,
}

pub(crate) struct Session<'w> {
    pub(crate) workspace: &'w Workspace,
    /// What history and the undo record call the command.
    command: &'static str,
    pub(crate) transaction: Transaction<'w>,
    pub(crate) local: LocalState,
    pub(crate) contents: Contents<'w>,
    pub(crate) plan: WritePlan,
    /// Worked out when first needed, and again once the head has moved.
    pub(super) same_files: Option<SameFiles>,
    /// Who made the versions that the head has, if a conflict has had to say.
    pub(super) authors: Source,
    pub(crate) report: Report,
    /// What the ignore files that this command changes have hidden so far.
    once_hidden: BTreeSet<ManifestPath>,
    /// The report's notes on entries that an outside edit had changed.
    outside_notes: Vec<Note>,
    /// Whether the hooks that run once, and have yet to, run when it ends.
    pub(crate) runs_once_hooks: bool,
    machine_lock: Option<Lock>,
}

impl<'w> Session<'w> {
    /// Takes the machine's lock and then the repository's, and adopts any outside edit.
    pub(crate) fn begin(
        workspace: &'w Workspace,
        command: &'static str,
        incoming: &Incoming,
        forks: Forks,
    ) -> Result<Self> {
        let repository = &workspace.repository;
        let dry_run = workspace.is_dry_run();
        if !dry_run {
            workspace.require_repository()?;
        }
        let waiting = || workspace.progress(Progress::Waiting);
        let folder = workspace.state_folder()?;
        let machine_lock = folder.lock(waiting)?;
        let is_writable = dry_run || repository.is_writable();
        // Taken here, so that no thread of the pool waits for it.
        let guard = if is_writable { Some(repository.store().lock(&waiting)?) } else { None };
        let (mut bases, writer) = Bases::load(&folder, |manifest_file| {
            repository.recall_manifest_file(manifest_file);
            guard
                .map(|guard| repository.writer_holding(guard, &|| workspace.machine.author()))
                .transpose()
        })?;
        let mut writer = writer?;
        let mut report = Report { dry_run, ..Report::default() };
        let mut merged = incoming.heads.clone();
        let mut known_heads = [&incoming.heads[..], &incoming.arriving].concat();
        let mut foreseen = Vec::new();
        if let Some(writer) = &mut writer {
            known_heads.extend(writer.forks.iter().chain(&writer.arriving));
            if forks == Forks::Merge {
                merged.extend(&writer.forks);
            } else if let Some(warning) = fork_warning(&writer.forks, Code::Skipped) {
                report.note("~", warning);
            }
            // A folder that is waiting for something has a remark, so no other is looked at again.
            if !writer.remarks.is_empty() {
                foreseen = repository.foreseen_secrets();
            }
            for (path, remark) in writer.remarks.drain(..) {
                report.note(path, remark);
            }
        }
        let transaction = Transaction::new(workspace, writer)?;
        drop_stale_bases(workspace, &mut bases, &transaction.recorded, &merged)?;
        let mut local = LocalState::load(folder, bases)?;
        // History overrules this for a path that was decrypted on purpose.
        for path in foreseen.into_iter().chain(incoming.secrets.clone()) {
            local.memory.encrypted.entry(path).or_insert(true);
        }
        let known = local.bases.head;
        note_renames(
            repository,
            &mut local,
            &transaction.manifest,
            known,
            transaction.recorded.head,
        )?;
        let mut outside_notes = report.notes.clone();
        outside_notes.retain(|note| transaction.manifest.entries.get(&note.path).is_some());
        let mut session = Self {
            workspace,
            command,
            contents: Contents::new(workspace, &transaction.manifest, &local.memory),
            authors: Source::history(transaction.recorded.head),
            transaction,
            local,
            plan: WritePlan::default(),
            same_files: None,
            once_hidden: BTreeSet::new(),
            report,
            outside_notes,
            runs_once_hooks: false,
            machine_lock,
        };
        // Before any file is read, or a secret's copy could be taken for an ordinary file.
        session.learn_secrets(&known_heads)?;
        learn_from_other_repositories(
            workspace,
            &session.contents.gate,
            Some(&session.local.folder),
        );
        Ok(session)
    }

    /// Learns which paths are secret, and then what their files hold.
    pub(crate) fn learn_secrets(&mut self, incoming: &[RevisionId]) -> Result<()> {
        self.learn_secret_paths(incoming)?;
        learn_secret_files(&self.scanner());
        Ok(())
    }

    fn learn_secret_paths(&mut self, incoming: &[RevisionId]) -> Result<()> {
        learn_secret_paths(
            self.workspace,
            &self.transaction,
            &self.contents,
            &mut self.local.memory,
            incoming,
        )
    }

    pub(crate) fn scanner(&self) -> Scanner<'_> {
        let Transaction { manifest, last_entries, .. } = &self.transaction;
        self.contents.renderer.use_manifest(manifest);
        let mut scanner =
            Scanner::new(self.workspace, &self.contents, manifest, last_entries, &self.local);
        scanner.plan = Some(&self.plan);
        scanner
    }

    /// Scans, and gives each file that matches the repository its base.
    pub(crate) fn scan(&mut self, scope: &Scope) -> Result<Scan> {
        let mut scan = self.scanner().scan(scope)?;
        for base in scan.agreed.drain(..) {
            self.local.bases.set(base);
        }
        Ok(scan)
    }

    /// Records that the path is deleted.
    pub(crate) fn delete_entry(&mut self, path: &ManifestPath) {
        self.transaction.manifest.delete(path, self.workspace.now());
        self.local.bases.put(path.clone(), None);
    }

    /// Plans to put `entry` on disk in the place of what was found. Returns whether the entry's
    /// content could be read; if not, a note says why.
    pub(crate) fn plan_write(
        &mut self,
        entry: &Entry,
        found: Found,
        base_update: BaseUpdate,
        action: Action,
    ) -> bool {
        let path = &entry.path;
        let mode = entry.version.mode;
        self.contents.renderer.use_manifest(&self.transaction.manifest);
        let Some(payload) = self.report.or_note(path, self.contents.payload(entry)) else {
            return false;
        };
        // A new key or new values often give the same bytes, and then only the base changes.
        if let (Payload::Bytes(bytes), Some(version)) = (&payload, found.version())
            && *version == (Version { content: Content::File(BlobId::of(bytes)), mode })
        {
            let old = self.local.bases.get(path.as_str());
            let base = base_update.resolve(&self.contents, old, version.clone(), None);
            if let Some(base) = self.report.or_note(path, base) {
                self.local.bases.put(path.clone(), base);
            }
            return true;
        }
        let write = Write { path: path.clone(), payload, mode, found };
        self.plan.add(write, base_update, action, Origin::Outside);
        true
    }

    /// Carries out the writes that are planned so far. `finish` does so for most commands.
    pub(crate) fn apply_writes(&mut self) -> Result<()> {
        let planned = self.plan.take_in_order();
        let changing: Vec<_> = planned.iter().map(|it| it.write.path.clone()).collect();
        self.keep_out_what_they_hide(&changing)?;
        self.applier().apply(planned)
    }

    /// Moves files at once, so that the rest of the command finds them at their new paths.
    pub(super) fn apply_moves(
        &mut self,
        moves: &[(ManifestPath, Found, ManifestPath)],
    ) -> Result<Vec<Result<()>>> {
        let leaving: Vec<_> = moves.iter().map(|(from, ..)| from.clone()).collect();
        self.keep_out_what_they_hide(&leaving)?;
        if self.workspace.is_dry_run() {
            self.plan.leaving.extend(leaving);
            self.plan
                .not_moved
                .extend(moves.iter().map(|(_, found, to)| (to.clone(), found.place.clone())));
        }
        self.applier().move_files(moves)
    }

    /// Before the paths change, so that a crash uncovers nothing.
    fn keep_out_what_they_hide(&mut self, changing: &[ManifestPath]) -> Result<()> {
        let hidden = hidden_near(&self.scanner(), changing)?;
        self.local.memory.kept_out.extend(hidden.iter().cloned());
        self.once_hidden.extend(hidden);
        Ok(())
    }

    /// Once they have changed, leaves to the rules what those still hide.
    fn keep_out_only_the_uncovered(&mut self) -> Result<()> {
        let uncovered = uncovered_among(&self.scanner(), &self.once_hidden)?;
        for path in self.once_hidden.difference(&uncovered) {
            self.local.memory.kept_out.remove(path);
        }
        note_uncovered(&mut self.report, &uncovered);
        Ok(())
    }

    fn applier(&mut self) -> Applier<'_> {
        Applier {
            workspace: self.workspace,
            command: self.command,
            manifest: &self.transaction.manifest,
            contents: &self.contents,
            local: &mut self.local,
            report: &mut self.report,
        }
    }

    /// Moves the head with one of the transaction's methods, and updates what depends on the head.
    pub(super) fn move_head<T>(
        &mut self,
        step: impl FnOnce(&mut Transaction, &BlobBuffer) -> Result<T>,
    ) -> Result<T> {
        let result = step(&mut self.transaction, &self.contents.blobs)?;
        self.contents.keyring.use_settings(&self.transaction.manifest.settings);
        self.contents.renderer.use_manifest(&self.transaction.manifest);
        self.same_files = None;
        self.authors = Source::history(self.transaction.recorded.head);
        Ok(result)
    }

    /// Records the manifest as it stands. For a merge, `merged` is the other parent.
    pub(super) fn record(&mut self, reason: &Reason, merged: Option<RevisionId>) -> Result<()> {
        let other_side = match merged {
            Some(id) => Some(self.workspace.repository.manifest_at(id)?),
            None => None,
        };
        seal_exposed(
            &mut self.transaction,
            &self.contents,
            &self.local.memory,
            other_side.as_ref(),
        )?;
        let author = self.workspace.machine.author()?;
        let revision = self
            .move_head(|transaction, blobs| transaction.record(blobs, reason, merged, &author))?;
        self.report.revision = (!self.report.dry_run).then_some(revision);
        Ok(())
    }

    /// Records the manifest as it stands, as what someone else did at another time.
    pub(crate) fn record_by(&mut self, author: &Author, reason: &Reason) -> Result<()> {
        let revision =
            self.move_head(|transaction, blobs| transaction.record(blobs, reason, None, author))?;
        self.report.revision = (!self.report.dry_run).then_some(revision);
        Ok(())
    }

    /// Records a revision if the manifest has changed. An empty message gets a summary.
    pub(crate) fn record_changes(&mut self, reason: Reason) -> Result<()> {
        self.record_changes_as(self.command, reason)
    }

    /// The same, where the summary is to name another command.
    pub(crate) fn record_changes_as(&mut self, command: &str, mut reason: Reason) -> Result<()> {
        self.transaction.drop_childless_parents();
        if !self.transaction.has_changes() {
            return Ok(());
        }
        let recorded = &self.transaction.recorded.manifest;
        let changes = changes_between(recorded, &self.transaction.manifest);
        if reason.message.is_empty() {
            reason.message = summary(command, &changes);
        }
        drop_bases_on_untracking(&mut self.local.bases, recorded, &changes, &mut reason);
        self.record(&reason, None)?;
        self.report.recorded.extend(changes);
        Ok(())
    }

    /// Names the conflicts that are new to this machine.
    pub(crate) fn announce_conflicts(&mut self) {
        let conflicts = self.transaction.manifest.conflicts();
        for conflict in
            conflicts.iter().filter(|conflict| !self.local.memory.conflicts.contains(&conflict.id))
        {
            self.report.note(&conflict.other.path, conflict.to_error());
        }
        self.local.memory.conflicts = conflicts.into_iter().map(|conflict| conflict.id).collect();
    }

    /// Records what is left to record, writes the files, saves this machine's state and runs the
    /// hooks.
    pub(crate) fn finish(self) -> Result<Report> {
        self.finish_with(Reason::default())
    }

    pub(crate) fn finish_with(mut self, reason: Reason) -> Result<Report> {
        if let Err(error) = self.carry_out(reason) {
            return Err(error.after(self.report));
        }
        let Self {
            workspace, transaction, local, mut report, machine_lock, runs_once_hooks, ..
        } = self;
        let due = due_hooks(&transaction.manifest, &local.memory, &report.files);
        if !workspace.is_dry_run() {
            let head = transaction.recorded.head;
            report.head = head;
            let manifest_file = workspace.repository.manifest_file_seen();
            report = report.followed_by(|_| local.bases.save(head, manifest_file))?;
            note_home(workspace, head);
        }
        let manifest = transaction.manifest.clone();
        // A hook may run sgard, so both locks go first.
        drop(transaction);
        drop(machine_lock);
        run_hooks(workspace, due, &mut report);
        if !runs_once_hooks {
            return Ok(report);
        }
        report.followed_by(|report| run_due_once_hooks(workspace, &manifest, &local.memory, report))
    }

    fn carry_out(&mut self, reason: Reason) -> Result<()> {
        self.record_changes(reason)?;
        // Any command that merges a fork may have made one.
        if self.report.pulled > 0 {
            self.announce_conflicts();
        }
        self.learn_secret_paths(&[])?;
        self.apply_writes()?;
        self.keep_out_only_the_uncovered()?;
        let manifest = &self.transaction.manifest;
        if !manifest.settings.has_encryption() {
            note_awaited_keys(&mut self.report, &self.local.memory);
        }
        self.local.forget_settled(self.workspace, manifest);
        // Drop the notes on entries that this command has ended, since their hints would fail.
        self.outside_notes.retain(|note| manifest.entries.get(&note.path).is_none());
        self.report.notes.retain(|note| !self.outside_notes.contains(note));
        self.local.bases.unlock(|path| manifest.entries.get(path.as_str()));
        self.local.save_memory(&self.workspace.machine, &self.contents)
    }
}

fn summary(command: &str, changes: &[PathChange]) -> String {
    match changes {
        [] => command.into(),
        [only] => format!("{command} {}", only.path),
        [first, rest @ ..] => format!("{command} {} and {} more", first.path, rest.len()),
    }
}
