//! A repository seen as documents: each file's identity, versions, metadata and text. It is worked
//! out from history and kept in memory, so it can never disagree with a push, a purge or a restore.

mod facts;
mod frontmatter;
mod markdown;
mod search;
pub(crate) mod version;

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use sgard_core::{Repository, Result, RevisionId, Step, StepChange, View};
use sha2::{Digest, Sha256};

use self::version::{Change, Origin, Version};
pub(crate) use self::{
    facts::{Facts, is_markdown},
    frontmatter::day_of,
    markdown::{Links, render},
    search::Query,
};
use crate::{model::DocumentPath, policy::Visibility};

/// Trailers by which a revision says that a new file continues an earlier document.
pub(crate) const MOVED_FROM: &str = "moved-from";
pub(crate) const UNARCHIVED: &str = "unarchived";

/// The text that one index keeps for searching. What does not fit is read at each search.
const TEXT_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub(crate) struct Document {
    pub(crate) id: String,
    pub(crate) latest: Version,
    /// Oldest first.
    earlier: Vec<Version>,
    pub(crate) facts: Arc<Facts>,
}

impl Document {
    pub(crate) fn path(&self) -> &DocumentPath {
        &self.latest.path
    }

    pub(crate) fn is_archived(&self) -> bool {
        self.latest.change == Change::Archived
    }

    fn advance(&mut self, version: Version) {
        let before = std::mem::replace(&mut self.latest, version);
        // An older daemon's move arrives as an archiving and then a new file. That archiving is no version.
        if self.latest.change != Change::Moved || before.change != Change::Archived {
            self.earlier.push(before);
        }
        self.facts = Arc::default();
    }

    /// Oldest first.
    pub(crate) fn versions(&self) -> impl DoubleEndedIterator<Item = &Version> {
        self.earlier.iter().chain([&self.latest])
    }

    pub(crate) fn first(&self) -> &Version {
        self.earlier.first().unwrap_or(&self.latest)
    }
}

/// Every document of a repository, as of one head.
#[derive(Clone, Default)]
pub(crate) struct DocumentIndex {
    pub(crate) head: Option<RevisionId>,
    purges: usize,
    /// At each path, every document that is there or ended there, the latest last.
    by_path: BTreeMap<DocumentPath, Vec<Arc<Document>>>,
    /// The least visibility of any document that history holds.
    narrowest: Option<Visibility>,
}

pub(crate) type PusherOf<'a> = &'a dyn Fn(RevisionId) -> Result<Option<String>>;

impl DocumentIndex {
    /// This index as of another head. Only new revisions are read, unless history was rewritten.
    pub(crate) fn following(
        &self,
        repository: &Repository,
        head: &View,
        pusher_of: PusherOf,
    ) -> Result<Self> {
        let since = repository
            .line_since(head.revision(), self.head)?
            .filter(|_| head.purges() == self.purges);
        let (mut index, line) = match since {
            Some(line) => (self.clone(), line),
            None => {
                (Self::default(), repository.line_since(head.revision(), None)?.unwrap_or_default())
            }
        };
        index.head = head.revision();
        index.purges = head.purges();
        for id in line {
            index.take(repository.step(id)?, pusher_of)?;
        }
        let mut room = TEXT_BYTES;
        for document in index.by_path.values_mut().flatten() {
            if !document.facts.is_read {
                let facts = Facts::read(repository, &document.latest)?;
                let keeps_text = !document.is_archived() && facts.text_bytes() <= room;
                Arc::make_mut(document).facts =
                    Arc::new(if keeps_text { facts } else { facts.without_text() });
            }
            room = room.saturating_sub(document.facts.text_bytes());
        }
        index.narrowest =
            index.all().filter_map(|document| document.facts.frontmatter.visibility).min();
        Ok(index)
    }

    /// Applies one revision's changes.
    fn take(&mut self, step: Step, pusher_of: PusherOf) -> Result<()> {
        let trailer = |name: &str| {
            step.revision.trailers.get(name).and_then(|path| path.parse::<DocumentPath>().ok())
        };
        // Consecutive changes with the same origin share one lookup of its pusher.
        let mut known: Option<Arc<Origin>> = None;
        // All leave before any arrives, since one may take another's place.
        let mut moving = self.take_out_renamed(&step.changes);
        for StepChange { path, entry, origin, is_replaced, .. } in step.changes {
            let Some(path) = DocumentPath::of_entry(&path) else { continue };
            let origin = match known.take().filter(|known| known.revision.id == origin.id) {
                Some(same) => same,
                None => Arc::new(Origin {
                    account: pusher_of(origin.id)?.unwrap_or_else(|| origin.author.clone()),
                    revision: origin,
                }),
            };
            known = Some(origin.clone());
            let version = |change, entry| Version {
                change,
                path: path.clone(),
                entry,
                revision: step.revision.id,
                origin: origin.clone(),
            };
            let entry = entry.filter(|entry| entry.type_name() != "directory");
            let moved = moving.remove(&path);
            if let Some(present) = self
                .present(&path)
                .map(|document| document.latest.entry.clone())
                .filter(|_| entry.is_none() || is_replaced || moved.is_some())
            {
                self.extend(&path, version(Change::Archived, present));
            }
            let Some(entry) = entry else { continue };
            let was_there = |path: &DocumentPath| {
                self.at(path).is_some_and(|last| {
                    last.is_archived() && last.latest.entry.blob() == entry.blob()
                })
            };
            if let Some(mut document) = moved {
                document.advance(version(Change::Moved, entry));
                self.by_path.entry(path).or_default().push(document.into());
            } else if self.present(&path).is_some() {
                self.extend(&path, version(Change::Edited, entry));
            } else if let Some(from) = trailer(MOVED_FROM).filter(was_there) {
                self.extend(&from, version(Change::Moved, entry));
            } else if trailer(UNARCHIVED).filter(was_there).as_ref() == Some(&path) {
                self.extend(&path, version(Change::Unarchived, entry));
            } else {
                let id =
                    hex::encode(&Sha256::digest(format!("{} {path}", origin.revision.id))[..12]);
                let document = Document {
                    id,
                    latest: version(Change::Created, entry),
                    earlier: Vec::new(),
                    facts: Arc::default(),
                };
                self.by_path.entry(path).or_default().push(document.into());
            }
        }
        Ok(())
    }

    /// Removes the documents that the changes rename, and returns them by their new paths.
    fn take_out_renamed(&mut self, changes: &[StepChange]) -> BTreeMap<DocumentPath, Document> {
        let take_out = |change: &StepChange| {
            let from = DocumentPath::of_entry(change.from.as_ref()?)?;
            let to = DocumentPath::of_entry(&change.path)?;
            change.entry.as_ref().filter(|entry| entry.type_name() != "directory")?;
            let document = self.by_path.get_mut(&from)?.pop_if(|last| !last.is_archived())?;
            Some((to, Arc::unwrap_or_clone(document)))
        };
        changes.iter().filter_map(take_out).collect()
    }

    /// Gives the latest document at a path its next version.
    fn extend(&mut self, at: &DocumentPath, version: Version) {
        let Some(mut document) =
            self.by_path.get_mut(at).and_then(Vec::pop).map(Arc::unwrap_or_clone)
        else {
            return;
        };
        document.advance(version);
        self.by_path.entry(document.path().clone()).or_default().push(document.into());
    }

    /// The document that is at a path, or that was archived there last.
    pub(crate) fn at(&self, path: &DocumentPath) -> Option<&Arc<Document>> {
        self.by_path.get(path)?.last()
    }

    pub(crate) fn present(&self, path: &DocumentPath) -> Option<&Arc<Document>> {
        self.at(path).filter(|document| !document.is_archived())
    }

    /// What `at` gives for each path, in order.
    pub(crate) fn beneath(
        &self,
        folder: Option<&DocumentPath>,
    ) -> impl Iterator<Item = &Arc<Document>> {
        let start = folder.map_or(Bound::Unbounded, Bound::Excluded);
        self.by_path
            .range((start, Bound::Unbounded))
            .take_while(move |(path, _)| {
                folder.is_none_or(|folder| path.as_str().starts_with(folder.as_str()))
            })
            .filter(move |(path, _)| folder.is_none_or(|folder| path.is_beneath(folder)))
            .filter_map(|(_, documents)| documents.last())
    }

    pub(crate) fn with_id(&self, id: &str) -> Option<&Arc<Document>> {
        self.all().find(|document| document.id == id)
    }

    fn all(&self) -> impl Iterator<Item = &Arc<Document>> {
        self.by_path.values().flatten()
    }

    /// The widest visibility that frontmatter allows: at one path, or without one for all of history.
    pub(crate) fn visibility(&self, path: Option<&DocumentPath>) -> Visibility {
        path.map_or(self.narrowest, |path| self.at(path)?.facts.frontmatter.visibility)
            .unwrap_or(Visibility::Public)
    }
}
