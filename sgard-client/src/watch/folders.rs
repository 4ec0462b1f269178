//! Has the kernel watch the folders that hold tracked files. Folders and not files, because an
//! editor that saves by renaming would end a watch on the file.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    sync::mpsc::Sender,
};

use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use sgard_core::{Code, Error, Result};

use super::inbox::Signal;
use crate::platform;

pub(super) struct Folders {
    watcher: RecommendedWatcher,
    /// Each with its inode, which tells when another folder has taken its place.
    watched: BTreeMap<PathBuf, u64>,
}

impl Folders {
    pub(super) fn new(signals: Sender<Signal>) -> Result<Self> {
        let forward = move |event: notify::Result<notify::Event>| {
            let signal = match event {
                Ok(event) if !event.need_rescan() => Signal::Changed(event.paths),
                _ => Signal::EventsLost,
            };
            // This fails only once the watcher has stopped.
            let _ = signals.send(signal);
        };
        // Reads are left out, or each of our own scans would cause the next.
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        Ok(Self {
            watcher: RecommendedWatcher::new(forward, config).map_err(failure)?,
            watched: BTreeMap::new(),
        })
    }

    /// Has the next `update` renew the watch on a folder that was itself changed. It may have been
    /// replaced by one with the same inode.
    pub(super) fn invalidate(&mut self, place: &Path) {
        if let Some(inode) = self.watched.get_mut(place) {
            // No folder has the inode 0.
            *inode = 0;
        }
    }

    /// Watches exactly these, as far as they exist, and says whether any is new.
    pub(super) fn update(&mut self, wanted: BTreeSet<PathBuf>) -> Result<bool> {
        let present = |folder: PathBuf| {
            let metadata = folder.metadata().ok().filter(|metadata| metadata.is_dir())?;
            Some((folder, platform::inode(&metadata)))
        };
        let wanted: BTreeMap<PathBuf, u64> = wanted.into_iter().filter_map(present).collect();
        for (folder, _) in
            self.watched.extract_if(.., |folder, inode| wanted.get(folder) != Some(inode))
        {
            // The kernel has already dropped the watch on a deleted folder.
            let _ = self.watcher.unwatch(&folder);
        }
        let mut any_new = false;
        for (folder, inode) in wanted {
            if self.watched.contains_key(&folder) {
                continue;
            }
            match self.watcher.watch(&folder, RecursiveMode::NonRecursive) {
                Err(cause) if matches!(cause.kind, notify::ErrorKind::MaxFilesWatch) => {
                    return Err(failure(cause));
                }
                // It has gone, or is not ours to read; the periodic scan covers it.
                Err(_) => {}
                Ok(()) => {
                    self.watched.insert(folder, inode);
                    any_new = true;
                }
            }
        }
        Ok(any_new)
    }
}

fn failure(cause: notify::Error) -> Error {
    Error::new(
        Code::Io,
        format!("cannot watch for changes: {cause}"),
        "raise fs.inotify.max_user_watches and max_user_instances",
    )
}
