//! `lock` and `unlock`, and the step that they share with `target`.

use std::path::PathBuf;

use super::Garden;
use crate::{
    garden::engine::{Disk, Remark, Session, tell},
    model::{Entry, Flag, Report, Result, Scope},
};

impl Garden {
    /// Locks or unlocks the paths. A checkpoint never records a locked file, and a restore or a
    /// pull puts it back without asking.
    pub fn set_locked(&self, paths: &[PathBuf], locked: bool) -> Result<Report> {
        self.workspace.require_repository()?;
        let session = self.begin(if locked { "lock" } else { "unlock" })?;
        self.change_entries(session, paths, |entry| entry.set(Flag::Locked, locked))
    }

    pub(super) fn change_entries(
        &self,
        mut session: Session,
        paths: &[PathBuf],
        change: impl Fn(&mut Entry),
    ) -> Result<Report> {
        let mut newly_locked = Vec::new();
        let entries = self.workspace.entries_in(&session.transaction.manifest, paths)?;
        for mut entry in entries.into_iter().filter(|entry| !entry.is(Flag::Parent)) {
            let was_locked = entry.is(Flag::Locked);
            change(&mut entry);
            if entry.is(Flag::Locked) && !was_locked {
                newly_locked.push(entry.path.clone());
            }
            session.transaction.manifest.track(entry);
        }
        if !newly_locked.is_empty() {
            spare_edits(&mut session, &newly_locked.into_iter().collect())?;
        }
        session.finish()
    }
}

/// Keeps the files that were edited before the lock from being put back. The scan also records the
/// lock in the bases of untouched files, so that their next change is drift.
fn spare_edits(session: &mut Session, locked: &Scope) -> Result<()> {
    for difference in session.scan(locked)?.differences {
        if difference.situation.disk == Disk::Changed && difference.base.is_some() {
            tell(&mut session.report, &difference.entry, Remark::LockedWithEdit);
            session.local.memory.spared.insert(difference.entry.path);
        }
    }
    Ok(())
}
