//! The changes that a command is going to make to the user's files.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use crate::{
    garden::content::Contents,
    machine::Base,
    model::{Action, Entry, Flag, ManifestPath, Mode, Result, Version},
    platform::Stat,
    worktree::{Found, Payload, Write},
};

/// The base that a path has once its write has succeeded.
pub(crate) enum BaseUpdate {
    /// The disk now shows this entry.
    Match(Entry),
    Set(Option<Base>),
    Keep,
}

impl BaseUpdate {
    /// The path's new base, given what the disk shows after the write.
    pub(crate) fn resolve(
        self,
        contents: &Contents,
        old: Option<&Base>,
        on_disk: Version,
        stat: Option<Stat>,
    ) -> Result<Option<Base>> {
        match self {
            Self::Match(entry) => contents.base(entry, on_disk, stat).map(Some),
            Self::Set(base) => Ok(base),
            Self::Keep => Ok(old.cloned()),
        }
    }
}

/// Where a write's content comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A manifest, or another tool's folder. A link from there is never written through.
    Outside,
    /// It was on this disk before.
    UndoCopy,
}

pub(crate) struct Planned {
    pub(crate) write: Write,
    pub(crate) base_update: BaseUpdate,
    pub(crate) action: Action,
    pub(crate) origin: Origin,
}

#[derive(Default)]
pub(crate) struct WritePlan {
    writes: Vec<Planned>,
    /// The files and links that the writes delete.
    pub(crate) leaving: BTreeSet<ManifestPath>,
    /// In a dry run: where the files that would have been moved to these paths still are.
    pub(crate) not_moved: BTreeMap<ManifestPath, PathBuf>,
    /// The new paths of moved files whose renames could not be recorded.
    pub(crate) unrecorded: BTreeSet<ManifestPath>,
}

impl WritePlan {
    pub(crate) fn add(
        &mut self,
        write: Write,
        base_update: BaseUpdate,
        action: Action,
        origin: Origin,
    ) {
        self.writes.push(Planned { write, base_update, action, origin });
    }

    pub(crate) fn delete(&mut self, path: ManifestPath, found: Found) {
        if !found.is_folder() {
            self.leaving.insert(path.clone());
        }
        let write = Write { path, payload: Payload::Nothing, mode: Mode::FILE, found };
        self.add(write, BaseUpdate::Set(None), Action::Deleted, Origin::Outside);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Planned> {
        self.writes.iter()
    }

    /// Renders the templates that are to be written again. One that fails now keeps its earlier output.
    pub(super) fn render_anew(&mut self, contents: &Contents) {
        for planned in &mut self.writes {
            if let BaseUpdate::Match(entry) = &planned.base_update
                && entry.is(Flag::Template)
                && let Ok(payload) = contents.payload(entry)
            {
                planned.write.payload = payload;
            }
        }
    }

    pub(crate) fn touches(&self, path: &ManifestPath) -> bool {
        self.iter().any(|planned| planned.write.path == *path)
    }

    /// Takes the writes out, by path. A deletion stays before a write to the same path, which then
    /// finds nothing to save.
    pub(crate) fn take_in_order(&mut self) -> Vec<Planned> {
        let mut writes = std::mem::take(&mut self.writes);
        writes.sort_by(|a, b| a.write.path.cmp(&b.write.path));
        writes
    }
}
