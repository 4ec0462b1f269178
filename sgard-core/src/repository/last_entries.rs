//! The last entry that a path had before it left the manifest. Its labels still say whose file it
//! was, and its attributes come back if the deletion is taken back.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::{Mutex, PoisonError},
};

use super::Repository;
use crate::{
    model::{Entry, ManifestPath, Result, Revision, RevisionId, merge::with_attribute_changes},
    safeguard::Safeguard,
};

/// Answers for the paths that one head's manifest lacks.
pub(crate) struct LastEntries {
    pub(crate) head: Option<RevisionId>,
    search: Mutex<Search>,
}

impl LastEntries {
    pub(crate) fn new(repository: &Repository, head: Option<RevisionId>) -> Self {
        let search = Search {
            repository: repository.clone(),
            unread: head.map(|head| (u64::MAX, head)).into_iter().collect(),
            last: HashMap::new(),
            read_around: HashSet::new(),
            overtaken: HashMap::new(),
        };
        Self { head, search: Mutex::new(search) }
    }

    pub(crate) fn last_entry(&self, path: &ManifestPath) -> Result<Option<Entry>> {
        Ok(self.last_entries(path)?.pop())
    }

    /// The last entry comes last. If several sides removed the path at once, before it come the
    /// entries that result if another side wins where their attributes clash.
    pub(crate) fn last_entries(&self, path: &ManifestPath) -> Result<Vec<Entry>> {
        self.search.lock().unwrap_or_else(PoisonError::into_inner).find(path)
    }
}

/// Reads history from the head back, only as far as the paths that are asked for need.
struct Search {
    repository: Repository,
    /// The revisions to read next, by generation.
    unread: BTreeSet<(u64, RevisionId)>,
    /// Each path's last entry, with the revision that removed it.
    last: HashMap<ManifestPath, (Entry, RevisionId)>,
    /// The removals that all unread revisions come before, so that no concurrent one is unread.
    read_around: HashSet<RevisionId>,
    /// Entries that went on one side while the other side deleted the path too.
    overtaken: HashMap<ManifestPath, Vec<Overtaken>>,
}

struct Overtaken {
    entry: Entry,
    /// A revision that had the entry, and one of the other side that has the deletion.
    sides: [RevisionId; 2],
}

impl Search {
    fn find(&mut self, path: &ManifestPath) -> Result<Vec<Entry>> {
        while Safeguard::LastEntry.is_on() && !self.has_read_enough(path)? {
            let Some((_, id)) = self.unread.pop_last() else { break };
            let revision = self.repository.revision(id)?;
            for &parent in &revision.info.parents {
                self.unread.insert((self.repository.node(parent)?.generation, parent));
            }
            self.read(&revision)?;
        }
        let Some((mut last, _)) = self.last.get(path).cloned() else { return Ok(Vec::new()) };
        let mut entries = Vec::new();
        // What was set on another side holds too.
        for Overtaken { entry, sides: [kept, deleted] } in
            self.overtaken.get(path).into_iter().flatten()
        {
            let fork = self.repository.merge_bases(&[*kept], &[*deleted])?.first().copied();
            if let Some(base) = self.repository.manifest_or_empty(fork)?.entries.get(path.as_str())
            {
                entries.push(with_attribute_changes(base, entry, &last));
                last = with_attribute_changes(base, &last, entry);
            }
        }
        entries.push(last);
        Ok(entries)
    }

    /// Whether the path's removal is found, and any other that was made at the same time.
    fn has_read_enough(&mut self, path: &ManifestPath) -> Result<bool> {
        let Some(&(_, removal)) = self.last.get(path) else { return Ok(false) };
        if !self.read_around.contains(&removal) {
            for &(_, unread) in self.unread.iter().rev() {
                if !self.repository.descends(Some(removal), Some(unread))? {
                    return Ok(false);
                }
            }
            self.read_around.insert(removal);
        }
        Ok(true)
    }

    fn read(&mut self, revision: &Revision) -> Result<()> {
        let parents = &revision.info.parents;
        // A merge also drops what only its other side had, which its own changes do not show.
        if parents.len() < 2 && revision.delta()?.removed.is_empty() {
            return Ok(());
        }
        let after = self.repository.manifest_at(revision.id())?;
        let sides = parents.iter().map(|&id| Ok((id, self.repository.manifest_at(id)?)));
        let sides = sides.collect::<Result<Vec<_>>>()?;
        for (id, side) in &sides {
            for pair in side.entries.differences(&after.entries) {
                let (Some(gone), None) = pair else { continue };
                let path = gone.path.clone();
                let entry = gone.clone();
                let merged = sides.iter().find(|(_, other)| other.is_deleted(&path));
                let later = self.last.get(&path).map(|(_, removal)| *removal);
                match later.or(merged.map(|(deleted, _)| *deleted)) {
                    // The path was added again after this removal, so this entry is not its last.
                    Some(later)
                        if self.repository.descends(Some(later), Some(revision.id()))? => {}
                    Some(deleted) => {
                        let overtaken = Overtaken { entry, sides: [*id, deleted] };
                        self.overtaken.entry(path).or_default().push(overtaken);
                    }
                    None => {
                        self.last.insert(path, (entry, revision.id()));
                    }
                }
            }
        }
        Ok(())
    }
}
