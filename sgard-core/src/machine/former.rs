//! The paths that this machine has tracked, and has no base for any more. A file at one may be
//! its user's edit however old it is, so it is never replaced without asking.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::state_folder::StateFolder;
use crate::{
    disk::LineFile,
    model::{ManifestPath, Result, RevisionId},
};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Line {
    Path(ManifestPath),
    /// The machine may have tracked any path in the history up to this revision. Its own record of
    /// that time is lost, or is from a version that kept none.
    UpTo(String),
}

#[derive(Default)]
pub(crate) struct Former {
    pub(crate) paths: BTreeSet<ManifestPath>,
    pub(crate) up_to: Option<RevisionId>,
}

impl Former {
    pub(super) fn file(state_folder: &StateFolder) -> LineFile {
        LineFile::at(state_folder.file("former"), "former")
    }

    pub(super) fn add_lines<'a>(&mut self, lines: impl IntoIterator<Item = &'a Line>) {
        for line in lines {
            match line {
                Line::Path(path) => {
                    self.paths.insert(path.clone());
                }
                Line::UpTo(revision) => self.up_to = revision.parse().ok().or(self.up_to),
            }
        }
    }

    pub(super) fn load(state_folder: &StateFolder) -> Result<Self> {
        let mut former = Self::default();
        former.add_lines(&Self::file(state_folder).read()?);
        Ok(former)
    }
}
