//! Gathers the facts about one entry that `decide` works from.

use std::path::Path;

use super::{Difference, Scan, Scanner, SkipReason};
use crate::garden::engine::{
    decide::{Disk, Lock, Past, Situation, Tracking},
    stale_bases::former_paths,
};
use crate::{
    machine::Base,
    model::{BlobId, Code, Content, Entry, Error, Flag, ManifestPath, Result},
    safeguard::Safeguard,
    worktree::{Found, Ignore, has_no_files, is_sidecar},
};

impl Scanner<'_> {
    pub(super) fn examine(&self, entry: &Entry, base: Option<&Base>, part: &mut Scan) {
        let skipped = match self.compare(entry, base, part) {
            Ok(()) => return,
            Err(error)
                if matches!(
                    error.code(),
                    Code::UnsafePath | Code::NoKey | Code::Untrusted | Code::Skipped
                ) =>
            {
                SkipReason::Forbidden(error)
            }
            Err(error) => SkipReason::Unreadable(error),
        };
        part.skipped.push((entry.clone(), skipped));
    }

    fn compare(&self, entry: &Entry, base: Option<&Base>, part: &mut Scan) -> Result<()> {
        let found = if entry.is_directory() {
            self.look_for_folder(&entry.path)?
        } else {
            self.look(&entry.path)?
        };
        // Other attributes do not show on disk, so they are not compared.
        let current = base.is_some_and(|base| {
            base.entry.version == entry.version
                && base.entry.same_form(entry)
                && self.has_current_inputs(base)
        });
        let untouched = base.is_some_and(|base| self.is_untouched(base, &found));
        // Where the base tells enough, an opaque entry is not opened: that may take a passphrase.
        let base_tells = entry.is_opaque()
            && (untouched || current && base.is_some_and(|base| base.shown.is_some()));
        if untouched && current || !base_tells && self.matches(entry, &found)? {
            let agreed = self.agree(entry.clone(), &found)?;
            if base != Some(&agreed) {
                part.agreed.push(agreed);
            }
            return Ok(());
        }
        if !self.may_open
            && base.is_none()
            && entry.is(Flag::Encrypted)
            && self.contents.keyring.pinned()?.is_none()
        {
            return Err(Error::new(
                Code::NoKey,
                "it is encrypted, and no key has been opened on this machine",
                "run `sg restore` with the passphrase",
            ));
        }
        self.check_not_a_journal(entry, &found)?;
        let lock = self.lock_of(entry, base);
        // A file is not given up for a link to nothing unless its user says so.
        let would_dangle = lock == Lock::Open && self.missing_target(entry, &found).is_some();
        let base = base.filter(|_| !(would_dangle && untouched));
        let is_foreign_link = || {
            let had_a_file =
                base.is_some_and(|base| base.entry.blob().is_some()) && entry.blob().is_some();
            // A template has lines that only other machines see.
            let would_cost = |content: &Content| {
                self.untracked_target(&found.place, content).is_some()
                    || entry.is(Flag::Template) && matches!(content, Content::Link(_))
            };
            had_a_file && found.version().is_some_and(|it| would_cost(&it.content))
        };
        let disk = match self.disk_of(entry, &found, untouched && !would_dangle) {
            Disk::Changed if lock == Lock::Open && is_foreign_link() => Disk::ForeignLink,
            disk => disk,
        };
        // With its content purged, a base cannot tell what the edit was.
        let base = base.filter(|base| {
            current || disk != Disk::Changed || self.contents.blobs.has_content(&base.entry)
        });
        let past = match base {
            Some(_) if current => Past::Current,
            Some(_) => Past::Behind,
            None if would_dangle => Past::Lost,
            None => self.past_of(entry, &found)?,
        };
        let situation =
            Situation { disk, past, tracking: Tracking::Tracked(self.lock_of(entry, base)) };
        part.differences.push(Difference {
            entry: entry.clone(),
            base: base.cloned(),
            found,
            situation,
        });
        Ok(())
    }

    /// An earlier version picked up databases' journals. Written beside another copy, one ruins it.
    fn check_not_a_journal(&self, entry: &Entry, found: &Found) -> Result<()> {
        if entry.blob().is_none()
            || !is_sidecar(&found.place)
            || Ignore::new(self.manifest).includes(&entry.path, false)
        {
            return Ok(());
        }
        let hint = format!("`sg remove {}` stops tracking it", entry.path.quoted());
        Err(Error::new(Code::Skipped, "it is a database's journal, so it does not sync", hint))
    }

    fn disk_of(&self, entry: &Entry, found: &Found, is_untouched: bool) -> Disk {
        let is_leaving = |place: &Path| {
            let inner = place.strip_prefix(&found.place).ok().and_then(|inner| inner.to_str());
            inner.is_some_and(|inner| {
                self.plan.is_some_and(|plan| {
                    plan.leaving.contains(format!("{}/{inner}", entry.path).as_str())
                })
            })
        };
        match (found.is_folder(), entry.is_directory()) {
            _ if found.is_absent() => Disk::Absent,
            (true, false) if !has_no_files(&found.place, &is_leaving) => Disk::FullFolder,
            _ if is_untouched => Disk::Untouched,
            (true, false) => Disk::EmptyFolder,
            (false, true) => Disk::OtherKind,
            _ if found.version().is_none() => Disk::OtherKind,
            _ => Disk::Changed,
        }
    }

    /// For a path that has no base to go by.
    fn past_of(&self, entry: &Entry, found: &Found) -> Result<Past> {
        let Some(stat) = found.stat() else { return Ok(Past::NeverTracked) };
        let by_age = |yields| if yields { Past::NeverTrackedAndOlder } else { Past::NeverTracked };
        if found.is_folder() {
            // A folder holds no edit, so it takes the entry's mode unless that would open it to
            // others.
            return Ok(by_age(!stat.mode().withholds_from(entry.version.mode)));
        }
        let former = self.former.get_or_init(|| {
            former_paths(&self.workspace.repository, self.bases, self.last_entries.head)
        });
        let former = former.as_ref().map_err(Error::clone)?;
        let is_within = |mirror: &ManifestPath| entry.path.is_within(mirror.as_str());
        let was_mirroring =
            |mirror: &ManifestPath| former.up_to.is_some() || self.memory.mirrors.contains(mirror);
        let is_mirrored = || {
            self.workspace
                .mirrors(self.manifest)
                .iter()
                .any(|it| is_within(it) && was_mirroring(it))
        };
        let is_known =
            former.paths.contains(&entry.path) || self.bases.get(entry.path.as_str()).is_some();
        if Safeguard::FormerPaths.is_on() {
            if is_known {
                return Ok(Past::Lost);
            }
            if is_mirrored() {
                // A template's output says too little to merge it with the template.
                return Ok(if entry.is(Flag::Template) { Past::Lost } else { Past::Mirrored });
            }
            // The file may have been made while its folder was still mirrored.
            if self.memory.mirrors.iter().any(is_within) {
                return Ok(Past::Lost);
            }
        }
        // The file may be the only right rendering of the template that this one was translated from.
        if entry.is(Flag::Unchecked) {
            return Ok(Past::Lost);
        }
        // An empty file yields to a written one, whichever is older.
        let is_empty = stat.is_file() && stat.size == 0;
        if is_empty || entry.plain_blob() == Some(BlobId::of(b"")) {
            return Ok(by_age(is_empty));
        }
        // In whole seconds, which every file system can tell.
        Ok(by_age(stat.modified_at().seconds() < entry.updated.seconds()))
    }

    pub(in crate::garden::engine) fn lock_of(&self, entry: &Entry, base: Option<&Base>) -> Lock {
        let was_open =
            base.is_some_and(|base| !base.entry.is(Flag::Locked) && !base.entry.is_directory());
        if !entry.is(Flag::Locked) {
            Lock::Open
        } else if !Safeguard::EditBeforeLock.is_on() {
            Lock::Locked
        } else if self.memory.spared.contains(&entry.path) {
            Lock::Spared
        } else if was_open {
            Lock::SinceBase
        } else {
            Lock::Locked
        }
    }
}
