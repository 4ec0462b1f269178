//! Where a command works: one repository, the root that its files lie beneath, and this machine.

mod facts;
mod git_caches;
mod locate;
mod paths;
mod saved_remote;
mod sent;
mod sharing;
mod state_folder;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

pub(crate) use self::{
    locate::absolute,
    paths::not_tracked,
    sent::{OFFERED_HEAD, REMOTE_HEAD},
    sharing::HOMES,
};
use crate::{
    context::{Context, Progress},
    disk::{self, real_path},
    machine::{Machine, Memory},
    model::{
        Entry, Manifest, ManifestPath, Result, Timestamp, Version, manifest::settings::MIRRORS,
    },
    repository::{Repository, State},
    secrets::Vault,
    worktree::Guard,
};

pub(crate) struct Workspace {
    pub(crate) context: Context,
    pub(crate) repository: Repository,
    /// What `~` means: the home folder, or a checkout's folder.
    pub(crate) root: PathBuf,
    pub(crate) is_checkout: bool,
    /// Whether `add` may create the repository, as it may the default one.
    is_default: bool,
    pub(crate) machine: Machine,
    /// The data keys that have been opened, so that a passphrase is asked for only once.
    pub(crate) vault: Vault,
    is_dry_run: bool,
    has_looked_around: Arc<AtomicBool>,
}

impl Workspace {
    /// Makes every later command a dry run. The repository writes to a scratch store from now on,
    /// and the machine and its state folder drop their writes.
    pub(crate) fn start_dry_run(&mut self) -> Result<()> {
        self.repository = self.scratch_repository()?;
        self.discard_changes();
        Ok(())
    }

    /// Makes the machine and its state folder drop their writes, but not the repository.
    pub(crate) fn discard_changes(&mut self) {
        self.machine.discard_changes();
        self.is_dry_run = true;
    }

    /// Needed by the steps that have no dry-run stand-in: the user's files, questions, hooks and
    /// pushes.
    pub(crate) fn is_dry_run(&self) -> bool {
        self.is_dry_run
    }

    /// The repository, with every write going to a folder that is thrown away.
    pub(crate) fn scratch_repository(&self) -> Result<Repository> {
        let scratch = self.context.state_dir.join(format!("scratch-{}", disk::random_name()?));
        disk::make_private_folders(&scratch)?;
        Ok(self.repository.for_dry_run(scratch))
    }

    /// The repository's folder.
    pub(crate) fn folder(&self) -> &Path {
        self.repository.folder()
    }

    pub(crate) fn now(&self) -> Timestamp {
        (self.context.clock)()
    }

    pub(crate) fn progress(&self, progress: Progress) {
        self.context.frontend.progress(progress);
    }

    /// The state for a command that only reads.
    pub(crate) fn state(&self) -> Result<State> {
        self.require_repository()?;
        let (state, remarks) =
            self.repository.state_and_remarks(Some(&|| self.machine.author()))?;
        for (path, remark) in remarks {
            self.context.frontend.notice(&format!("{path}: {remark}; {}", remark.hint()));
        }
        Ok(state)
    }

    pub(crate) fn guard(&self, manifest: &Manifest, memory: &Memory) -> Guard {
        let own_folders = [self.folder(), &self.context.state_dir];
        Guard::new(&self.root, self.is_checkout, own_folders, manifest, memory)
    }

    /// The spellings of the root that a link's target may start with.
    pub(crate) fn root_spellings(&self) -> [PathBuf; 2] {
        [self.root.clone(), real_path(&self.root)]
    }

    /// An entry's version as this disk would show it: a link into the root points into this one.
    pub(crate) fn version_here(&self, entry: &Entry) -> Version {
        match entry.target() {
            Some(_) => entry.version_beneath(&self.root_spellings()),
            None => entry.version.clone(),
        }
    }

    /// The folders whose new files are picked up, without those inside another.
    pub(crate) fn mirrors(&self, manifest: &Manifest) -> Vec<ManifestPath> {
        if self.is_checkout {
            return vec![ManifestPath::root()];
        }
        let all: Vec<ManifestPath> =
            manifest.settings.keys(MIRRORS).filter_map(|folder| folder.parse().ok()).collect();
        let nested = |inner: &ManifestPath| {
            all.iter().any(|outer| outer != inner && inner.is_within(outer.as_str()))
        };
        all.iter().filter(|folder| !nested(folder)).cloned().collect()
    }

    /// Whether the path lies in a folder whose new files are picked up.
    pub(crate) fn is_mirrored(&self, manifest: &Manifest, path: &ManifestPath) -> bool {
        self.mirrors(manifest).iter().any(|mirror| path.is_within(mirror.as_str()))
    }
}
