//! Makes a batch of writes durable at one point.

use std::{
    collections::HashSet,
    fs::File,
    io,
    path::{Path, PathBuf},
};

use super::{
    faults,
    files::{is_absent, parent_of},
};
use crate::{
    model::{IoContext, Result},
    platform::{self, FileId},
};

/// Up to this many paths are synced one by one. A whole file system's sync is far quicker for
/// more, but it also waits for other programs' writes, which a small change should not.
const FEW: usize = 24;

/// The files and folders that must be on the disk before the next step.
#[derive(Default)]
pub(crate) struct Barrier {
    files: Vec<PathBuf>,
    folders: HashSet<PathBuf>,
    new_folders: Vec<PathBuf>,
}

impl Barrier {
    /// The contents of this file must be durable.
    pub(crate) fn file(&mut self, path: PathBuf) {
        self.files.push(path);
    }

    /// The names in this folder must be durable.
    pub(crate) fn folder(&mut self, path: &Path) {
        if !self.folders.contains(path) {
            self.folders.insert(path.to_owned());
        }
    }

    /// Like `folder`, for one that was just made, and so is on the file system of its parent.
    pub(crate) fn new_folder(&mut self, path: &Path) {
        self.folder(parent_of(path));
        self.new_folders.push(path.to_owned());
    }

    /// Returns once all of it is on the disk.
    pub(crate) fn wait(self) -> Result<()> {
        let count = self.files.len() + self.folders.len() + self.new_folders.len();
        if platform::CAN_FLUSH_FILE_SYSTEM && count > FEW {
            return self.sync_file_systems();
        }
        for path in &self.files {
            sync_file(path)?;
        }
        let new_folders = self.new_folders.iter().filter(|path| !self.folders.contains(*path));
        for path in new_folders.chain(&self.folders) {
            sync_folder(path)?;
        }
        Ok(())
    }

    fn sync_file_systems(&self) -> Result<()> {
        let mut parents: Vec<&Path> = self.files.iter().map(|path| parent_of(path)).collect();
        parents.dedup();
        let mut synced = HashSet::new();
        for folder in parents.into_iter().chain(self.folders.iter().map(PathBuf::as_path)) {
            if folder.metadata().is_ok_and(|found| synced.insert(FileId::of(&found).device)) {
                sync_file_system(folder).doing("sync", folder)?;
            }
        }
        Ok(())
    }
}

fn sync_file_system(folder: &Path) -> io::Result<()> {
    faults::step(folder)?;
    match File::open(folder) {
        Ok(opened) => platform::flush_file_system(&opened),
        Err(_) => sync_everything(),
    }
}

/// The fallback for a path that its own mode forbids us to open.
fn sync_everything() -> io::Result<()> {
    platform::flush_everything();
    Ok(())
}

fn sync_path(path: &Path) -> io::Result<()> {
    faults::step(path)?;
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => sync_everything(),
        opened => opened?.sync_all(),
    }
}

fn sync_file(path: &Path) -> Result<()> {
    sync_path(path).doing("sync", path)
}

pub(super) fn sync_folder(path: &Path) -> Result<()> {
    match sync_path(path) {
        // Some network and FUSE file systems cannot sync a folder, and need not.
        Err(error) if platform::means_no_folder_flush(&error) => Ok(()),
        Err(error) if is_absent(&error) => Ok(()),
        other => other.doing("sync", path),
    }
}
