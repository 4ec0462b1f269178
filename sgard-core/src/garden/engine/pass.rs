//! What a command asks of its pass over the files.

use std::collections::BTreeSet;

use super::decide::Command;
use crate::model::{Entry, Manifest, ManifestPath, Scope};

pub(crate) struct Pass<'a> {
    pub(crate) command: Command,
    pub(crate) scope: &'a Scope,
    pub(crate) options: RestoreOptions,
    /// The manifest before the changes that the files are to follow, if there are any.
    pub(crate) before: Option<&'a Manifest>,
    /// Files that are still being written, and are not to be recorded yet.
    pub(crate) busy: BTreeSet<ManifestPath>,
    /// Unset for `--no-restore`.
    pub(crate) writes_files: bool,
    pub(crate) asking: Asking,

    /// What `add` was asked to make of the files.
    pub(crate) capture: CaptureOptions,
    /// Whether the folders in scope are mirrored from now on.
    pub(crate) starts_mirror: bool,
}

impl<'a> Pass<'a> {
    pub(crate) fn new(command: Command, scope: &'a Scope) -> Self {
        Self {
            command,
            scope,
            options: RestoreOptions::default(),
            before: None,
            busy: BTreeSet::new(),
            writes_files: true,
            asking: Asking::PerFile,

            capture: CaptureOptions::default(),
            starts_mirror: false,
        }
    }

    pub(crate) fn restoring(scope: &'a Scope, options: &RestoreOptions) -> Self {
        Self { options: options.clone(), ..Self::new(Command::Restore, scope) }
    }

    pub(crate) fn following(
        before: &'a Manifest,
        scope: &'a Scope,
        options: &RestoreOptions,
    ) -> Self {
        Self { options: options.clone(), before: Some(before), ..Self::new(Command::Pull, scope) }
    }

    pub(super) fn command_for(&self, path: &ManifestPath) -> Command {
        match self.command {
            Command::Add if !self.scope.names(path) => Command::AddFolder,
            Command::Sync if self.busy.contains(path) => Command::Pull,
            command => command,
        }
    }

    pub(super) fn adds(&self, path: &ManifestPath) -> bool {
        self.command_for(path) == Command::Add
    }

    pub(super) fn records(&self, path: &ManifestPath) -> bool {
        self.command_for(path) != Command::Pull
    }

    pub(crate) fn takes_the_disk(&self) -> bool {
        matches!(self.command, Command::Add | Command::AddFolder | Command::MirrorUp)
    }

    pub(crate) fn updates_files(&self) -> bool {
        matches!(self.command, Command::Pull | Command::Sync | Command::Restore)
    }

    /// Whether skipping a forbidden entry affects the exit code. If it always did, one unwanted
    /// entry would fail every later command.
    pub(crate) fn insists_on(&self, entry: &Entry) -> bool {
        match (self.command, self.before) {
            (Command::Restore, _) => true,
            (Command::Add, _) => self.scope.names(&entry.path),
            (_, Some(before)) if self.updates_files() => {
                before.entries.get(entry.path.as_str()) != Some(entry)
            }
            _ => false,
        }
    }
}

/// How the user is asked about files that would be replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Asking {
    PerFile,
    /// For a repository that is new to this machine.
    OnceForAll,
}

/// How files are to be stored, besides what their entries say already.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CaptureOptions {
    /// Take a folder itself, and not what is in it.
    pub(crate) folder_only: bool,
    pub(crate) encrypt: bool,
    pub(crate) decrypt: bool,
    pub(crate) template: bool,
    pub(crate) allow_secret: bool,
    /// Whether its user is choosing these files, so that one with no base is dated now, and not by its
    /// last edit. An older file on another machine then yields to it.
    pub(crate) is_chosen: bool,
}

impl CaptureOptions {
    /// Whether a file that has not changed must be stored anew.
    pub(crate) fn changes_form(self) -> bool {
        self.encrypt || self.decrypt || self.template
    }
}

/// How to write files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// Replace and delete without asking. What is replaced can still be got back with `undo`.
    pub force: bool,
    /// Allow, from now on, the absolute paths that were not added on this machine.
    pub allow_outside: bool,
}
