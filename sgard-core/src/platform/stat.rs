//! What the system says of a file without reading it.

use std::{fs::File, io, os::fd::OwnedFd, path::Path};

use rustix::{
    fs::{AtFlags, FileType, OFlags},
    io::Errno,
};

use crate::model::{Mode, Reader, Result, Timestamp};

/// Nanoseconds in a second.
pub(crate) const SECOND: i64 = 1_000_000_000;

/// The ctime and the inode catch an edit that keeps the size and restores the mtime.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stat {
    pub(crate) size: u64,
    pub(crate) inode: u64,
    /// The mtime, in nanoseconds since 1970.
    pub(crate) modified: i64,
    /// The ctime, likewise.
    pub(crate) changed: i64,
    pub(crate) type_and_mode: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    File,
    Folder,
    Link,
    Fifo,
    Socket,
    Device,
}

impl From<rustix::fs::Stat> for Stat {
    // The fields' types differ between systems.
    #[allow(clippy::unnecessary_cast)]
    fn from(raw: rustix::fs::Stat) -> Self {
        let nanos = |seconds: i64, nanos: i64| seconds.saturating_mul(SECOND).saturating_add(nanos);
        Self {
            size: raw.st_size as u64,
            inode: raw.st_ino as u64,
            modified: nanos(raw.st_mtime as i64, raw.st_mtime_nsec as i64),
            changed: nanos(raw.st_ctime as i64, raw.st_ctime_nsec as i64),
            type_and_mode: raw.st_mode as u32,
        }
    }
}

impl Stat {
    pub(crate) fn of_file(file: &File) -> io::Result<Self> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Follows a link.
    pub(crate) fn of_path(path: &Path) -> io::Result<Self> {
        Ok(rustix::fs::stat(path)?.into())
    }

    /// Does not follow a link. `None` if nothing is there.
    pub(crate) fn at(path: &Path) -> io::Result<Option<Self>> {
        match rustix::fs::lstat(path) {
            Err(Errno::NOENT | Errno::NOTDIR) => Ok(None),
            found => Ok(Some(found?.into())),
        }
    }

    pub(crate) fn kind(&self) -> FileKind {
        match FileType::from_raw_mode(self.type_and_mode as _) {
            FileType::RegularFile => FileKind::File,
            FileType::Directory => FileKind::Folder,
            FileType::Symlink => FileKind::Link,
            FileType::Fifo => FileKind::Fifo,
            FileType::Socket => FileKind::Socket,
            _ => FileKind::Device,
        }
    }

    pub(crate) fn is_file(&self) -> bool {
        self.kind() == FileKind::File
    }

    pub(crate) fn mode(&self) -> Mode {
        Mode::from_disk(self.type_and_mode)
    }

    pub(crate) fn modified_at(&self) -> Timestamp {
        let seconds = self.modified.div_euclid(SECOND);
        let nanos = self.modified.rem_euclid(SECOND) as u32;
        Timestamp::from_unix(seconds, nanos).unwrap_or_default()
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        for number in [self.size, self.inode, self.modified as u64, self.changed as u64] {
            out.extend_from_slice(&number.to_le_bytes());
        }
        out.extend_from_slice(&self.type_and_mode.to_le_bytes());
    }

    #[inline]
    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            size: u64::from_le_bytes(from.array()?),
            inode: u64::from_le_bytes(from.array()?),
            modified: i64::from_le_bytes(from.array()?),
            changed: i64::from_le_bytes(from.array()?),
            type_and_mode: u32::from_le_bytes(from.array()?),
        })
    }
}

/// A folder that is held open, so that the kernel need not walk to it again for each of its files.
pub(crate) struct OpenFolder(OwnedFd);

impl OpenFolder {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        // With O_PATH the right to search the folder is enough.
        #[cfg(target_os = "linux")]
        const ACCESS: OFlags = OFlags::PATH;
        #[cfg(not(target_os = "linux"))]
        const ACCESS: OFlags = OFlags::RDONLY;

        let flags = ACCESS | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self(rustix::fs::open(path, flags, rustix::fs::Mode::empty())?))
    }

    /// Does not follow a link.
    #[inline]
    pub(crate) fn stat(&self, name: &str) -> io::Result<Stat> {
        Ok(rustix::fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)?.into())
    }
}
