//! Follows the manifest in dropping paths. An untracked file stays. A deleted one goes, unless
//! it was edited here: an edit beats a deletion.

use super::{session::Session, survey::Surveyor};
use crate::{Result, machine::Base, manifest::Entry, merge::Conflict, path::Scope, tree::Found};

pub(super) enum Departure {
    /// Nothing on this machine has to change.
    Settled,
    /// The file is untouched, and is to be deleted.
    Due(Found),
    Edited,
}

impl Surveyor<'_> {
    /// What becomes of a path that has a base, but no entry or a folder in its file's place.
    pub(super) fn departure(&self, base: &Base) -> Result<Departure> {
        let path = base.path();
        let ended =
            self.manifest.is_deleted(path) || self.manifest.entries.get(path.as_str()).is_some();
        if !ended || self.reason_to_pass(&base.entry)?.is_some() {
            return Ok(Departure::Settled);
        }
        let found = self.look(path, false)?;
        let alike = found.version().is_some() && found.is_folder() == base.entry.is_directory();
        Ok(match alike {
            true if found.is_folder() || self.is_untouched(base, &found) => Departure::Due(found),
            true => Departure::Edited,
            false => Departure::Settled,
        })
    }
}

/// What a command may do about departures.
#[derive(Clone, Copy)]
pub(super) struct Powers {
    pub(super) delete: bool,
    pub(super) revive: bool,
}

impl Session<'_> {
    /// The bases of the paths that are no longer files or links of the manifest.
    pub(super) fn orphans(&self, scope: &Scope) -> Vec<Base> {
        let mut entries = self.manifest.entries.iter().peekable();
        let orphaned = |base: &&Base| {
            while entries.next_if(|entry| entry.path < *base.path()).is_some() {}
            entries
                .next_if(|entry| entry.path == *base.path())
                .is_none_or(|entry| entry.is_directory() && !base.entry.is_directory())
        };
        self.bases
            .iter()
            .filter(orphaned)
            .filter(|base| scope.covers(base.path()))
            .cloned()
            .collect()
    }

    /// Says whether any file still waits to be deleted.
    pub(super) fn follow_departures(&mut self, orphans: Vec<Base>, powers: Powers) -> Result<bool> {
        let surveyor = self.surveyor();
        let departures =
            crate::parallel::map(&orphans, crate::parallel::FILES, |base| surveyor.departure(base));
        drop(surveyor);
        let mut waiting = false;
        for (base, departure) in orphans.into_iter().zip(departures) {
            let path = base.path().clone();
            match self.report.or_note(&path, departure) {
                Some(Departure::Due(found)) => {
                    match self.case_rival(&path, &found).filter(|_| !found.is_folder()) {
                        Some(survivor) => self.hand_over(base, survivor),
                        None if powers.delete => self.plan_deletion(path, found),
                        None => waiting = true,
                    }
                }
                Some(Departure::Edited) if powers.revive => self.revive(&base)?,
                Some(Departure::Edited) => {
                    self.report.skip(
                        &path,
                        "it was deleted elsewhere, but edited here, so it stays",
                        "`sg checkpoint` tracks it again",
                    );
                }
                Some(Departure::Settled) => self.bases.put(path, None),
                None => {}
            }
        }
        Ok(waiting)
    }

    /// On a disk that ignores case, the deleted path's file is also a tracked one's, so it stays.
    fn hand_over(&mut self, mut base: Base, survivor: crate::ManifestPath) {
        self.bases.put(base.path().clone(), None);
        if self.bases.get(survivor.as_str()).is_none() {
            base.entry.path = survivor;
            self.bases.set(base);
        }
    }

    fn revive(&mut self, base: &Base) -> Result<()> {
        let Some(mine) = self.capture_edit(&base.entry)? else { return Ok(()) };
        let path = base.path();
        if let Some(survivor) = self.case_rival(path, &mine.found) {
            self.hand_over(base.clone(), survivor);
        } else if self.manifest.is_folder(path) {
            Conflict::new(mine.entry, "one side made it a folder").record_in(&mut self.manifest);
            self.plan_deletion(path.clone(), mine.found);
        } else {
            let blockers = path.ancestors().filter_map(|folder| self.manifest.entries.get(folder));
            for blocker in
                blockers.filter(|entry| !entry.is_directory()).cloned().collect::<Vec<Entry>>()
            {
                self.delete_entry(&blocker.path);
                Conflict::new(blocker, "one side made it a folder").record_in(&mut self.manifest);
            }
            self.report.skip(
                path,
                "it was deleted elsewhere, but edited here, so it stays tracked",
                "`sg remove --delete` deletes it for good",
            );
            self.manifest.track(mine.entry);
            self.bases.set(mine.base);
        }
        Ok(())
    }
}
