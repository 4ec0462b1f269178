//! `log` and `show`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::Garden;
use crate::{
    garden::{content::Contents, workspace::not_tracked},
    model::{Code, Entry, Error, FileDiff, ManifestPath, Result, Scope, limits},
    repository::LogEntry,
};

/// A larger plain file is streamed, and not read into memory.
const MOST_BYTES_IN_MEMORY: u64 = 1 << 20;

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
        if entries.is_empty()
            && let Some(unknown) = scope.paths().find(|path| !path.is_root() && !tracked(path))
        {
            return Err(not_tracked(unknown));
        }
        Ok(entries)
    }

    /// One revision and its changes.
    pub fn show(&self, revision: &str) -> Result<Shown> {
        let repository = &self.workspace.repository;
        let id = repository.find_revision(self.workspace.state()?.head, revision)?;
        let entry = repository.describe(id)?;
        let old = repository.manifest_or_empty(entry.revision.parents.first().copied())?;
        let new = repository.manifest_at(entry.revision.id)?;
        let diffs = self.diff_manifests(&old, &new, &Scope::default())?;
        Ok(Shown { entry, diffs })
    }

    /// What a revision had at a path.
    pub fn at_revision(&self, revision: &str, path: &Path) -> Result<AtPath> {
        let repository = &self.workspace.repository;
        let id = repository.find_revision(self.workspace.state()?.head, revision)?;
        let manifest = repository.manifest_at(id)?;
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
        let repository = &self.workspace.repository;
        let limit = if entry.is_opaque() { limits::ENCRYPTED_BYTES } else { MOST_BYTES_IN_MEMORY };
        let bytes = Contents::for_reading(&self.workspace)?.read(entry, limit);
        let read = match (bytes, entry.blob()) {
            // The first pass only checks the blob, so that nothing damaged is fed.
            (Err(error), Some(blob)) if error.code() == Code::TooLarge => repository
                .stream_blob(blob, |_| Ok(()))
                .and_then(|()| repository.stream_blob(blob, sink)),
            (bytes, _) => bytes.and_then(|bytes| sink(&bytes)),
        };
        read.map_err(|error| error.about(&entry.path))
    }
}
