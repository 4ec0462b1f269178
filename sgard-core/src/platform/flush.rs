//! The ways to make writes durable, other than one file at a time.

use std::{fs::File, io};

use rustix::io::Errno;

/// Whether `flush_file_system` covers only that file system, and waits until it is done.
pub(crate) const CAN_FLUSH_FILE_SYSTEM: bool = cfg!(target_os = "linux");

/// Flushes the whole file system that an open folder is on.
#[cfg(target_os = "linux")]
pub(crate) fn flush_file_system(folder: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(folder)?)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn flush_file_system(_folder: &File) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Flushes every file system. It is the only way for a path that its own mode forbids us to open.
pub(crate) fn flush_everything() {
    rustix::fs::sync();
}

/// Whether the error is from a network or FUSE file system that cannot flush a folder.
pub(crate) fn means_no_folder_flush(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::INVAL | Errno::NOTSUP))
}
