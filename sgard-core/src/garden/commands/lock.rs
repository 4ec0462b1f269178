//! `lock` and `unlock`, and the step that they share with `target`.

use std::path::PathBuf;

use super::Garden;
use crate::{
    garden::engine::{Disk, Remark, Session, tell},
    model::{Entry, Flag, Report, Result, Scope},
};

impl Garden {
    pub(super) fn change_entries(
        &self,
        command: &'static str,
        paths: &[PathBuf],
        change: impl Fn(&mut Entry),
    ) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin(command)?;
        let mut newly_locked = Vec::new();
        for mut entry in self
            .workspace
            .entries_in(&session.transaction.manifest, paths)?
            .into_iter()
            .filter(|entry| !entry.is(Flag::Parent))
        {
            let was_locked = entry.is(Flag::Locked);
            change(&mut entry);
            newly_locked
                .extend((entry.is(Flag::Locked) && !was_locked).then(|| entry.path.clone()));
            session.transaction.manifest.track(entry);
        }
        if !newly_locked.is_empty() {
            spare_edits(&mut session, &newly_locked.into_iter().collect())?;
        }
        session.finish()
    }

    /// Locks or unlocks the paths. A checkpoint never records a locked file, and a restore or a
    /// pull puts it back without asking.
    pub fn set_locked(&self, paths: &[PathBuf], locked: bool) -> Result<Report> {
        self.change_entries(if locked { "lock" } else { "unlock" }, paths, |entry| {
            entry.set(Flag::Locked, locked)
        })
    }
}

/// The survey tells the untouched files' bases of the lock, so that their next change is drift.
/// One that was edited before the lock is kept from being put back.
fn spare_edits(session: &mut Session, locked: &Scope) -> Result<()> {
    for difference in session.scan(locked)?.differences {
        if difference.situation.disk == Disk::Changed && difference.base.is_some() {
            tell(&mut session.report, &difference.entry, Remark::LockedWithEdit);
            session.local.memory.spared.insert(difference.entry.path);
        }
    }
    Ok(())
}
