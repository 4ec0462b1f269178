//! A repository seen as documents: each file's identity, versions, metadata and text. It is worked
//! out from history and kept in memory, so it can never disagree with a push, a purge or a restore.

mod ancestry;
mod facts;
mod frontmatter;
mod lineage;
mod markdown;
mod markings;
mod search;
mod stray_lines;
pub(crate) mod version;

use std::{
    collections::{BTreeMap, HashSet},
    ops::Bound,
    sync::Arc,
};

use sgard_core::{ManifestPath, Repository, Result, RevisionId, Step, StepChange, View};
use sha2::{Digest, Sha256};

use self::{
    facts::is_markdown_name,
    lineage::Lineages,
    markings::Markings,
    version::{Change, Origin, Version},
};
pub(crate) use self::{
    facts::{Facts, is_markdown},
    frontmatter::day_of,
    lineage::MOVED_FROM,
    markdown::{Links, as_it_is, render},
    search::Query,
};
use crate::{
    model::{DocumentPath, HostedId},
    policy::Visibility,
    storage::Records,
};

/// The trailer by which a revision says that a new file is an archived document come back.
pub(crate) const UNARCHIVED: &str = "unarchived";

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
    lineages: Lineages,
    /// For each path that has an open conflict, what the versions that lost allow.
    contested: BTreeMap<ManifestPath, Visibility>,
    /// The least visibility of any document that history holds.
    narrowest: Option<Visibility>,
}

type PusherOf<'a> = &'a dyn Fn(RevisionId) -> Result<Option<String>>;

impl DocumentIndex {
    /// This index as of another head. Only new revisions are read, unless history was rewritten.
    pub(crate) fn following(
        &self,
        repository: &Repository,
        head: &View,
        records: &Records,
        id: &HostedId,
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
        let identity = repository.id()?;
        let pusher_of = |revision| records.pusher(identity, revision);
        let line = HashSet::<_>::from_iter(line);
        for revision in repository.revisions_since(head.revision(), index.head.as_slice())? {
            let step = repository.step(revision)?;
            index.lineages.take(&step);
            if line.contains(&revision) {
                index.take(step, &pusher_of)?;
            }
        }
        index.head = head.revision();
        index.purges = head.purges();
        let mut markings = Markings::load(repository, records, id)?;
        index.read_new_versions(repository, &mut markings)?;
        index.settle_visibility(head, &mut markings)?;
        markings.save(records, id);
        Ok(index)
    }

    fn read_new_versions(
        &mut self,
        repository: &Repository,
        markings: &mut Markings,
    ) -> Result<()> {
        for document in self.by_path.values_mut().flatten().filter(|it| !it.facts.is_read) {
            let facts = Facts::for_index(repository, &document.latest, !document.is_archived())?;
            if let Some((blob, marking)) = document.latest.entry.blob().zip(facts.marking) {
                markings.note(blob, marking);
            }
            Arc::make_mut(document).facts = Arc::new(facts);
        }
        Ok(())
    }

    fn settle_visibility(&mut self, head: &View, markings: &mut Markings) -> Result<()> {
        self.lineages.settle(markings)?;
        self.contested.clear();
        for entry in head.set_aside() {
            let is_readable = !entry.is_encrypted() && is_markdown_name(entry.path().as_str());
            if let Some(blob) = entry.blob().filter(|_| is_readable) {
                let allowed = markings.of(blob, false)?.visibility;
                let known = self.contested.entry(entry.path().clone()).or_insert(allowed);
                *known = allowed.min(*known);
            }
        }
        let of_latest = self.all().map(|document| document.facts.own_visibility());
        let others = self.contested.values().copied().chain([self.lineages.narrowest()]);
        self.narrowest = of_latest.chain(others).min();
        Ok(())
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
            let lineage = self.lineages.find(step.revision.id, path.entry());
            let version = |change, entry| Version {
                change,
                path: path.clone(),
                entry,
                revision: step.revision.id,
                origin: origin.clone(),
                lineage,
            };
            let entry = entry.filter(|entry| entry.type_name() != "directory");
            let moved = moving.remove(&path);
            if let Some(present) = self
                .present(&path)
                .map(|document| document.latest.clone())
                .filter(|_| entry.is_none() || is_replaced || moved.is_some())
            {
                let archived = version(Change::Archived, present.entry);
                self.extend(&path, Version { lineage: present.lineage, ..archived });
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

    /// Against its first parent.
    pub(crate) fn paths_changed_by(&self, revision: RevisionId) -> &[ManifestPath] {
        self.lineages.paths_changed_by(revision)
    }

    /// The widest visibility that documents allow: the one at a path, or without one all of history.
    pub(crate) fn visibility(&self, path: Option<&DocumentPath>) -> Visibility {
        let at =
            |path| self.at(path).map(|document| self.visibility_of(document, &document.latest));
        path.map_or(self.narrowest, at).unwrap_or(Visibility::Public)
    }

    /// No version is more visible than its document is now.
    pub(crate) fn visibility_of(&self, document: &Document, version: &Version) -> Visibility {
        let of_lineage = |version: &Version| {
            version.lineage.map_or(Visibility::Private, |id| self.lineages.visibility(id))
        };
        let contested = self.contested.get(document.path().entry()).copied();
        let now = of_lineage(&document.latest).min(document.facts.own_visibility());
        of_lineage(version).min(now).min(contested.unwrap_or(Visibility::Public))
    }

    /// The visibility now of whichever document was at a path in a revision, wherever it has gone.
    pub(crate) fn visibility_at(
        &self,
        revision: Option<RevisionId>,
        path: &ManifestPath,
    ) -> Visibility {
        let Some(id) = revision.and_then(|revision| self.lineages.find(revision, path)) else {
            return Visibility::Public;
        };
        let is_contested = |path| {
            let there = self.head.and_then(|head| self.lineages.find(head, path));
            there.is_some_and(|there| self.lineages.is_same(there, id))
        };
        let contested = self.contested.iter().filter(|(path, _)| is_contested(path));
        contested.map(|(_, allowed)| *allowed).fold(self.lineages.visibility(id), Visibility::min)
    }
}
