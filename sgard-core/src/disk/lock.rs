//! An exclusive lock that the kernel drops when its holder dies.

use std::{
    fs::{File, TryLockError},
    path::Path,
};

use super::files::PRIVATE_FILE;
use crate::{
    model::{Error, IoContext, Result},
    platform,
};

pub(crate) struct Lock(File);

impl Lock {
    /// Takes the lock, calling `waiting` first if it has to queue.
    pub(crate) fn queue(path: &Path, waiting: impl FnOnce()) -> Result<Self> {
        if let Some(lock) = Self::attempt(path)? {
            return Ok(lock);
        }
        waiting();
        let file = open(path)?;
        file.lock().doing("lock", path)?;
        Ok(Self(file))
    }

    /// Takes the lock only if it is free.
    pub(crate) fn attempt(path: &Path) -> Result<Option<Self>> {
        let file = open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(Error::io("lock", path, cause)),
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough: a child between fork and exec shares the descriptor.
    fn drop(&mut self) {
        // If this fails, the lock still goes when the last descriptor is closed.
        let _ = self.0.unlock();
    }
}

fn open(path: &Path) -> Result<File> {
    platform::writing_with_mode(PRIVATE_FILE)
        .create(true)
        .truncate(false)
        .open(path)
        .inspect(|file| platform::leave_file_to_owner(file, path))
        .doing("lock", path)
}
