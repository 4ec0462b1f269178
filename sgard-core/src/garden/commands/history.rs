//! `log`, `show` and `revert`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{Garden, remove::release_from_mirror};
use crate::{
    garden::{
        content::Contents,
        engine::{Pass, RestoreOptions, update_files},
        workspace::not_tracked,
    },
    model::{
        Action, Code, Delta, Entry, Error, FileDiff, ManifestPath, REVERTS, Reason, Report, Result,
        Scope, limits,
        manifest::settings::{
            CONFLICTS, DATA_KEYS, DELETED, ENCRYPTED_MIRRORS, ENCRYPTION, KEY_SLOTS, PURGES,
            REQUIRES,
        },
        merge::merge,
    },
    repository::{LogEntry, changes_between},
};

/// A revision with its differences from its first parent.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Shown {
    /// The revision.
    #[serde(flatten)]
    pub entry: LogEntry,
    /// What it changed.
    pub diffs: Vec<FileDiff>,
}

/// What a revision had at a path.
#[derive(Debug, Clone)]
pub enum AtPath {
    /// A file or a link.
    Leaf(Entry),
    /// A folder, with the entries beneath it.
    Folder(Vec<Entry>),
}

impl Garden {
    /// At most `limit` revisions, newest first. With paths, only those that changed them.
    pub fn log(&self, paths: &[PathBuf], limit: Option<usize>) -> Result<Vec<LogEntry>> {
        let state = self.workspace.state()?;
        let tracked =
            |path: &ManifestPath| state.manifest.entries.within(path.as_str()).next().is_some();
        let scope: Scope = paths
            .iter()
            .map(|path| self.workspace.path_in(path, tracked))
            .collect::<Result<_>>()?;
        let entries = self.workspace.repository.log(
            state.head,
            (!paths.is_empty()).then_some(&scope),
            limit.unwrap_or(usize::MAX),
        )?;
        match scope.paths().find(|path| entries.is_empty() && !path.is_root() && !tracked(path)) {
            Some(unknown) => Err(not_tracked(unknown)),
            None => Ok(entries),
        }
    }

    /// One revision and its changes.
    pub fn show(&self, revision: &str) -> Result<Shown> {
        let entry = self.workspace.repository.describe(
            self.workspace.repository.find_revision(self.workspace.state()?.head, revision)?,
        )?;
        let old =
            self.workspace.repository.manifest_or_empty(entry.revision.parents.first().copied())?;
        let diffs = self.diff_manifests(
            &old,
            &self.workspace.repository.manifest_at(entry.revision.id)?,
            &Scope::default(),
        )?;
        Ok(Shown { entry, diffs })
    }

    /// What a revision had at a path.
    pub fn at_revision(&self, revision: &str, path: &Path) -> Result<AtPath> {
        let manifest = self.workspace.repository.manifest_at(
            self.workspace.repository.find_revision(self.workspace.state()?.head, revision)?,
        )?;
        let path = self
            .workspace
            .path_in(path, |path| manifest.entries.within(path.as_str()).next().is_some())?;
        if let Some(entry) =
            manifest.entries.get(path.as_str()).filter(|entry| !entry.is_directory())
        {
            return Ok(AtPath::Leaf(entry.clone()));
        }
        let entries: Vec<Entry> = manifest.entries.within(path.as_str()).cloned().collect();
        if entries.is_empty() {
            let hint = format!("`sg log {}` lists the revisions that changed it", path.quoted());
            return Err(Error::new(
                Code::NotFound,
                format!("{path} is not in revision {revision}"),
                hint,
            ));
        }
        Ok(AtPath::Folder(entries))
    }

    /// Feeds a file's content, or a link's target, to `sink`. Nothing damaged is ever fed.
    pub fn read(&self, entry: &Entry, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let limit = if entry.is_opaque() { limits::ENCRYPTED_BYTES } else { 1 << 20 };
        let read = match (Contents::for_reading(&self.workspace)?.read(entry, limit), entry.blob())
        {
            (Err(error), Some(blob)) if error.code() == Code::TooLarge => self
                .workspace
                .repository
                .stream_blob(blob, |_| Ok(()))
                .and_then(|()| self.workspace.repository.stream_blob(blob, sink)),
            (bytes, _) => bytes.and_then(|bytes| sink(&bytes)),
        };
        read.map_err(|error| error.about(&entry.path))
    }

    /// Records a revision that takes back one revision's changes, and updates the files. Later
    /// changes stay. A file that the revision added is untracked, not deleted.
    pub fn revert(&self, revision: &str, options: &RestoreOptions) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("revert")?;
        let target = self.workspace.repository.revision(
            self.workspace.repository.find_revision(session.transaction.recorded.head, revision)?,
        )?;
        let after = self.workspace.repository.manifest_at(target.id())?;
        let mut before = self.workspace.repository.manifest_or_empty(target.first_parent())?;
        if before.settings.section(KEY_SLOTS) != after.settings.section(KEY_SLOTS) {
            session.report.skip(
                "~",
                "keys and passphrases are not taken back, since later content may need them",
                "`sg encrypt list-slots` shows the slots",
            );
        }
        // What is purged stays so, and neither a key, nor encryption, nor a conflict's loser goes.
        for change in before.settings.changes_to(&after.settings) {
            let section = change.section.as_str();
            if [PURGES, REQUIRES, ENCRYPTION, KEY_SLOTS, DATA_KEYS].contains(&section)
                || [CONFLICTS, ENCRYPTED_MIRRORS].contains(&section) && change.value.is_some()
                // The path's earlier deletion was of another file.
                || section == DELETED && change.value.is_none()
            {
                before.settings.put(section, &change.key, change.value);
            }
        }
        let current = session.transaction.manifest.clone();
        session.transaction.manifest = merge(&after, &current, &before, &session.contents)?;
        session.transaction.manifest.stamp = current.stamp.clone();
        // A later deletion stays one, although taking back the addition only untracks.
        for change in session.transaction.manifest.settings.changes_to(&current.settings) {
            if change.section == DELETED
                && change.value.is_some()
                && session.transaction.manifest.entries.get(&change.key).is_none()
                && after.entries.get(&change.key).is_some()
            {
                session.transaction.manifest.settings.put(DELETED, &change.key, change.value);
            }
        }
        // A conflict cannot be opened again once its other side is purged.
        for conflict in session.transaction.manifest.conflicts() {
            let is_reopened = !current.settings.has(CONFLICTS, &conflict.id);
            if is_reopened && !session.contents.blobs.has_content(&conflict.other) {
                session.transaction.manifest.settings.put(CONFLICTS, &conflict.id, None);
            }
        }
        let mut touched = Vec::new();
        for change in changes_between(&current, &session.transaction.manifest) {
            match session.transaction.manifest.entries.get(change.path.as_str()).cloned() {
                Some(mut entry) => {
                    if entry.plain_blob().is_some() && session.local.memory.must_seal(&entry) {
                        let hint = format!("`sg add --decrypt {}` stops that", entry.path.quoted());
                        session.report.skip(&entry.path, "it stays encrypted", hint);
                    }
                    entry.updated = self.workspace.now();
                    session.transaction.manifest.track(entry);
                }
                None if change.action == Action::Untracked => release_from_mirror(
                    session.workspace,
                    &mut session.transaction.manifest,
                    &change.path,
                ),
                None => {}
            }
            touched.push(change.path);
        }
        // A revision that names content which is gone could be neither restored nor pushed.
        for (path, blob) in Delta::between(&after, &before)
            .put
            .iter()
            .filter_map(|entry| Some((&entry.path, entry.blob()?)))
        {
            self.workspace
                .repository
                .stream_blob(blob, |_| Ok(()))
                .map_err(|error| error.about(path))?;
        }
        let subject = target.info.message.lines().next().unwrap_or("");
        let mut reason = Reason::new(format!("revert {}: {subject:.200}", target.id().short()));
        reason.trailers.insert(REVERTS.into(), target.id().to_string());
        session.record_changes(reason)?;
        if !touched.is_empty() {
            update_files(
                &mut session,
                &Pass::following(&current, &touched.into_iter().collect(), options),
            )?;
        }
        session.announce_conflicts();
        session.finish()
    }
}
