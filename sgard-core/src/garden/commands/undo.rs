//! `undo`: puts back what a command overwrote or deleted, and takes away what it created.

use std::path::PathBuf;

use serde::Serialize;

use super::Garden;
use crate::{
    disk,
    garden::engine::{BaseUpdate, Origin, Session, base_digest, choose_one},
    machine::undo::{Before, Journal, Record, Saved},
    model::{
        Action, BlobId, Code, Content, Error, ManifestPath, Mode, Report, Result, Timestamp,
        Version, limits,
    },
    platform::path_from_bytes,
    worktree::{Payload, Write},
};

/// A command whose changes to files can be undone.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct UndoRecord {
    /// What `undo` takes.
    pub id: u64,
    /// When the command ran.
    pub time: Timestamp,
    /// Which command it was.
    pub command: String,
    /// The paths that it changed.
    pub paths: Vec<ManifestPath>,
    /// The space that its copies take.
    pub bytes: u64,
}

impl Garden {
    /// The commands that can be undone, newest first.
    pub fn undo_list(&self) -> Result<Vec<UndoRecord>> {
        self.workspace.require_repository()?;
        let mut list = Vec::new();
        for record in Record::all(&self.workspace.state_folder()?)?.into_iter().rev() {
            let journal = if record.is_garbled() {
                Some(Journal {
                    command: "(its journal is garbled)".into(),
                    unix_time: record.changed_at()?.seconds(),
                    files: Vec::new(),
                    renamed: None,
                })
            } else {
                record.journal()?
            };
            let Some(journal) = journal else { continue };
            list.push(UndoRecord {
                id: record.id,
                time: Timestamp::from_unix(journal.unix_time, 0)?,
                command: journal.command,
                paths: journal.files.into_iter().map(|saved| saved.path).collect(),
                bytes: record.bytes()?,
            });
        }
        Ok(list)
    }

    /// Puts the files back as they were before that command, or before the last one that changed
    /// any. It is such a command itself, so what it replaces is saved in turn.
    pub fn undo(&self, id: Option<u64>) -> Result<Report> {
        self.undo_paths(id, &[])
    }

    /// The same for only those of the command's files that are at or beneath the paths.
    pub fn undo_paths(&self, id: Option<u64>, paths: &[PathBuf]) -> Result<Report> {
        self.workspace.require_repository()?;
        let scope = self.workspace.scope(paths)?;
        let mut session = self.begin("undo")?;
        let (record, mut journal) = Record::find(&session.local.folder, id)?;
        if let Some([from, to]) = journal.renamed.clone().filter(|_| paths.is_empty()) {
            let hint =
                format!("`sg undo {} PATH` writes a file as it was before that command", record.id);
            return self.rename_in(session, to, from).map_err(|error| match error.code() {
                Code::NotTracked | Code::AlreadyExists => error.with_hint(hint),
                _ => error,
            });
        }
        let was_changed =
            |path: &&ManifestPath| journal.files.iter().any(|it| it.path.is_within(path.as_str()));
        if let Some(path) = scope.paths().find(|path| !was_changed(path)) {
            return Err(Error::new(
                Code::NotFound,
                format!("command {} did not change {path}", record.id),
                "`sg undo --list --json` shows the paths of each",
            ));
        }
        journal.files.retain(|saved| scope.covers(&saved.path));
        // Deletions are planned first, so that what takes their place finds the way clear.
        let (created, replaced): (Vec<_>, Vec<_>) =
            journal.files.into_iter().partition(|saved| saved.before == Before::Absent);
        for saved in created.into_iter().chain(replaced) {
            let planned = plan_undo(&mut session, &record, &saved);
            session.report.or_note(&saved.path, planned);
        }
        session.finish()
    }
}

fn plan_undo(session: &mut Session, record: &Record, saved: &Saved) -> Result<()> {
    let path = saved.path.clone();
    let found = match saved.before {
        Before::Folder { .. } => session.scanner().look_for_folder(&path)?,
        _ => session.scanner().look(&path)?,
    };
    let (payload, content, mode) = match &saved.before {
        Before::Absent => (Payload::Nothing, None, Mode::FILE),
        Before::Folder { mode } => {
            (Payload::Folder, Some(Content::Directory), Mode::from_disk(*mode))
        }
        Before::File { copy, mode, sealed: true, .. } => {
            let damaged = || {
                Error::new(
                    Code::Damaged,
                    "its undo copy does not open with this machine's key",
                    "put back local.key in the state folder",
                )
            };
            let sealed = disk::read_if_present(&record.copy(*copy), 2 * limits::ENCRYPTED_BYTES)?
                .unwrap_or_default();
            let bytes = session.workspace.machine.local_key()?.open(&sealed).ok_or_else(damaged)?;
            let content = Content::File(BlobId::of(&bytes));
            (Payload::Bytes(bytes), Some(content), Mode::from_disk(*mode))
        }
        Before::File { copy, mode, check, .. } => {
            let hash = check.parse()?;
            (
                Payload::Copy(record.copy(*copy), hash),
                Some(Content::File(hash)),
                Mode::from_disk(*mode),
            )
        }
        Before::Link { target } => {
            let content = Content::link(&String::from_utf8_lossy(target))?;
            (Payload::Link(path_from_bytes(target).into()), Some(content), Mode::LINK)
        }
    };
    let version = content.map(|content| Version { content, mode });
    if found.version() == version.as_ref() {
        return Ok(());
    }
    // With the base that the command left, the old file would pass for a new edit and spread.
    // With its old one, the next pull would replace it again. With none, its user decides.
    let same_base = session.local.bases.get(path.as_str()).map(base_digest) == saved.base;
    let base_update =
        if version.is_none() || same_base { BaseUpdate::Keep } else { BaseUpdate::Set(None) };
    let differing = session
        .transaction
        .manifest
        .entries
        .get(path.as_str())
        .filter(|entry| version.as_ref().is_some_and(|it| *it != entry.version));
    if let Some(base) =
        saved.deleted.as_ref().filter(|_| session.transaction.manifest.is_deleted(&path))
    {
        session.local.memory.returned.insert(path.clone(), base.clone());
    }
    let is_recorded = session
        .local
        .bases
        .get(path.as_str())
        .is_some_and(|base| session.scanner().is_untouched(base, &found));
    if !is_recorded && !found.is_absent() && !found.is_folder() {
        let why = "what it held until now may be in no revision, and is kept as an undo copy";
        session.report.skip(&path, why, "`sg undo` again brings that back");
    }
    if let Some(entry) = differing.filter(|_| !same_base || saved.base.is_none()) {
        session.local.memory.note_diverged(entry);
        let hint = choose_one(entry);
        session.report.skip(
            &path,
            "it now differs from the repository, and syncing leaves it alone",
            hint,
        );
    }
    if !found.is_absent()
        && !found.is_folder()
        && matches!(payload, Payload::Nothing | Payload::Folder)
    {
        session.plan.leaving.insert(path.clone());
    }
    let action = if version.is_none() { Action::Deleted } else { Action::Written };
    session.plan.add(Write { path, payload, mode, found }, base_update, action, Origin::UndoCopy);
    Ok(())
}
