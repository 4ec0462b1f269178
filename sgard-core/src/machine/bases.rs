//! For each path, the version that this machine last agreed with, and the stat that vouches for
//! the file still being so.
//!
//! The file is one full frame and then small ones, each a command's changes. So a checkpoint
//! appends a few bytes, and a frame torn by a crash is simply not there.

use std::{collections::BTreeMap, fs::OpenOptions, ops::Bound, path::PathBuf};

use super::{
    former::{Former, Line},
    state_folder::StateFolder,
};
use crate::{
    disk::{self, NewFile},
    model::{
        BlobId, Code, Entry, Flag, IoContext, ManifestPath, Put, Reader, Result, RevisionId,
        Version, malformed,
    },
    parallel,
    platform::Stat,
};

const START: &[u8] = b"sgard bases 1\n";
/// Records are stored in runs of this many, which can be decoded side by side.
const RUN: usize = 512;
/// With this many later frames, or more overrides, a save writes the file anew as one frame.
const COMPACT_AT: usize = 200;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Base {
    pub(crate) entry: Entry,
    /// What the entry looked like on disk, where that is not the entry's own version: on a file
    /// system without modes, or for an entry whose blob is not the file's content.
    pub(crate) shown: Option<Box<ShownOnDisk>>,
    /// While the file has this stat, it is untouched.
    pub(crate) stat: Option<Stat>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ShownOnDisk {
    pub(crate) version: Version,
    /// A digest of what a template was rendered with.
    pub(crate) inputs: u64,
    /// The mtime of an edit that could not be carried back into the template.
    pub(crate) drifted_at: i64,
}

impl Base {
    /// Agrees with an entry that the disk shows as `version`.
    pub(crate) fn new(entry: Entry, version: Version, stat: Option<Stat>) -> Self {
        let shown = (version != entry.version)
            .then(|| Box::new(ShownOnDisk { version, inputs: 0, drifted_at: 0 }));
        Self { entry, shown, stat }
    }

    /// Agrees with an entry, while the disk shows an edit of it.
    pub(crate) fn edited(entry: Entry) -> Self {
        Self { entry, shown: None, stat: None }
    }

    pub(crate) fn path(&self) -> &ManifestPath {
        &self.entry.path
    }

    pub(crate) fn version_on_disk(&self) -> &Version {
        self.shown.as_ref().map_or(&self.entry.version, |shown| &shown.version)
    }

    /// For this machine's JSON files. The stat would not hold for a file that is written anew.
    pub(crate) fn to_text(&self) -> String {
        let mut bytes = Vec::new();
        Self { stat: None, ..self.clone() }.encode(&mut bytes);
        hex::encode(bytes)
    }

    pub(crate) fn from_text(text: &str) -> Option<Self> {
        Self::decode(&mut Reader::new(&hex::decode(text).ok()?)).ok()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        self.entry.encode(out);
        // One bit for each optional part that follows.
        out.push(u8::from(self.shown.is_some()) | u8::from(self.stat.is_some()) << 1);
        if let Some(shown) = &self.shown {
            shown.version.encode(out);
            out.put_number(shown.inputs);
            out.put_signed(shown.drifted_at);
        }
        if let Some(stat) = &self.stat {
            stat.encode(out);
        }
    }

    fn decode(from: &mut Reader) -> Result<Self> {
        let entry = Entry::decode(from)?;
        let parts = from.byte()?;
        let shown = if parts & 1 != 0 {
            Some(Box::new(ShownOnDisk {
                version: Version::decode(from)?,
                inputs: from.number()?,
                drifted_at: from.signed()?,
            }))
        } else {
            None
        };
        let stat = if parts & 2 != 0 { Some(Stat::decode(from)?) } else { None };
        Ok(Self { entry, shown, stat })
    }
}

#[derive(Default)]
pub(crate) struct Bases {
    state_folder: StateFolder,
    path: PathBuf,
    /// The head when they were saved. They count only if the head still descends from it.
    pub(crate) head: Option<RevisionId>,
    pub(crate) manifest_file: Option<(Stat, BlobId)>,
    /// The first frame: sorted runs, none of them empty.
    runs: Vec<Vec<Base>>,
    /// The later frames and this command's changes, which override it.
    overrides: BTreeMap<ManifestPath, Option<Base>>,
    unsaved: Vec<ManifestPath>,
    /// The file as it was read, and whether a frame can be added to it.
    stat: Option<Stat>,
    appendable: bool,
    later_frames: usize,
    /// What is to be added to the record of former paths.
    newly_former: Vec<Line>,
}

impl Bases {
    /// Reads the file, and then decodes it while `meanwhile` runs with the stat and hash that
    /// manifest.yaml last had. A damaged file counts as none: every file that matches the
    /// repository gets its base back.
    pub(crate) fn load<T: Send>(
        state_folder: &StateFolder,
        meanwhile: impl FnOnce(Option<(Stat, BlobId)>) -> T + Send,
    ) -> Result<(Self, T)> {
        let path = state_folder.file("bases");
        let stat = Stat::of_path(&path).ok();
        let bytes = disk::read_if_present(&path, u64::MAX - 1)?.unwrap_or_default();
        let (frames, is_whole) =
            Frame::all_in(&bytes).map_err(|error| error.about(path.display()))?;
        let (head, manifest_file) =
            frames.last().map_or((None, None), |frame| (frame.head, frame.manifest_file));
        let mut bases = Self { state_folder: state_folder.clone(), path, stat, ..Self::default() };
        let (decoded, other) = parallel::both(
            bytes.len() > 200_000,
            || bases.apply_frames(&frames),
            || meanwhile(manifest_file),
        );
        if decoded.is_ok() {
            bases.head = head;
            bases.manifest_file = manifest_file;
            bases.appendable = is_whole;
        } else {
            bases.runs.clear();
            bases.overrides.clear();
        }
        // With no record of former paths, any path in history so far may have been tracked here.
        if !Former::file(state_folder).exists()
            && let Some(head) = bases.head
        {
            bases.mark_former_up_to(head);
        }
        Ok((bases, other))
    }

    /// The head that the bases were saved at, without decoding them.
    pub(crate) fn saved_head(state_folder: &StateFolder) -> Option<RevisionId> {
        let bytes = disk::read_if_present(&state_folder.file("bases"), u64::MAX - 1).ok()??;
        Frame::all_in(&bytes).ok()?.0.last()?.head
    }

    fn apply_frames(&mut self, frames: &[Frame]) -> Result<()> {
        let Some((first, later)) = frames.split_first() else { return Ok(()) };
        self.runs = first.bases()?;
        self.later_frames = later.len();
        for frame in later {
            for path in &frame.removed {
                self.overrides.insert(path.clone(), None);
            }
            for base in frame.bases()?.into_iter().flatten() {
                self.overrides.insert(base.path().clone(), Some(base));
            }
        }
        Ok(())
    }

    pub(crate) fn get(&self, path: &str) -> Option<&Base> {
        self.starting_at(path).next().filter(|base| base.path().as_str() == path)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Base> {
        self.starting_at("")
    }

    /// The bases in order, from `path` on.
    pub(crate) fn starting_at(&self, path: &str) -> impl Iterator<Item = &Base> + use<'_> {
        let before = |base: &Base| base.path().as_str() < path;
        let runs = &self.runs[self.runs.partition_point(|run| run.last().is_some_and(before))..];
        let (first, rest) =
            runs.split_first().map_or((&[][..], runs), |(first, rest)| (first, rest));
        let mut stored =
            first[first.partition_point(before)..].iter().chain(rest.iter().flatten()).peekable();
        let mut overrides =
            self.overrides.range::<str, _>((Bound::Included(path), Bound::Unbounded)).peekable();
        // Merges the two sorted lists. An override hides the stored base of its path, and one that
        // is `None` yields nothing in its place.
        std::iter::from_fn(move || {
            loop {
                let due = |(path, _): &(&ManifestPath, _)| {
                    stored.peek().is_none_or(|base| *path <= base.path())
                };
                let Some((path, base)) = overrides.next_if(due) else { return stored.next() };
                stored.next_if(|base| base.path() == path);
                if base.is_some() {
                    return base.as_ref();
                }
            }
        })
    }

    pub(crate) fn set(&mut self, base: Base) {
        self.put(base.path().clone(), Some(base));
    }

    pub(crate) fn put(&mut self, path: ManifestPath, base: Option<Base>) {
        if self.get(path.as_str()) != base.as_ref() {
            if base.is_none() {
                self.mark_former(path.clone());
            }
            self.unsaved.push(path.clone());
            self.overrides.insert(path, base);
        }
    }

    /// Unlocks the bases whose entries are not locked, so that a change of the file counts as an
    /// edit even if a lock arrives later. Says whether there were any.
    pub(crate) fn unlock<'e>(
        &mut self,
        entry_of: impl Fn(&ManifestPath) -> Option<&'e Entry>,
    ) -> bool {
        let is_open = |base: &&Base| {
            base.entry.is(Flag::Locked)
                && entry_of(base.path()).is_some_and(|entry| !entry.is(Flag::Locked))
        };
        let open: Vec<Base> = self.iter().filter(is_open).cloned().collect();
        let any = !open.is_empty();
        for mut base in open {
            base.entry.set(Flag::Locked, false);
            self.set(base);
        }
        any
    }

    pub(crate) fn mark_former(&mut self, path: ManifestPath) {
        self.newly_former.push(Line::Path(path));
    }

    pub(crate) fn mark_former_up_to(&mut self, revision: RevisionId) {
        self.newly_former.push(Line::UpTo(revision.to_string()));
    }

    /// What this machine has tracked and has no base for, here or in another repository of this root.
    pub(crate) fn former(&self) -> Result<Former> {
        let mut former = Former::load(&self.state_folder)?;
        former.add_lines(&self.newly_former);
        for other in self.state_folder.others_of_its_root()? {
            let (bases, ()) = Self::load(&other, |_| ())?;
            former.paths.extend(bases.iter().map(|base| base.path().clone()));
            former.paths.extend(Former::load(&other)?.paths);
        }
        Ok(former)
    }

    /// Has the next save write the file anew, so that no earlier frame keeps a hash that must go.
    pub(crate) fn compact(&mut self) {
        self.appendable = false;
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// Whether another command has saved since these were loaded.
    pub(crate) fn are_stale(&self) -> bool {
        Stat::of_path(&self.path).ok() != self.stat
    }

    /// The caller holds the state folder's lock.
    pub(crate) fn save(
        mut self,
        head: Option<RevisionId>,
        manifest_file: Option<(Stat, BlobId)>,
    ) -> Result<()> {
        // Before the bases, so that no crash leaves a path with neither.
        let mut former = Former::file(&self.state_folder);
        former.append(&self.newly_former)?;
        former.flush()?;
        if self.unsaved.is_empty()
            && self.head == head
            && manifest_file.is_none_or(|_| manifest_file == self.manifest_file)
        {
            return Ok(());
        }
        if !self.appendable || self.later_frames >= COMPACT_AT || self.overrides.len() > COMPACT_AT
        {
            let mut bytes = START.to_vec();
            Frame::encode(head, manifest_file, &self.iter().collect::<Vec<_>>(), &[], &mut bytes);
            return disk::write_private(&self.path, &bytes);
        }
        self.unsaved.sort();
        self.unsaved.dedup();
        let kept: Vec<&Base> =
            self.unsaved.iter().filter_map(|path| self.get(path.as_str())).collect();
        let removed: Vec<&ManifestPath> =
            self.unsaved.iter().filter(|path| self.get(path.as_str()).is_none()).collect();
        let mut bytes = Vec::new();
        Frame::encode(head, manifest_file, &kept, &removed, &mut bytes);
        let file = OpenOptions::new().append(true).open(&self.path).doing("write", &self.path)?;
        let mut file = NewFile { file, path: self.path.clone() };
        file.write(&bytes)?;
        file.sync()
    }
}

/// A frame whose checksum holds, with its runs not yet decoded.
struct Frame<'a> {
    head: Option<RevisionId>,
    manifest_file: Option<(Stat, BlobId)>,
    removed: Vec<ManifestPath>,
    runs: Vec<&'a [u8]>,
}

impl<'a> Frame<'a> {
    fn encode(
        head: Option<RevisionId>,
        manifest_file: Option<(Stat, BlobId)>,
        bases: &[&Base],
        removed: &[&ManifestPath],
        out: &mut Vec<u8>,
    ) {
        let mut body = vec![head.is_some().into()];
        if let Some(head) = head {
            body.extend(head.0);
        }
        body.push(manifest_file.is_some().into());
        if let Some((stat, hash)) = manifest_file {
            stat.encode(&mut body);
            body.extend(hash.0);
        }
        body.put_count(removed.len());
        for path in removed {
            body.put_text(path.as_str());
        }
        body.put_count(bases.len().div_ceil(RUN));
        let mut bytes = Vec::new();
        for run in bases.chunks(RUN) {
            bytes.clear();
            for base in run {
                base.encode(&mut bytes);
            }
            body.put_bytes(&bytes);
        }
        Self::wrap(&body, out);
    }

    fn wrap(body: &[u8], out: &mut Vec<u8>) {
        out.put_bytes(body);
        out.extend(crc32fast::hash(body).to_le_bytes());
    }

    /// The frames up to the first that is torn, and whether none is. A garbled file has none, since
    /// bases can be lost; only a later format is an error.
    fn all_in(bytes: &'a [u8]) -> Result<(Vec<Self>, bool)> {
        let mut from = match Reader::open(bytes, "bases") {
            Err(error) if error.code() == Code::Unsupported => return Err(error),
            opened => opened.unwrap_or(Reader::new(&[])),
        };
        let mut frames = Vec::new();
        while let Ok(frame) = Self::read(&mut from) {
            frames.push(frame);
            if from.rest().is_empty() {
                return Ok((frames, true));
            }
        }
        Ok((frames, false))
    }

    fn read(from: &mut Reader<'a>) -> Result<Self> {
        let body = from.bytes()?;
        if from.array()? != crc32fast::hash(body).to_le_bytes() {
            return Err(malformed("a frame is torn"));
        }
        let from = &mut Reader::new(body);
        let head = if from.flag()? { Some(RevisionId(from.hash()?)) } else { None };
        let manifest_file =
            if from.flag()? { Some((Stat::decode(from)?, BlobId(from.hash()?))) } else { None };
        let removed = (0..from.count()?).map(|_| from.text()?.parse()).collect::<Result<_>>()?;
        let runs = (0..from.count()?).map(|_| from.bytes()).collect::<Result<Vec<_>>>()?;
        Ok(Self { head, manifest_file, removed, runs })
    }

    fn bases(&self) -> Result<Vec<Vec<Base>>> {
        let runs = parallel::map(&self.runs, 4, |bytes| {
            let mut from = Reader::new(bytes);
            let mut run = Vec::with_capacity(RUN.min(bytes.len() / 32));
            // Always decode one base, so that an empty run is an error.
            while run.is_empty() || !from.rest().is_empty() {
                run.push(Base::decode(&mut from)?);
            }
            Ok(run)
        });
        runs.into_iter().collect()
    }
}

#[cfg(any(test, feature = "testing"))]
impl Bases {
    /// How many bases a file with these bytes gives.
    pub(crate) fn count_in(bytes: &[u8]) -> usize {
        let mut bases = Self::default();
        match Frame::all_in(bytes).and_then(|(frames, _)| bases.apply_frames(&frames)) {
            Ok(()) => {
                bases.iter().inspect(|base| drop(bases.get(base.path().as_str()).cloned())).count()
            }
            Err(_) => 0,
        }
    }

    pub(crate) fn file_of_one_frame(body: &[u8]) -> Vec<u8> {
        let mut bytes = START.to_vec();
        Frame::wrap(body, &mut bytes);
        bytes
    }
}
