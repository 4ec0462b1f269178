//! The paths that this machine has a base for, and that the manifest no longer has.

use super::Scanner;
use crate::{
    disk,
    garden::engine::decide::{Disk, Lock, Past, Situation, Tracking},
    machine::Base,
    model::{Code, Entry, Flag, ManifestPath, Result, Scope, limits},
    safeguard::Safeguard,
    worktree::{Found, OnDisk},
};

/// A path that has a base, but no entry, or a folder in its file's place.
pub(crate) struct DroppedPath {
    pub(crate) situation: Situation,
    /// The last entry that it had, and what is on disk, unless it is no concern of this machine's.
    pub(crate) deleted: Option<(Entry, Found)>,
}

impl Scanner<'_> {
    /// The bases of the paths that are no longer files or links of the manifest.
    pub(crate) fn orphans(&self, scope: &Scope) -> Vec<Base> {
        let mut entries = self.manifest.entries.iter().peekable();
        // Both lists are sorted by path, so they are walked side by side.
        let orphaned = |base: &&Base| {
            while entries.next_if(|entry| entry.path < *base.path()).is_some() {}
            entries
                .next_if(|entry| entry.path == *base.path())
                .is_none_or(|entry| entry.is_directory() && !base.entry.is_directory())
        };
        self.bases
            .iter()
            .filter(orphaned)
            .filter(|base| scope.covers(base.path()) && !self.is_moving(base.path()))
            .cloned()
            .collect()
    }

    pub(crate) fn dropped_path(&self, base: &Base) -> Result<DroppedPath> {
        let path = base.path();
        let situation = |disk, tracking| Situation { disk, past: Past::Behind, tracking };
        // The base may be from before the entry was labelled or locked.
        let last = match self.manifest.entries.get(path.as_str()) {
            Some(_) => Some(base.entry.clone()),
            None if self.manifest.is_deleted(path) => {
                Some(self.last_entries.last_entry(path)?.unwrap_or_else(|| base.entry.clone()))
            }
            None => None,
        };
        let last = match last {
            Some(last) if self.skip_reason(&last)?.is_none() => last,
            _ => {
                return Ok(DroppedPath {
                    situation: situation(Disk::Absent, Tracking::Released),
                    deleted: None,
                });
            }
        };
        let found = match self.look(path) {
            // A link has taken its folder's place, and what lies behind that is another entry's.
            Err(error) if error.code() == Code::UnsafePath && self.is_gone(path) => {
                Found { place: self.workspace.place(path)?, on_disk: OnDisk::Absent }
            }
            found => found?,
        };
        let disk = match found.version() {
            None => Disk::Absent,
            Some(_) if found.is_folder() != base.entry.is_directory() => Disk::OtherKind,
            Some(_) if found.is_folder() || self.is_untouched(base, &found) => Disk::Untouched,
            Some(_) => Disk::Changed,
        };
        let lock = if Safeguard::OnlyEditsBeatDeletions.is_on() {
            self.lock_of(&last, Some(base))
        } else {
            Lock::Open
        };
        Ok(DroppedPath {
            situation: situation(disk, Tracking::Deleted(lock)),
            deleted: Some((last, found)),
        })
    }

    /// Whether the path was deleted while it was for other machines, or only to be created, so that a
    /// file here is this machine's own.
    pub(crate) fn was_for_others(&self, path: &ManifestPath) -> bool {
        let is_for_here = |last: &Entry| {
            last.is(Flag::Parent)
                || !last.is(Flag::Create) && self.is_meant_for_here(last) == Ok(true)
        };
        self.manifest.is_deleted(path)
            && !self
                .last_entries
                .last_entries(path)
                .is_ok_and(|lasts| lasts.iter().all(is_for_here))
    }

    /// Whether the file's edit can go into the base's entry. That can fail only for a template.
    pub(crate) fn can_be_carried_back(&self, base: &Base) -> bool {
        let carry = || {
            let place = self.guard().locate(base.path())?;
            let edited = disk::read_if_present(&place, limits::TEXT_BYTES)?.unwrap_or_default();
            self.contents.carry_back(&base.entry, Some(base), &edited)
        };
        // Without the key or trust it is unknown. Say yes, and the real attempt reports what is
        // lacking.
        !base.entry.is(Flag::Template)
            || carry().err().is_none_or(|error| {
                error.code().is_lack_of_key() || error.code() == Code::Untrusted
            })
    }
}
