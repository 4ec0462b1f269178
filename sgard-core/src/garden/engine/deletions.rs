//! Follows the manifest in dropping paths. An untracked file stays. A deleted one goes, unless a
//! person edited it here.

use super::{
    capture::Wanted,
    decide::{Disk, Lock, Past, Situation, Step, Tracking, decide},
    pass::Pass,
    scan::Surveyor,
    session::Session,
};
use crate::{
    machine::Base,
    model::{
        Conflict, Entry, Flag, ManifestPath, Result, Scope,
        merge::{in_form_of, with_attribute_changes},
    },
    parallel,
    safeguard::Safeguard,
    worktree::Found,
};

/// A path that has a base, but no entry, or a folder in its file's place.
pub(crate) struct Departure {
    pub(crate) situation: Situation,
    /// The last entry that it had, and what is on disk, unless it is no concern of this machine's.
    deleted: Option<(Entry, Found)>,
}

impl Surveyor<'_> {
    /// The bases of the paths that are no longer files or links of the manifest.
    pub(crate) fn orphans(&self, scope: &Scope) -> Vec<Base> {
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

    pub(crate) fn departure(&self, base: &Base) -> Result<Departure> {
        let path = base.path();
        let situation = |disk, tracking| Situation { disk, past: Past::Behind, tracking };
        // The base may be from before the entry was labelled or locked.
        let last = match self.manifest.entries.get(path.as_str()) {
            Some(_) => Some(base.entry.clone()),
            None if self.manifest.is_deleted(path) => {
                Some(self.workbench.last_entry(path)?.unwrap_or_else(|| base.entry.clone()))
            }
            None => None,
        };
        let last = match last {
            Some(last) if self.reason_to_pass(&last)?.is_none() => last,
            _ => {
                return Ok(Departure {
                    situation: situation(Disk::Absent, Tracking::Released),
                    deleted: None,
                });
            }
        };
        let found = self.look(path, false)?;
        let disk = match found.version() {
            None => Disk::Absent,
            Some(_) if found.is_folder() != base.entry.is_directory() => Disk::OtherKind,
            Some(_) if found.is_folder() || self.is_untouched(base, &found) => Disk::Untouched,
            Some(_) => Disk::Changed,
        };
        let lock = match Safeguard::OnlyEditsBeatDeletions.is_on() {
            true => self.lock_of(&last, Some(base)),
            false => Lock::Open,
        };
        Ok(Departure {
            situation: situation(disk, Tracking::Deleted(lock)),
            deleted: Some((last, found)),
        })
    }
}

impl Session<'_> {
    pub(super) fn follow_departures(&mut self, pass: &Pass) -> Result<()> {
        let surveyor = self.surveyor();
        let mut orphans = surveyor.orphans(pass.scope);
        // `add` settles for the disk what stands in a tracked folder's place.
        orphans.retain(|base| {
            !pass.takes_the_disk() || self.manifest.entries.get(base.path().as_str()).is_none()
        });
        let departures = parallel::map(&orphans, parallel::FILES, |base| surveyor.departure(base));
        drop(surveyor);
        for (base, departure) in orphans.into_iter().zip(departures) {
            let path = base.path().clone();
            let Some(Departure { situation, deleted }) = self.report.or_note(&path, departure)
            else {
                continue;
            };
            let step = decide(situation, pass.command_for(&path));
            let (last, found) = match deleted {
                Some(deleted) if step != Step::Forget => deleted,
                _ => {
                    self.bases.put(path, None);
                    continue;
                }
            };
            if let Some(survivor) = self.rival(&path, &found).filter(|_| !found.is_folder()) {
                self.hand_over(base, survivor);
                continue;
            }
            match step {
                Step::Delete => self.plan_deletion(path, found),
                Step::Revive if !found.is_folder() => self.revive(&base, &last, pass)?,
                Step::Tell(remark) => self.tell(&last, remark),
                _ => {}
            }
        }
        Ok(())
    }

    /// The deleted path's file is also a tracked one's, so it stays.
    fn hand_over(&mut self, mut base: Base, survivor: ManifestPath) {
        self.bases.put(base.path().clone(), None);
        if self.bases.get(survivor.as_str()).is_none() {
            base.entry.path = survivor;
            self.bases.set(base);
        }
    }

    /// Tracks a deleted path again, with the file's content and the attributes that it last had.
    fn revive(&mut self, base: &Base, last: &Entry, pass: &Pass) -> Result<()> {
        let path = base.path();
        if !self.surveyor().can_be_carried_back(base) {
            // Drift beats no deletion, but it is a person's work, so the file stays.
            self.bases.put(path.clone(), None);
            if !pass.adds(path) {
                self.note_former_template(path);
            }
            return Ok(());
        }
        let like = with_attribute_changes(&base.entry, &base.entry, last);
        let Some(mine) = self.capture_edit(&Wanted::like(&like), pass)? else { return Ok(()) };
        if self.manifest.is_folder(path) {
            Conflict::new(mine.entry, "one side made it a folder").record_in(&mut self.manifest);
            self.plan_deletion(path.clone(), mine.found);
            return Ok(());
        }
        let blockers = path.ancestors().filter_map(|folder| self.manifest.entries.get(folder));
        for blocker in blockers.filter(|entry| !entry.is_directory()).cloned().collect::<Vec<_>>() {
            self.delete_entry(&blocker.path);
            Conflict::new(blocker, "one side made it a folder").record_in(&mut self.manifest);
        }
        if !pass.adds(path) {
            self.report.skip(
                path,
                "it was deleted elsewhere, but edited here, so it stays tracked",
                format!("`sg remove --delete {}` deletes it for good", path.quoted()),
            );
        }
        let became_template = last.is(Flag::Template) && !mine.entry.is(Flag::Template);
        match became_template
            .then(|| in_form_of(&mine.entry, last, &self.workbench))
            .transpose()?
            .flatten()
        {
            Some(template) => {
                self.bases.set(self.surveyor().agree(template.clone(), &mine.found)?);
                self.manifest.track(template);
            }
            None => {
                self.manifest.track(mine.entry);
                self.bases.set(mine.base);
            }
        }
        Ok(())
    }
}
