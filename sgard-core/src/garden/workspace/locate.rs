//! Finds the repository that a command means, and makes new ones.

use std::path::{Component, Path, PathBuf};

use super::{
    Workspace,
    sharing::{REPOSITORY, open_repository},
};
use crate::{
    context::Context,
    disk::{self, real_path},
    machine::Machine,
    model::{Code, Error, Result},
    platform,
    repository::Repository,
};

/// The file that marks a repository as a folder checkout's.
const CHECKOUT_MARK: &str = "checkout";

fn is_checkout(repository: &Path) -> bool {
    repository.join(CHECKOUT_MARK).is_file()
}

impl Workspace {
    pub(crate) fn locate(context: Context, folder: Option<&Path>) -> Self {
        // Another user's checkout above the working directory is never picked up.
        let owned = |folder: &PathBuf| {
            folder.symlink_metadata().is_ok_and(|found| platform::is_own(&found))
        };
        let nearest = || {
            let mut candidates =
                context.working_dir.ancestors().map(|above| above.join(REPOSITORY));
            candidates.find(|folder| is_checkout(folder) && owned(folder))
        };
        let folder = folder
            .map(|folder| absolute(&context, folder))
            .or_else(nearest)
            .unwrap_or(context.home.join(REPOSITORY));
        // A checkout may be named by its folder, as well as by the repository in it.
        let inner = folder.join(REPOSITORY);
        let folder =
            if !Repository::exists(&folder) && is_checkout(&inner) { inner } else { folder };
        let root = is_checkout(&folder).then(|| disk::parent_of(&folder).to_owned());
        Self::at(context, folder, root)
    }

    pub(crate) fn in_folder(context: Context, folder: &Path) -> Self {
        let root = absolute(&context, folder);
        let is_home = real_path(&root) == real_path(&context.home);
        Self::at(context, root.join(REPOSITORY), (!is_home).then_some(root))
    }

    fn at(context: Context, folder: PathBuf, checkout_root: Option<PathBuf>) -> Self {
        let is_checkout = checkout_root.is_some();
        let root = checkout_root.unwrap_or(context.home.clone());
        Self {
            repository: open_repository(&context, &folder, &root),
            is_checkout,
            is_default: folder == context.home.join(REPOSITORY),
            root,
            machine: Machine::new(&context, folder),
            context,
            vault: Default::default(),
            is_dry_run: false,
            has_looked_around: Default::default(),
        }
    }

    pub(crate) fn exists(&self) -> bool {
        Repository::exists(self.folder())
    }

    pub(crate) fn require_no_repository(&self) -> Result<()> {
        if self.exists() {
            let message = format!("there is a repository at {} already", self.folder().display());
            return Err(Error::new(
                Code::AlreadyExists,
                message,
                "use it, with `sg status` or `sg pull`; or name another folder",
            ));
        }
        Ok(())
    }

    pub(crate) fn require_repository(&self) -> Result<()> {
        Repository::open(self.folder()).map(drop).map_err(|error| {
            if self.is_default {
                return error;
            }
            error.with_hint("check the path, and that its disk is mounted; `sg init --repo FOLDER` starts one there")
        })
    }

    /// For the commands that may be a user's first. Only the default repository is made unasked,
    /// since another that is missing may be a mistyped path or a disk that is not mounted.
    pub(crate) fn require_or_create_default(&self) -> Result<()> {
        if self.is_default { self.create() } else { self.require_repository() }
    }

    pub(crate) fn is_default(&self) -> bool {
        self.is_default
    }

    /// Makes the repository if it is not there.
    pub(crate) fn create(&self) -> Result<()> {
        if self.is_dry_run || self.exists() {
            return Ok(());
        }
        if self.is_checkout {
            std::fs::create_dir_all(&self.root)
                .map_err(|cause| Error::io("create", &self.root, cause))?;
            disk::write_private(&self.folder().join(CHECKOUT_MARK), b"sgard checkout 1\n")?;
        }
        Repository::open_or_create(self.folder(), self.now())?;
        if self.is_open_to_others() {
            let text = format!(
                "{} cannot be made private: its disk keeps no modes. Files still get theirs from the manifest.",
                self.folder().display()
            );
            self.context.frontend.notice(&text);
        }
        // The machine's name is fixed at its first use.
        self.machine.name().map(drop)
    }

    pub(crate) fn is_open_to_others(&self) -> bool {
        self.folder().metadata().is_ok_and(|found| platform::mode_of(&found) & 0o077 != 0)
    }
}

/// A path as the user gave it, made absolute. `~` is the home folder, for when no shell saw it.
pub(crate) fn absolute(context: &Context, path: &Path) -> PathBuf {
    let joined = match path.strip_prefix("~") {
        Ok(rest) => context.home.join(rest),
        Err(_) => context.working_dir.join(path),
    };
    let mut clean = PathBuf::new();
    for part in joined.components() {
        match part {
            // `link/..` is the parent of the link's target, as it is for the kernel.
            Component::ParentDir => {
                if clean.is_symlink() {
                    clean = real_path(&clean);
                }
                clean.pop();
            }
            part => clean.push(part),
        }
    }
    clean
}
