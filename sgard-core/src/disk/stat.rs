//! Tells from a stat alone that a file is untouched, when that can be trusted.

use std::path::Path;

use super::place::place_of;
use crate::{
    model::Timestamp,
    platform::{OpenFolder, SECOND, Stat, is_plain_name},
};

/// The moment before files are read. A file stamped so close to it that a later edit could get
/// the same stamp has a stat that proves nothing, and is read again next time.
#[derive(Clone, Copy)]
pub(crate) struct StatCutoff(i64);

impl StatCutoff {
    /// By the system's clock, which stamps files, and never by a clock that was handed in.
    pub(crate) fn now() -> Self {
        let (seconds, nanos) = Timestamp::now().to_unix();
        Self(seconds.saturating_mul(SECOND).saturating_add(nanos.into()))
    }

    pub(crate) fn trusts(&self, stat: &Stat) -> bool {
        // FAT has no ctime of its own, so the mtime must be old too. An mtime far in the future is
        // also safe: it was set on purpose, and an edit would bring it back to the present.
        self.is_past(stat.changed)
            && (self.is_past(stat.modified) || stat.modified > self.0 + 60 * SECOND)
    }

    /// Whether an edit after the cutoff must get a later stamp than this. The margin of 12.5 ms
    /// covers the kernel's tick, which is at most 10 ms. A stamp in whole hundredths is from a file
    /// system that may be as coarse as two seconds.
    pub(crate) fn is_past(&self, stamp: i64) -> bool {
        let tick = if stamp % (SECOND / 100) == 0 { 2 * SECOND } else { 0 };
        stamp < self.0 - tick - SECOND / 80
    }
}

/// Stats paths through their open folder, which spares the kernel the walk from the top.
pub(crate) struct FolderCursor<'a> {
    root: &'a Path,
    open: Option<(&'a str, Option<OpenFolder>)>,
}

impl<'a> FolderCursor<'a> {
    pub(crate) fn new(root: &'a Path) -> Self {
        Self { root, open: None }
    }

    /// `None` on any failure: the caller then takes the slow way, which says what is wrong.
    #[inline]
    pub(crate) fn stat(&mut self, path: &'a str) -> Option<Stat> {
        let (folder, name) = path.rsplit_once('/')?;
        if self.open.as_ref().is_none_or(|(open, _)| *open != folder) {
            let place = place_of(folder, self.root).ok();
            self.open = Some((folder, place.and_then(|place| OpenFolder::open(&place).ok())));
        }
        let (_, open) = self.open.as_ref()?;
        if !is_plain_name(name) {
            return None;
        }
        open.as_ref()?.stat(name).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stat_from_the_same_tick_is_not_trusted() {
        let now = 1000 * SECOND + 500_000_001;
        let trusted = |modified, changed| {
            StatCutoff(now).trusts(&Stat { size: 1, inode: 1, modified, changed, type_and_mode: 0 })
        };
        assert!(trusted(now - SECOND, now - SECOND));
        assert!(!trusted(now - 4_000_000, now - 4_000_000));
        assert!(!trusted(now - 100 * SECOND, now - 4_000_000), "an old mtime hides nothing");
        assert!(!trusted(999 * SECOND, 999 * SECOND), "whole seconds mean a coarse file system");
        assert!(trusted(990 * SECOND, 990 * SECOND));
        assert!(!trusted(now + SECOND, now + SECOND), "a file server's clock may be ahead");
    }
}
