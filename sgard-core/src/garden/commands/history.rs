//! `log` and `show`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::Garden;
use crate::{
    garden::{content::Contents, workspace::not_tracked},
    model::{Code, Entry, Error, FileDiff, ManifestPath, Result, Scope, limits},
    repository::LogEntry,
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
}
