//! Follows the line of first parents step by step, so that a daemon can show each file's history.

use std::{collections::HashMap, sync::Arc};

use super::Repository;
use crate::model::{Entry, ManifestPath, Result, RevisionId, RevisionInfo};

/// One revision on the line of first parents.
#[non_exhaustive]
pub struct Step {
    /// The revision.
    pub revision: Arc<RevisionInfo>,
    /// What it changed against the step before.
    pub changes: Vec<StepChange>,
    /// The versions that lost a conflict in it, and are kept beside those that stand.
    pub set_aside: Vec<Entry>,
}

/// What a step did to one path.
#[non_exhaustive]
pub struct StepChange {
    /// The path.
    pub path: ManifestPath,
    /// What is there now.
    pub entry: Option<Entry>,
    /// The revision that made the change: for a merge, the last on the merged side that did.
    pub origin: Arc<RevisionInfo>,
    /// Whether the merged side removed the path on the way, so that this is another file.
    pub is_replaced: bool,
    /// Where the file that is there now was before this step, if it has been renamed.
    pub from: Option<ManifestPath>,
}

impl Repository {
    /// The first parents from just after `since` up to `head`, oldest first. It is `None` if `since`
    /// is not on that line.
    pub fn line_since(
        &self,
        head: Option<RevisionId>,
        since: Option<RevisionId>,
    ) -> Result<Option<Vec<RevisionId>>> {
        let mut line = Vec::new();
        let mut at = head;
        while at != since {
            let Some(id) = at else { return Ok(None) };
            line.push(id);
            at = self.node(id)?.parents.first().copied();
        }
        line.reverse();
        Ok(Some(line))
    }

    /// What a stored revision says about itself.
    pub fn revision_info(&self, id: RevisionId) -> Result<RevisionInfo> {
        Ok(self.revision(id)?.info.clone())
    }

    /// A revision as a step of its line.
    pub fn step(&self, id: RevisionId) -> Result<Step> {
        let revision = self.revision(id)?;
        // For each path that the merged side touched: the last revision that did, and whether any
        // removed it.
        let mut merged: HashMap<ManifestPath, (Arc<RevisionInfo>, bool)> = HashMap::new();
        if let [first, _, ..] = revision.info.parents[..] {
            for side in self.revisions_since(Some(id), &[first])? {
                let side = self.revision(side)?;
                if side.info.parents.len() < 2 {
                    let delta = side.delta()?;
                    let origin = Arc::new(side.info.clone());
                    for entry in delta.put {
                        let was_removed =
                            merged.get(&entry.path).is_some_and(|(_, was_removed)| *was_removed);
                        merged.insert(entry.path, (origin.clone(), was_removed));
                    }
                    for path in delta.removed {
                        merged.insert(path, (origin.clone(), true));
                    }
                }
            }
        }
        let delta = revision.delta()?;
        let info = Arc::new(revision.info.clone());
        let renames = self.renames_since(Some(id), revision.first_parent().as_slice())?;
        let change = |(path, entry): (ManifestPath, Option<Entry>)| {
            let from = renames.former_of(&path).filter(|_| entry.is_some()).cloned();
            let (origin, is_replaced) = merged.remove(&path).unwrap_or((info.clone(), false));
            StepChange { path, entry, origin, is_replaced, from }
        };
        let set_aside = delta.set_aside().collect();
        let removed = delta.removed.into_iter().map(|path| (path, None));
        let put = delta.put.into_iter().map(|entry| (entry.path.clone(), Some(entry)));
        Ok(Step { changes: removed.chain(put).map(change).collect(), revision: info, set_aside })
    }
}
