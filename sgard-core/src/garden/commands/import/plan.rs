//! What another tool manages, as each importer reports it.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use crate::{
    model::{Code, Content, Error, IoContext, Mode, Result, Version},
    worktree::{Found, Payload},
};

/// What a tool manages.
#[derive(Default)]
pub(super) struct Plan {
    /// Files and links that are in their places.
    pub(super) present: Vec<PathBuf>,
    /// What must first be made at a place, replacing any link there.
    pub(super) to_make: Vec<(PathBuf, Payload, Mode)>,
    /// Each with why, and what to do.
    pub(super) not_carried: Vec<(String, Error)>,
}

impl Plan {
    pub(super) fn leave(&mut self, what: &Path, why: impl std::fmt::Display, hint: &str) {
        self.not_carried.push((
            what.display().to_string(),
            Error::new(Code::Skipped, format!("not carried over: {why}"), hint),
        ));
    }

    /// Copies a file to a place, with its own mode unless another is given.
    pub(super) fn copy(&mut self, source: &Path, place: PathBuf, mode: Option<Mode>) -> Result<()> {
        match Found::look(source.to_owned())?.version() {
            Some(Version { content: Content::File(hash), mode: own }) => {
                self.to_make.push((
                    place,
                    Payload::Copy(source.to_owned(), *hash),
                    mode.unwrap_or(*own),
                ));
            }
            _ => {
                self.leave(source, "it is not a file", "only files, folders and links are tracked")
            }
        }
        Ok(())
    }
}

/// The children of a folder, in order.
pub(super) fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = folder.read_dir().and_then(|children| {
        children.map(|child| Ok(child?.path())).collect::<std::io::Result<BTreeSet<_>>>()
    });
    paths.map(Vec::from_iter).doing("list", folder)
}
