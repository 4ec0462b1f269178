//! The last entry that a path had before it left the manifest. Its labels still say whose file it
//! was, and its attributes come back if the deletion is taken back.

use std::collections::{BTreeSet, HashMap};

use super::Repository;
use crate::{
    Entry, ManifestPath, Result, RevisionId, merge::with_attribute_changes, revision::Revision,
    safeguard::Safeguard,
};

/// Reads history from the head back, only as far as the paths that are asked for need.
pub(crate) struct Departed {
    repository: Repository,
    pub(crate) head: Option<RevisionId>,
    /// The revisions to read next, by generation.
    unread: BTreeSet<(u64, RevisionId)>,
    last: HashMap<ManifestPath, Entry>,
    /// Entries that a merge dropped for its other side's deletion, which has yet to be read.
    overtaken: HashMap<ManifestPath, Vec<Overtaken>>,
}

struct Overtaken {
    entry: Entry,
    /// The merge's parents: the one that had the entry, and the one that had deleted it.
    sides: [RevisionId; 2],
}

impl Departed {
    pub(crate) fn new(repository: &Repository, head: Option<RevisionId>) -> Self {
        let unread = head.map(|head| (u64::MAX, head)).into_iter().collect();
        let (last, overtaken) = Default::default();
        Self { repository: repository.clone(), head, unread, last, overtaken }
    }

    /// For a path that the head's manifest lacks.
    pub(crate) fn last_entry(&mut self, path: &ManifestPath) -> Result<Option<Entry>> {
        while !self.last.contains_key(path) && Safeguard::LastEntry.is_on() {
            let Some((_, id)) = self.unread.pop_last() else { break };
            let revision = self.repository.revision(id)?;
            for &parent in &revision.info.parents {
                self.unread.insert((self.repository.node(parent)?.generation, parent));
            }
            self.read(&revision)?;
        }
        let Some(mut last) = self.last.get(path).cloned() else { return Ok(None) };
        // What was set on the side that did not delete it holds too.
        for Overtaken { entry, sides: [kept, deleted] } in
            self.overtaken.get(path).into_iter().flatten()
        {
            let fork = self.repository.merge_bases(&[*kept], &[*deleted])?.first().copied();
            if let Some(base) = self.repository.manifest_or_empty(fork)?.entries.get(path.as_str())
            {
                last = with_attribute_changes(base, &last, entry);
            }
        }
        Ok(Some(last))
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
                if self.last.contains_key(&gone.path) {
                    continue;
                }
                let (path, entry) = (gone.path.clone(), gone.clone());
                match sides.iter().find(|(_, other)| other.is_deleted(&path)) {
                    Some(&(deleted, _)) => {
                        let overtaken = Overtaken { entry, sides: [*id, deleted] };
                        self.overtaken.entry(path).or_default().push(overtaken);
                    }
                    None => drop(self.last.insert(path, entry)),
                }
            }
        }
        Ok(())
    }
}
