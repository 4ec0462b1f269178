//! Tells from a stat alone that a file is untouched, when that can be trusted.

use std::{fs::File, io, os::fd::OwnedFd, path::Path};

use rustix::fs::{AtFlags, FileType, OFlags};

use crate::{
    disk,
    model::{Mode, Reader, Result, Timestamp, spelled_on_disk},
};

const SECOND: i64 = 1_000_000_000;

/// The ctime and the inode catch an edit that keeps the size and restores the mtime.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stat {
    pub(crate) size: u64,
    pub(crate) inode: u64,
    /// Nanoseconds since 1970.
    pub(crate) modified: i64,
    changed: i64,
    type_and_mode: u32,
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
        match rustix::fs::lstat(path).map_err(io::Error::from) {
            Err(error) if disk::is_absent(&error) => Ok(None),
            found => found.map(|raw| Some(raw.into())),
        }
    }

    pub(crate) fn file_type(&self) -> FileType {
        FileType::from_raw_mode(self.type_and_mode as _)
    }

    pub(crate) fn mode(&self) -> Mode {
        Mode::from_disk(self.type_and_mode)
    }

    pub(crate) fn modified_at(&self) -> Timestamp {
        Timestamp::from_unix(
            self.modified.div_euclid(SECOND),
            self.modified.rem_euclid(SECOND) as u32,
        )
        .unwrap_or_default()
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

/// The moment before files are read. A file stamped so close to it that a later edit could get
/// the same stamp has a stat that proves nothing, and is read again next time.
#[derive(Clone, Copy)]
pub(crate) struct Horizon(i64);

impl Horizon {
    /// By the system's clock, which stamps files, and never by a clock that was handed in.
    pub(crate) fn now() -> Self {
        let (seconds, nanos) = Timestamp::now().to_unix();
        Self(seconds.saturating_mul(SECOND).saturating_add(nanos.into()))
    }

    pub(crate) fn trusts(&self, stat: &Stat) -> bool {
        // FAT has no ctime of its own, so a recent mtime counts too. One far ahead was set on
        // purpose, and an edit would change it.
        self.is_past(stat.changed)
            && (self.is_past(stat.modified) || stat.modified > self.0 + 60 * SECOND)
    }

    /// The kernel's tick is at most 10 ms. A stamp in whole hundredths is from a file system
    /// that may be as coarse as two seconds.
    pub(crate) fn is_past(&self, stamp: i64) -> bool {
        let tick = if stamp % (SECOND / 100) == 0 { 2 * SECOND } else { 0 };
        stamp < self.0 - tick - SECOND / 80
    }
}

/// Stats paths through their open folder, which spares the kernel the walk from the top.
pub(crate) struct FolderCursor<'a> {
    root: &'a Path,
    open: Option<(&'a str, Option<OwnedFd>)>,
}

impl<'a> FolderCursor<'a> {
    pub(crate) fn new(root: &'a Path) -> Self {
        Self { root, open: None }
    }

    /// `None` on any failure: the caller then takes the slow way, which says what is wrong.
    #[inline]
    pub(crate) fn stat(&mut self, path: &'a str) -> Option<Stat> {
        #[cfg(target_os = "linux")]
        const ONLY_TO_SEARCH: OFlags = OFlags::PATH;
        #[cfg(not(target_os = "linux"))]
        const ONLY_TO_SEARCH: OFlags = OFlags::RDONLY;
        let (folder, name) = path.rsplit_once('/')?;
        if self.open.as_ref().is_none_or(|(open, _)| *open != folder) {
            let flags = ONLY_TO_SEARCH | OFlags::DIRECTORY | OFlags::CLOEXEC;
            let opened = rustix::fs::open(
                spelled_on_disk(folder, self.root),
                flags,
                rustix::fs::Mode::empty(),
            );
            self.open = Some((folder, opened.ok()));
        }
        let folder = self.open.as_ref()?.1.as_ref()?;
        rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW).ok().map(Stat::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stat_from_the_same_tick_is_not_trusted() {
        let now = 1000 * SECOND + 500_000_001;
        let trusted = |modified, changed| {
            Horizon(now).trusts(&Stat { size: 1, inode: 1, modified, changed, type_and_mode: 0 })
        };
        assert!(trusted(now - SECOND, now - SECOND));
        assert!(!trusted(now - 4_000_000, now - 4_000_000));
        assert!(!trusted(now - 100 * SECOND, now - 4_000_000), "an old mtime hides nothing");
        assert!(!trusted(999 * SECOND, 999 * SECOND), "whole seconds mean a coarse file system");
        assert!(trusted(990 * SECOND, 990 * SECOND));
        assert!(!trusted(now + SECOND, now + SECOND), "a file server's clock may be ahead");
    }
}
