//! A repository together with the files that it keeps on this machine. Each command is a method
//! of [`Garden`], in a file of its own.

mod commands;
mod content;
mod engine;
#[cfg(test)]
mod tests;
mod workspace;

use std::{
    path::{Path, PathBuf},
    sync::OnceLock,
};

pub use self::commands::{
    AddOptions, AtPath, CheckpointOptions, ConflictView, Fetched, FileState, Finding, Health, Hook,
    Identity, Info, PARCEL_BYTES, ParcelStream, PathStatus, PruneOptions, PruneReport, Push,
    Remote, RemoteHead, Resolution, RestoreOptions, SavedRemote, Shown, SlotInfo, Status,
    SyncOptions, Targeting, Tool, UndoRecord, Untrusted,
};
use self::workspace::locate::REPOSITORY;
use crate::{
    context::{Context, Progress},
    disk,
    machine::{Bases, Checkout, Machine, Memory},
    model::{Author, Manifest, RepositoryId, Result, RevisionId, Timestamp},
    repository::{Repository, State},
    secrets::{Key, Vault},
    store::Object,
    worktree::{Guard, real_path},
};

const LOCAL_KEY: &str = "local.key";

/// A repository, and the files that it keeps beneath one root on this machine.
pub struct Garden {
    context: Context,
    repository: Repository,
    /// What `~` means: the home folder, or a checkout's folder.
    root: PathBuf,
    is_checkout: bool,
    /// Whether `add` may create the repository, as it may the default one.
    is_default: bool,
    machine: Machine,
    vault: Vault,
    local_key: OnceLock<Result<Key>>,
    dry_run: bool,
}

impl Garden {
    /// Makes every later command a dry run: it reports what it would do, and changes nothing.
    pub fn rehearse(mut self) -> Result<Self> {
        self.repository = self.scratch_repository()?;
        self.dry_run = true;
        Ok(self)
    }

    /// The repository, with every write going to a folder that is thrown away.
    fn scratch_repository(&self) -> Result<Repository> {
        let scratch = self.context.state_dir.join(format!("scratch-{}", disk::random_name()?));
        disk::make_private_folders(&scratch)?;
        Ok(self.repository.rehearsal(scratch))
    }

    /// The repository's folder.
    pub fn folder(&self) -> &Path {
        self.repository.folder()
    }

    /// What `~` means in its manifest.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The machine and user that it works for.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The newest revision.
    pub fn head(&self) -> Result<Option<RevisionId>> {
        self.state().map(|state| state.head)
    }

    fn now(&self) -> Timestamp {
        (self.context.clock)()
    }

    fn author(&self) -> Result<Author> {
        self.machine.author(self.dry_run)
    }

    /// The key that keeps secrets unreadable in this machine's bases and undo copies.
    fn local_key(&self) -> Result<&Key> {
        let key = self
            .local_key
            .get_or_init(|| Key::load_or_create(&self.context.state_dir.join(LOCAL_KEY)));
        key.as_ref().map_err(Clone::clone)
    }

    fn progress(&self, progress: Progress) {
        self.context.frontend.progress(progress);
    }

    /// The state for a command that only reads.
    fn state(&self) -> Result<State> {
        self.require_repository()?;
        let (state, remarks) = self.repository.state_and_remarks(Some(&|| self.author()))?;
        for (path, remark) in remarks {
            self.context.frontend.notice(&format!("{path}: {remark}; {}", remark.hint()));
        }
        Ok(state)
    }

    /// Whether the repository lies in the root, so that no other machine works on it.
    fn is_own_repository(&self) -> bool {
        real_path(self.folder()).starts_with(real_path(&self.root))
    }

    fn checkout(&self) -> Result<Checkout> {
        if !self.exists() {
            return Ok(Checkout::unplaced(&self.context.state_dir, &self.root));
        }
        let can_renew = !self.repository.has_id() && self.repository.is_writable();
        let id = if can_renew { self.renew_id()? } else { self.repository.id()? };
        let lives_at = |root: &Path| match self.is_checkout {
            true => Repository::open(&root.join(REPOSITORY)).and_then(|other| other.id()) == Ok(id),
            false => root.exists(),
        };
        Checkout::find(&self.context.state_dir, id, &self.root, lives_at)
    }

    /// Gives a repository whose id is lost one by which this machine finds its state again, with
    /// the bases and undo copies in it. That state is the one that last worked at a revision of this repository.
    fn renew_id(&self) -> Result<RepositoryId> {
        let mut id = None;
        for other in Checkout::unplaced(&self.context.state_dir, &self.root).others_of_its_root()? {
            if let (Bases { head: Some(head), .. }, ()) = Bases::load(&other, |_| ())?
                && self.repository.contains(Object::Revision(head))?
            {
                id = other.matching_id()?;
            }
        }
        self.repository.renew_id(id)
    }

    fn guard(&self, manifest: &Manifest, memory: &Memory) -> Guard {
        Guard::new(
            &self.root,
            self.is_checkout,
            [self.folder(), &self.context.state_dir],
            manifest,
            memory,
        )
    }
}
