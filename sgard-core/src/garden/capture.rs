//! Takes what is on disk into the repository, merging where the repository has moved on.

use std::io::Read;

use super::{
    apply::Then,
    session::Session,
    survey::{Difference, Surveyor},
    workbench::Workbench,
};
use crate::{
    Code, Error, ManifestPath, Progress, Result, Timestamp,
    error::IoContext,
    limits,
    machine::Base,
    manifest::{Entry, Flag, Mode},
    merge::{Outcome, merge_entry},
    parallel,
    report::Action,
    store::Batch,
    tree::{Found, Sight, Stat},
};

/// A path to read, and the entry whose attributes it is to have.
pub(super) struct Wanted {
    pub(super) path: ManifestPath,
    pub(super) like: Option<Entry>,
}

impl Wanted {
    pub(super) fn like(entry: &Entry) -> Self {
        Self { path: entry.path.clone(), like: Some(entry.clone()) }
    }
}

pub(super) struct Captured {
    pub(super) entry: Entry,
    pub(super) found: Found,
    pub(super) base: Base,
}

struct Capturer<'a> {
    surveyor: Surveyor<'a>,
    batch: &'a dyn Batch,
    /// Set when the content may turn out not to be needed, or must be read back for a merge.
    workbench: Option<&'a Workbench<'a>>,
    now: Timestamp,
}

impl Capturer<'_> {
    /// The outer error is the repository's, and ends the command. The inner one is the file's.
    fn capture(&self, wanted: &Wanted) -> Result<Result<Captured>> {
        let mut storing_failed = None;
        let found = match &wanted.like {
            Some(entry) if entry.is_directory() => self.surveyor.look(&wanted.path, true).map(Some),
            _ => Ok(None),
        };
        let found = found.and_then(|folder| match folder.filter(Found::is_folder) {
            Some(folder) => Ok(folder),
            None => {
                Found::look_with(self.surveyor.guard().locate(&wanted.path)?, |file, stat, name| {
                    let mut source = Watched { file, failed: false };
                    let stored = self.store(&mut source, stat, name);
                    stored.inspect_err(|error| {
                        storing_failed = (!source.failed).then(|| error.clone())
                    })
                })
            }
        });
        storing_failed.map_or_else(|| Ok(found.and_then(|found| self.describe(wanted, found))), Err)
    }

    fn store(
        &self,
        source: &mut dyn Read,
        stat: Stat,
        name: &std::path::Path,
    ) -> Result<crate::BlobId> {
        match self.workbench.filter(|_| stat.size <= limits::TEXT_BYTES) {
            Some(workbench) => {
                let mut bytes = Vec::with_capacity(stat.size as usize + 1);
                source.read_to_end(&mut bytes).doing("read", name).map(|_| workbench.hold(bytes))
            }
            None => self.batch.put_stream(source, stat.size, name),
        }
    }

    fn describe(&self, wanted: &Wanted, found: Found) -> Result<Captured> {
        let mut version = match &found.sight {
            Sight::Present(version, _) => version.clone(),
            Sight::Absent => {
                return Err(Error::new(
                    Code::Skipped,
                    "it vanished before it was read",
                    "run the command again if it comes back",
                ));
            }
            Sight::Unsupported(why, _) => {
                return Err(Error::new(
                    Code::Skipped,
                    *why,
                    "only files, folders and links with UTF-8 names are tracked",
                ));
            }
        };
        // A disk without modes shows one of its own, which is no change that anybody made.
        let base = self.surveyor.bases.get(wanted.path.as_str());
        if let Some(base) = base.filter(|base| {
            base.version_on_disk().mode == version.mode
                && base.entry.type_name() == version.content.type_name()
        }) {
            version.mode = base.entry.version.mode;
        }
        let mut entry = wanted
            .like
            .clone()
            .unwrap_or_else(|| Entry::new(wanted.path.clone(), version.clone(), self.now));
        if entry.version != version {
            (entry.version, entry.updated) = (version, self.now);
        }
        if !entry.is_directory() {
            entry.set(Flag::Parent, false);
        }
        Ok(Captured { base: self.surveyor.agree(entry.clone(), &found), entry, found })
    }
}

/// Tells a failure to read the user's file from a failure to store it.
struct Watched<'a> {
    file: &'a mut std::fs::File,
    failed: bool,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.file.read(buffer).inspect_err(|_| self.failed = true)
    }
}

impl Session<'_> {
    fn capturer(&self, held: bool) -> Capturer<'_> {
        Capturer {
            surveyor: self.surveyor(),
            batch: &*self.batch,
            workbench: held.then_some(&self.workbench),
            now: self.garden.now(),
        }
    }

    /// Reads one path onto the workbench. It is dated by its last edit, since it has waited for
    /// a checkpoint while the other side's version was recorded.
    pub(super) fn capture_edit(&mut self, like: &Entry) -> Result<Option<Captured>> {
        let captured = self.capturer(true).capture(&Wanted::like(like))?;
        let mut captured = self.report.or_note(&like.path, captured);
        if let Some(Captured { entry, found, .. }) = &mut captured {
            entry.updated = found
                .stat()
                .map_or(entry.updated, |stat| stat.modified_at().min(self.garden.now()));
        }
        Ok(captured)
    }

    /// Stores the paths as they are on disk, and tracks them so.
    pub(super) fn capture_all(&mut self, wanted: &[Wanted]) -> Result<()> {
        self.garden.progress(Progress::Stage { name: "reading", total: wanted.len() });
        let capturer = self.capturer(false);
        let results = parallel::map(wanted, parallel::FILES, |wanted| {
            capturer.surveyor.garden.progress(Progress::Advanced(1));
            capturer.capture(wanted)
        });
        drop(capturer);
        let mut folders = std::collections::BTreeSet::new();
        for (wanted, result) in wanted.iter().zip(results) {
            let Some(Captured { entry, base, .. }) = self.report.or_note(&wanted.path, result?)
            else {
                continue;
            };
            if self.manifest.entries.get(entry.path.as_str()).is_none()
                && !folders.contains(entry.path.split().0)
            {
                folders.extend(wanted.path.ancestors());
            }
            self.displace(&entry);
            self.manifest.track(entry);
            self.bases.set(base);
        }
        self.track_tight_parents(folders)
    }

    /// A file that is now where a folder was ends the entries beneath it.
    fn displace(&mut self, entry: &Entry) {
        if !entry.is_directory() {
            let beneath: Vec<ManifestPath> = self
                .manifest
                .entries
                .beneath(entry.path.as_str())
                .map(|inner| inner.path.clone())
                .collect();
            beneath.iter().for_each(|path| self.delete_entry(path));
        }
    }

    pub(super) fn delete_entry(&mut self, path: &ManifestPath) {
        self.manifest.delete(path, self.garden.now());
        self.bases.put(path.clone(), None);
    }

    /// Records the folders that are tighter than usual, so that `.ssh` comes back private. One
    /// that was tracked as a file has become a folder, which ends that entry.
    fn track_tight_parents<'p>(
        &mut self,
        folders: impl IntoIterator<Item = &'p str>,
    ) -> Result<()> {
        for folder in folders {
            let path: ManifestPath = folder.parse()?;
            match self.manifest.entries.get(folder) {
                Some(entry) if entry.is_directory() => continue,
                Some(_) => self.delete_entry(&path),
                None => {}
            }
            let place = path.on_disk(&self.garden.root);
            let Some(stat) = Stat::of_path(&place)
                .ok()
                .filter(|stat| stat.mode().withholds_from(Mode::FOLDER) && !path.is_absolute())
            else {
                continue;
            };
            let version = crate::manifest::Version {
                content: crate::manifest::Content::Directory,
                mode: stat.mode(),
            };
            let mut entry = Entry::new(path, version.clone(), self.garden.now());
            entry.set(Flag::Parent, true);
            self.manifest.track(entry.clone());
            self.bases.set(Base::new(entry, version, None));
        }
        Ok(())
    }

    /// Merges an edit on disk with the repository's change of the same path. The result is
    /// recorded if `record` is set, and always if the two conflict, so that the loser is kept.
    pub(super) fn reconcile(&mut self, difference: Difference, record: bool) -> Result<()> {
        let (theirs, Some(base)) = (difference.entry, difference.base) else { return Ok(()) };
        let Some(mine) = self.capture_edit(&base.entry)? else { return Ok(()) };
        let Outcome { entry, conflict } =
            merge_entry(Some(&base.entry), Some(&mine.entry), Some(&theirs), &self.workbench)?;
        let Some(mut merged) = entry else { return Ok(()) };
        let action = if conflict.is_some() { Action::Written } else { Action::Merged };
        let recorded = record || conflict.is_some();
        conflict.iter().for_each(|conflict| conflict.record_in(&mut self.manifest));
        if recorded && !merged.same_state(&theirs) {
            merged.updated = self.garden.now().max(merged.updated);
            self.manifest.track(merged.clone());
        }
        match (merged.version == mine.entry.version, recorded) {
            (true, true) => self.bases.set(Base { entry: merged, ..mine.base }),
            (true, false) => self.bases.set(Base::edited(theirs)),
            (false, true) => {
                self.plan_write(&merged, mine.found, Then::Agree(merged.clone()), action)
            }
            (false, false) => {
                self.plan_write(&merged, mine.found, Then::Base(Some(Base::edited(theirs))), action)
            }
        }
        Ok(())
    }
}
