//! Writing in tracked folders whose mode forbids it, such as 0555.

use std::path::{Path, PathBuf};

use crate::{disk, platform};

const OWNER_MAY_WRITE: u32 = 0o200;

/// Folders that their owner may write in for now. Dropping this gives them their modes back.
#[derive(Default)]
pub(crate) struct OpenedFolders(Vec<(PathBuf, u32)>);

impl OpenedFolders {
    /// If the folder cannot be opened, the write in it fails, and says why.
    pub(crate) fn open(&mut self, folder: &Path) {
        let Ok(found) = folder.metadata() else { return };
        let mode = platform::mode_of(&found);
        if mode & OWNER_MAY_WRITE == 0 && disk::set_mode(folder, mode | OWNER_MAY_WRITE).is_ok() {
            self.0.push((folder.into(), mode));
        }
    }

    /// For a folder that has been given a mode of its own meanwhile.
    pub(crate) fn forget(&mut self, folder: &Path) {
        self.0.retain(|(opened, _)| opened != folder);
    }
}

impl Drop for OpenedFolders {
    fn drop(&mut self) {
        for (folder, mode) in &self.0 {
            // It may have gone with its last file. Otherwise `status` shows the mode that is left.
            let _ = disk::set_mode(folder, *mode);
        }
    }
}
