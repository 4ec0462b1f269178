//! The last entry that a path had before it left the manifest. Its labels still say whose file it
//! was, and its attributes come back if the deletion is taken back.

use std::collections::{BTreeSet, HashMap};

use super::Repository;
use crate::{Entry, ManifestPath, Result, RevisionId, revision::Revision, safeguard::Safeguard};

/// Reads history from the head back, only as far as the paths that are asked for need.
pub(crate) struct Departed {
    repository: Repository,
    pub(crate) head: Option<RevisionId>,
    /// The revisions to read next, by generation.
    unread: BTreeSet<(u64, RevisionId)>,
    last: HashMap<ManifestPath, Entry>,
}

impl Departed {
    pub(crate) fn new(repository: &Repository, head: Option<RevisionId>) -> Self {
        let unread = head.map(|head| (u64::MAX, head)).into_iter().collect();
        Self { repository: repository.clone(), head, unread, last: HashMap::new() }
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
        Ok(self.last.get(path).cloned())
    }

    fn read(&mut self, revision: &Revision) -> Result<()> {
        let parents = &revision.info.parents;
        // A merge also drops what only its other side had, which its own changes do not show.
        if parents.len() < 2 && revision.delta()?.removed.is_empty() {
            return Ok(());
        }
        let after = self.repository.manifest_at(revision.id())?;
        for &parent in parents {
            for pair in self.repository.manifest_at(parent)?.entries.differences(&after.entries) {
                if let (Some(gone), None) = pair {
                    self.last.entry(gone.path.clone()).or_insert_with(|| gone.clone());
                }
            }
        }
        Ok(())
    }
}
