//! The commands, a file each. Each is a method of `Garden`, which hands the work to the engine.

mod add;
mod checkpoint;
mod config;
mod conflicts;
mod diff;
mod doctor;
mod drafts;
mod edit;
mod encrypt;
mod exclude;
mod forks;
mod history;
mod hooks;
mod identity;
mod import;
mod info;
mod lock;
mod merge_tool;
mod mirror;
mod move_remote;
mod mv;
mod new_machine;
mod propose;
mod prune;
mod push;
mod quick_status;
mod remote;
mod remove;
mod resolve;
mod restore;
mod retry;
mod revert;
mod secrets;
mod status;
mod sync;
mod sync_options;
mod target;
mod undo;
mod untracked;
mod variant;
mod verify;
mod watched;

use std::path::Path;

#[cfg(any(test, feature = "testing"))]
pub(crate) use self::import::translates;
pub use self::{
    add::AddOptions,
    checkpoint::CheckpointOptions,
    config::Setting,
    conflicts::ConflictView,
    doctor::{Finding, Health},
    encrypt::SlotInfo,
    history::{AtPath, Shown},
    hooks::Untrusted,
    identity::Identity,
    import::{ImportOptions, Tool},
    info::Info,
    merge_tool::MergeFiles,
    prune::{PruneOptions, PruneReport},
    resolve::Resolution,
    status::Status,
    sync_options::SyncOptions,
    target::Targeting,
    undo::UndoRecord,
    variant::Variant,
};
use super::{
    engine::{Forks, Incoming, Session},
    workspace::Workspace,
};
use crate::{
    context::Context,
    model::{Result, RevisionId},
};

/// A repository, and the files that it keeps beneath one root on this machine.
///
/// ```
/// use sgard_core::{
///     context::Context,
///     garden::{AddOptions, CheckpointOptions, FileState, Garden},
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let home = scratch.path().to_owned();
/// let garden = Garden::locate(Context::new(home.clone(), home.join("state")), None);
/// std::fs::write(home.join(".vimrc"), "set number\n")?;
/// garden.add(&[".vimrc".into()], &AddOptions::default())?;
///
/// std::fs::write(home.join(".vimrc"), "set nonumber\n")?;
/// assert_eq!(garden.status(&[])?.notable()[0].state, FileState::Modified);
/// garden.checkpoint(&CheckpointOptions::default())?.verdict()?;
/// assert_eq!(garden.log(&[], None)?.len(), 2);
/// # Ok(())
/// # }
/// ```
pub struct Garden {
    pub(super) workspace: Workspace,
}

impl Garden {
    /// The repository at `folder`; or else that of the nearest folder checkout above the working
    /// directory, if the user owns it; or else `~/.sgard`. It need not exist yet.
    pub fn locate(context: Context, folder: Option<&Path>) -> Self {
        Self { workspace: Workspace::locate(context, folder) }
    }

    /// A checkout whose root is `folder`. It need not exist yet.
    pub fn in_folder(context: Context, folder: &Path) -> Self {
        Self { workspace: Workspace::in_folder(context, folder) }
    }

    /// Makes every later command a dry run: it reports what it would do, and changes nothing.
    pub fn rehearse(mut self) -> Result<Self> {
        self.workspace.start_dry_run()?;
        Ok(self)
    }

    /// Whether the repository has been made.
    pub fn exists(&self) -> bool {
        self.workspace.exists()
    }

    /// Makes the repository, which must not exist.
    pub fn init(&self) -> Result<()> {
        self.workspace.require_no_repository()?;
        self.workspace.create()?;
        self.mention_ignored_by_git();
        Ok(())
    }

    /// The repository's folder.
    pub fn folder(&self) -> &Path {
        self.workspace.folder()
    }

    /// What `~` means in its manifest.
    pub fn root(&self) -> &Path {
        &self.workspace.root
    }

    /// The machine and user that it works for.
    pub fn context(&self) -> &Context {
        &self.workspace.context
    }

    /// The newest revision.
    pub fn head(&self) -> Result<Option<RevisionId>> {
        self.workspace.state().map(|state| state.head)
    }

    /// Starts a command that changes things. `command` names it in history and in undo records.
    pub(super) fn begin(&self, command: &'static str) -> Result<Session<'_>> {
        self.seal_abandoned_drafts()?;
        Session::begin(&self.workspace, command, &Incoming::default(), Forks::Leave)
    }

    /// The same for one that catches up with other machines, and so merges a shared repository's forks.
    pub(super) fn begin_merging(&self, command: &'static str) -> Result<Session<'_>> {
        self.begin_with(command, &Incoming::default())
    }

    /// The same again, for one that will go on to merge what it has fetched.
    pub(super) fn begin_with(
        &self,
        command: &'static str,
        incoming: &Incoming,
    ) -> Result<Session<'_>> {
        self.seal_abandoned_drafts()?;
        let mut session = Session::begin(&self.workspace, command, incoming, Forks::Merge)?;
        self.settle_forks(&mut session, &incoming.heads)?;
        Ok(session)
    }
}
