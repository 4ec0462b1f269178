//! Which versions are of one document, and who may therefore see them.
//!
//! It follows every revision, on both sides of each merge, since a clone and a proposal's base reach
//! them all. A version that narrows its document does so until a clear edit follows from it. A
//! move, a merge, a deletion and a version that cannot be read are no such edit.
//!
//! A new file with another's very content may be half of a move that took two revisions, or may be
//! chance. So the two stay apart, and each can only narrow the other.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use sgard_core::{BlobId, Entry, ManifestPath, Result, RevisionId, Step, StepChange};
use sha2::{Digest, Sha256};

use super::{
    ancestry::{Ancestry, Turn},
    facts::is_markdown_name,
    markings::Markings,
    version::LineageId,
};
use crate::policy::Visibility;

/// The trailer by which an older daemon's revision says that a new file was moved from a path.
pub(crate) const MOVED_FROM: &str = "moved-from";

/// How many of the documents that were last at a path can come back there.
const REMEMBERED_AT_A_PATH: usize = 64;

#[derive(Clone, Default)]
pub(super) struct Lineages {
    ancestry: Ancestry,
    paths: HashMap<ManifestPath, PathHistory>,
    changed: HashMap<RevisionId, Arc<[ManifestPath]>>,
    lineages: Vec<Lineage>,
    /// The document that last had each content.
    holders: HashMap<BlobId, LineageId>,
    copies: Vec<Duplicate>,
    /// Those whose visibility must be worked out again.
    unsettled: BTreeSet<LineageId>,
}

#[derive(Clone, Default)]
struct PathHistory {
    /// Each revision that changed it against its first parent, with what it left there.
    changes: Vec<(Turn, Option<Occupant>)>,
    /// The documents that have been there, the latest last.
    visitors: Vec<LineageId>,
    /// The contents that have lost a conflict there.
    set_aside: HashSet<BlobId>,
}

#[derive(Clone, Copy)]
struct Occupant {
    lineage: LineageId,
    /// `None` for a symbolic link.
    blob: Option<BlobId>,
}

/// One document.
#[derive(Clone)]
struct Lineage {
    /// Set once it has turned out to be the same document as another, which then has its versions.
    joined_to: Option<LineageId>,
    /// Oldest first.
    versions: Vec<Sighting>,
    /// The path and the blob of the latest.
    last: (ManifestPath, Option<BlobId>),
    /// Other files have no frontmatter, but a Markdown file that is renamed stays what it was.
    was_markdown: bool,
    is_deleted: bool,
    has_clear_edit: bool,
    /// Whether it is narrowed, and nothing of it is left to read.
    is_purged: bool,
    /// By its own versions alone.
    own_visibility: Visibility,
    visibility: Visibility,
}

/// A document that began with the content of another.
#[derive(Clone, Copy)]
struct Duplicate {
    copy: LineageId,
    original: LineageId,
    blob: BlobId,
}

#[derive(Clone, Copy)]
struct Sighting {
    turn: Turn,
    /// `None` if it is encrypted, or a symbolic link.
    readable: Option<BlobId>,
    /// Whether someone gave it this content, with the version before in front of them.
    is_edit: bool,
}

impl Lineages {
    /// Takes in one revision, after its parents.
    pub(super) fn take(&mut self, step: &Step) {
        let turn = self.ancestry.add(&step.revision);
        let parents = self.ancestry.parents(turn).to_vec();
        let changed = step.changes.iter().map(|change| change.path.clone());
        self.changed.insert(step.revision.id, changed.collect());
        let is_file = |entry: &&Entry| entry.type_name() != "directory";
        for StepChange { path, .. } in step.changes.iter().filter(|change| change.entry.is_none()) {
            if let Some(gone) = parents.first().and_then(|&parent| self.at(parent, path)) {
                self.get_mut(gone.lineage).is_deleted = true;
            }
        }
        let moved_from = step.revision.trailers.get(MOVED_FROM).and_then(|path| path.parse().ok());
        let contested: BTreeSet<&ManifestPath> = step.set_aside.iter().map(Entry::path).collect();
        for change in &step.changes {
            let occupant = change.entry.as_ref().filter(is_file).map(|entry| {
                let before = self.predecessors(&parents, change, entry.blob());
                let mut kin = self.ended_with(&change.path, entry.blob());
                let is_new_content =
                    parents.len() < 2 && before.iter().all(|it| it.blob != entry.blob());
                // Taking the other side of a conflict may put another document here, and is no edit.
                let has_lost = self
                    .paths
                    .get(&change.path)
                    .zip(entry.blob())
                    .is_some_and(|(history, blob)| history.set_aside.contains(&blob));
                if !is_new_content || kin.is_empty() {
                    kin.extend(before.iter().map(|it| it.lineage));
                }
                if before.is_empty() {
                    kin.extend(
                        moved_from.iter().flat_map(|from| self.ended_with(from, entry.blob())),
                    );
                }
                let is_edit = is_new_content && !has_lost && !contested.contains(&change.path);
                Occupant {
                    lineage: self.add_version(&kin, turn, entry, is_edit),
                    blob: entry.blob(),
                }
            });
            self.paths.entry(change.path.clone()).or_default().changes.push((turn, occupant));
        }
        // Most versions that lose a conflict are some revision's. One that is not lost on a disk.
        for entry in &step.set_aside {
            self.paths.entry(entry.path().clone()).or_default().set_aside.extend(entry.blob());
            if self.ended_with(entry.path(), entry.blob()).is_empty() {
                let kin = Vec::from_iter(self.at(turn, entry.path()).map(|it| it.lineage));
                self.add_version(&kin, turn, entry, false);
            }
        }
    }

    /// What a changed file was made from. If a merge took one side's content whole, the other side
    /// had no part in it, and may be another document.
    fn predecessors(
        &self,
        parents: &[Turn],
        change: &StepChange,
        blob: Option<BlobId>,
    ) -> Vec<Occupant> {
        let in_parent = |(number, &parent): (usize, &Turn)| {
            self.at(parent, change.from.as_ref().filter(|_| number == 0).unwrap_or(&change.path))
        };
        let mut found: Vec<Occupant> = parents.iter().enumerate().filter_map(in_parent).collect();
        if found.iter().any(|it| it.blob == blob) {
            found.retain(|it| it.blob == blob);
        }
        found
    }

    /// The documents whose latest version is this very content at this path. Whatever brings that
    /// back, such as an unarchiving, a revert or a second machine, continues them.
    fn ended_with(&self, path: &ManifestPath, blob: Option<BlobId>) -> Vec<LineageId> {
        let visitors = self.paths.get(path).into_iter().flat_map(|history| &history.visitors);
        let is_same = |id: &LineageId| {
            let (last_path, last_blob) = &self.get(*id).last;
            blob.is_some() && *last_blob == blob && last_path == path
        };
        visitors.copied().filter(is_same).collect()
    }

    /// Adds a version to the documents of `kin`, which become one, or else to a new document.
    fn add_version(
        &mut self,
        kin: &[LineageId],
        turn: Turn,
        entry: &Entry,
        is_edit: bool,
    ) -> LineageId {
        let last = (entry.path().clone(), entry.blob());
        let id = kin.iter().copied().reduce(|one, other| self.join(one, other));
        let id = id.map(|id| self.root(id)).unwrap_or_else(|| self.begin(entry));
        self.holders.extend(entry.blob().map(|blob| (blob, id)));
        let lineage = self.get_mut(id);
        lineage.is_deleted = false;
        let readable = entry.blob().filter(|_| !entry.is_encrypted());
        lineage.versions.push(Sighting { turn, readable, is_edit });
        lineage.was_markdown |= is_markdown_name(entry.path().as_str());
        lineage.last = last;
        let visitors = &mut self.paths.entry(entry.path().clone()).or_default().visitors;
        visitors.retain(|&visitor| visitor != id);
        if visitors.len() == REMEMBERED_AT_A_PATH {
            visitors.remove(0);
        }
        visitors.push(id);
        self.unsettled.insert(id);
        id
    }

    fn begin(&mut self, entry: &Entry) -> LineageId {
        let copy = LineageId(self.lineages.len() as u32);
        let duplicate = entry
            .blob()
            .and_then(|blob| Some(Duplicate { copy, original: *self.holders.get(&blob)?, blob }))
            // Empty files are alike by chance alone.
            .filter(|it| it.blob.as_bytes()[..] != Sha256::digest([])[..]);
        self.copies.extend(duplicate);
        self.lineages.push(Lineage {
            joined_to: None,
            versions: Vec::new(),
            last: (entry.path().clone(), entry.blob()),
            was_markdown: duplicate.is_some_and(|it| self.get(it.original).was_markdown),
            is_deleted: false,
            has_clear_edit: false,
            is_purged: false,
            own_visibility: Visibility::Private,
            visibility: Visibility::Private,
        });
        copy
    }

    fn join(&mut self, one: LineageId, other: LineageId) -> LineageId {
        let mut both = [self.root(one), self.root(other)];
        // The smaller joins the larger, which keeps the way to a root short.
        both.sort_by_key(|&id| self.get(id).versions.len());
        let [small, large] = both;
        if small != large {
            let joining = &mut self.lineages[small.0 as usize];
            joining.joined_to = Some(large);
            let (versions, was_markdown) =
                (std::mem::take(&mut joining.versions), joining.was_markdown);
            let joined = &mut self.lineages[large.0 as usize];
            joined.versions.extend(versions);
            joined.versions.sort_by_key(|version| version.turn);
            joined.was_markdown |= was_markdown;
        }
        large
    }

    fn root(&self, mut id: LineageId) -> LineageId {
        while let Some(next) = self.lineages[id.0 as usize].joined_to {
            id = next;
        }
        id
    }

    fn get(&self, id: LineageId) -> &Lineage {
        &self.lineages[self.root(id).0 as usize]
    }

    fn get_mut(&mut self, id: LineageId) -> &mut Lineage {
        let root = self.root(id);
        &mut self.lineages[root.0 as usize]
    }

    fn at(&self, turn: Turn, path: &ManifestPath) -> Option<Occupant> {
        let changes = &self.paths.get(path)?.changes;
        let so_far = &changes[..changes.partition_point(|(change, _)| *change <= turn)];
        so_far.iter().rfind(|(change, _)| self.ancestry.is_on_line(*change, turn))?.1
    }

    /// The document that was at a path in a revision.
    pub(super) fn find(&self, revision: RevisionId, path: &ManifestPath) -> Option<LineageId> {
        Some(self.at(self.ancestry.turn_of(revision)?, path)?.lineage)
    }

    pub(super) fn paths_changed_by(&self, revision: RevisionId) -> &[ManifestPath] {
        self.changed.get(&revision).map_or(&[], |paths| paths)
    }

    /// Works out the visibility of the documents that have new versions.
    pub(super) fn settle(&mut self, markings: &mut Markings) -> Result<()> {
        for id in std::mem::take(&mut self.unsettled) {
            let worked_out = self.work_out(self.get(id), markings)?;
            let blobs = self.get(id).versions.iter().filter_map(|version| version.readable);
            let is_purged = worked_out.0 < Visibility::Public && markings.are_all_purged(blobs)?;
            let lineage = self.get_mut(id);
            (lineage.own_visibility, lineage.has_clear_edit) = worked_out;
            lineage.is_purged = is_purged;
        }
        self.narrow_duplicates();
        Ok(())
    }

    /// A copy that has never said anything is as its original. An original that was then deleted may
    /// have moved, and is as its copy.
    fn narrow_duplicates(&mut self) {
        for lineage in &mut self.lineages {
            lineage.visibility = lineage.own_visibility;
        }
        let copies = std::mem::take(&mut self.copies);
        for &Duplicate { copy, original, .. } in &copies {
            if !self.get(copy).has_clear_edit {
                self.get_mut(copy).visibility =
                    self.visibility(copy).min(self.visibility(original));
            }
        }
        for &Duplicate { copy, original, blob } in copies.iter().rev() {
            if self.get(original).is_deleted && self.get(original).last.1 == Some(blob) {
                self.get_mut(original).visibility =
                    self.visibility(copy).min(self.visibility(original));
            }
        }
        self.copies = copies;
    }

    /// Its own visibility, and whether it has a clear edit. It reads from the latest version back, and so
    /// mostly reads no other.
    fn work_out(&self, lineage: &Lineage, markings: &mut Markings) -> Result<(Visibility, bool)> {
        let mut visibility = Visibility::Public;
        if !lineage.was_markdown {
            return Ok((visibility, false));
        }
        let mut blobs = lineage.versions.iter().filter_map(|version| version.readable);
        let was_narrowed = blobs.any(|blob| markings.is_remembered(blob));
        let mut clear_edits = Vec::new();
        for version in lineage.versions.iter().rev() {
            let Some(blob) = version.readable else { continue };
            if clear_edits.iter().any(|&edit| self.ancestry.follows(edit, version.turn)) {
                continue;
            }
            let marking = markings.of(blob, was_narrowed)?;
            visibility = visibility.min(marking.visibility);
            if marking.is_clear && version.is_edit {
                clear_edits.push(version.turn);
            }
        }
        Ok((visibility, !clear_edits.is_empty()))
    }

    pub(super) fn visibility(&self, id: LineageId) -> Visibility {
        self.get(id).visibility
    }

    /// The least visibility of any document that history holds.
    pub(super) fn narrowest(&self) -> Visibility {
        let documents = self
            .lineages
            .iter()
            .filter(|it| it.joined_to.is_none() && !(it.is_deleted && it.is_purged));
        documents.map(|lineage| lineage.visibility).min().unwrap_or(Visibility::Public)
    }

    pub(super) fn is_same(&self, one: LineageId, other: LineageId) -> bool {
        self.root(one) == self.root(other)
    }
}
