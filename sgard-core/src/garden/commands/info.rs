//! `info`: all that is known of an entry.

use std::path::PathBuf;

use serde::Serialize;

use super::Garden;
use crate::{
    garden::engine::FileState,
    model::{Entry, Result},
    store::Object,
};

/// All that is known of one entry.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// The entry.
    #[serde(flatten)]
    pub entry: Entry,
    /// How its file stands.
    pub state: FileState,
    /// The size of its blob, if it has one and that is here.
    pub size: Option<u64>,
    /// Whether it has an open conflict.
    pub conflict: bool,
}

impl Garden {
    /// The entries at and beneath the paths, each with its state.
    pub fn info(&self, paths: &[PathBuf]) -> Result<Vec<Info>> {
        let entries = self.list(paths)?;
        let states = self.status(paths)?.all();
        let describe = |entry: Entry| {
            let status = states
                .binary_search_by(|status| status.path.cmp(&entry.path))
                .ok()
                .map(|at| &states[at]);
            let details = match entry.blob() {
                Some(blob) => self.workspace.repository.store().details(Object::Blob(blob))?,
                None => None,
            };
            Ok(Info {
                entry,
                state: status.map_or(FileState::Ok, |status| status.state),
                size: details.map(|details| details.size),
                conflict: status.is_some_and(|status| status.conflict),
            })
        };
        entries.into_iter().map(describe).collect()
    }
}
