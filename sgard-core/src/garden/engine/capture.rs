//! Takes what is on disk into the repository.

use super::{
    file_reader::{Captured, Reading},
    pass::Pass,
    session::Session,
    write_plan::Then,
};
use crate::{
    context::Progress,
    disk::Stat,
    machine::{Base, Shown},
    model::{
        Action, BlobId, Code, Conflict, Content, Entry, Flag, ManifestPath, Mode, Result,
        Timestamp, Version,
    },
    parallel,
};

/// A path to read, and the entry whose attributes it is to have.
pub(crate) struct Wanted {
    pub(crate) path: ManifestPath,
    pub(super) like: Option<Entry>,
    /// What the file is an edit of, if it has no base any more.
    pub(super) base: Option<Base>,
    pub(crate) displaces_a_folder: bool,
}

impl Wanted {
    pub(super) fn new(path: ManifestPath) -> Self {
        Self { path, like: None, base: None, displaces_a_folder: false }
    }

    pub(crate) fn like(entry: &Entry) -> Self {
        Self { like: Some(entry.clone()), ..Self::new(entry.path.clone()) }
    }

    /// An entry for the path with no attributes, and no content yet.
    pub(super) fn blank(&self, now: Timestamp) -> Entry {
        let nothing = Content::File(BlobId([0; 32]));
        Entry::new(self.path.clone(), Version { content: nothing, mode: Mode::FILE }, now)
    }
}

impl Session<'_> {
    fn capturer(&self, holding: bool) -> Reading<'_> {
        Reading {
            surveyor: self.surveyor(),
            batch: &*self.batch,
            traits: &self.traits,
            holding,
            now: self.garden.now(),
        }
    }

    /// Notes why a path was not captured. If its template would not take the edit, the base says
    /// so from now on, for `status`.
    fn captured(&mut self, path: &ManifestPath, result: Result<Captured>) -> Option<Captured> {
        if result.as_ref().is_err_and(|error| error.code() == Code::Skipped)
            && let Some(mut base) =
                self.bases.get(path.as_str()).filter(|base| base.entry.is(Flag::Template)).cloned()
            && let (Some(shown), Ok(stat)) =
                (&mut base.shown, Stat::of_path(&path.on_disk(&self.garden.root)))
        {
            shown.drifted_at = stat.modified;
            self.bases.set(base);
        }
        self.report.or_note(path, result)
    }

    /// Reads one path onto the workbench, to be merged. It is dated by its last edit if it has
    /// waited for a checkpoint while the other side's version was recorded. A sync, and an `add`
    /// that settles a diverged file, date it as they date all that they record.
    pub(super) fn capture_edit(
        &mut self,
        wanted: &Wanted,
        pass: &Pass,
    ) -> Result<Option<Captured>> {
        let captured = self.capturer(true).capture(wanted)?;
        let mut captured = self.captured(&wanted.path, captured);
        let settles = pass.takes_the_disk() && self.bases.get(wanted.path.as_str()).is_none();
        if let Some(Captured { entry, found, .. }) = &mut captured
            && let Some(stat) = found.stat().filter(|_| !pass.is_sync && !settles)
        {
            entry.updated = stat.modified_at().min(self.garden.now());
        }
        Ok(captured)
    }

    /// Stores the paths as they are on disk, and tracks them so.
    pub(crate) fn capture_all(&mut self, wanted: &[Wanted]) -> Result<()> {
        self.garden.progress(Progress::Stage { name: "reading", total: wanted.len() });
        self.hold_moved_secrets(wanted.iter().map(|it| &it.path));
        let capturer = self.capturer(false);
        // Secrets first, so that a copy of one is known for that in the same command.
        let (mut wanted, plain): (Vec<&Wanted>, Vec<&Wanted>) =
            wanted.iter().partition(|wanted| capturer.shape(wanted).is_opaque());
        let capture = |wanted: &&Wanted| {
            capturer.surveyor.garden.progress(Progress::Advanced(1));
            capturer.capture(wanted)
        };
        let mut results = parallel::map(&wanted, parallel::FILES, capture);
        results.extend(parallel::map(&plain, parallel::FILES, capture));
        wanted.extend(plain);
        drop(capturer);
        let mut folders = std::collections::BTreeSet::new();
        for (wanted, result) in wanted.iter().zip(results) {
            let Some(Captured { entry, base, found }) = self.captured(&wanted.path, result?) else {
                continue;
            };
            if self.manifest.entries.get(entry.path.as_str()).is_none()
                && !folders.contains(entry.path.split().0)
            {
                folders.extend(wanted.path.ancestors());
            }
            self.displace(&entry);
            self.manifest.track(entry.clone());
            if entry.is(Flag::Template)
                && wanted.like.as_ref().is_none_or(|like| !like.is(Flag::Template))
            {
                // The file was the source, and its output now takes its place.
                self.bases.set(Base {
                    shown: base.shown.map(|shown| Shown { inputs: 0, ..*shown }.into()),
                    ..base
                });
                self.plan_write(&entry, found, Then::Agree(entry.clone()), Action::Written);
            } else {
                self.bases.set(base);
            }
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
            beneath.iter().for_each(|path| self.end_in_the_way(path));
        }
    }

    /// A version that this machine never had is another's edit, and is kept as a conflict. So is a
    /// template, whose file showed only this machine's lines.
    fn end_in_the_way(&mut self, path: &ManifestPath) {
        let base = self.bases.get(path.as_str());
        let unseen = |entry: &&Entry| {
            let never_had_it = base.is_none_or(|base| base.entry.version != entry.version);
            entry.is(Flag::Template) || (never_had_it && !entry.is_directory())
        };
        if let Some(entry) = self.manifest.entries.get(path.as_str()).filter(unseen).cloned() {
            Conflict::new(entry, "a file and a folder took each other's place")
                .record_in(&mut self.manifest);
        }
        self.delete_entry(path);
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
                Some(_) => self.end_in_the_way(&path),
                None => {}
            }
            let place = path.on_disk(&self.garden.root);
            let Some(stat) = Stat::of_path(&place)
                .ok()
                .filter(|stat| stat.mode().withholds_from(Mode::FOLDER) && !path.is_absolute())
            else {
                continue;
            };
            let version = Version { content: Content::Directory, mode: stat.mode() };
            let mut entry = Entry::new(path, version.clone(), self.garden.now());
            entry.set(Flag::Parent, true);
            self.manifest.track(entry.clone());
            self.bases.set(Base::new(entry, version, None));
        }
        Ok(())
    }
}
