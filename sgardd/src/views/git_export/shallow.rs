//! Which revisions a fetch gets, if the client's history is cut short or is to be.

use std::collections::HashSet;

use sgard_core::{Repository, Result, RevisionId};

/// What a client has, and how much it asks for.
pub(crate) struct Asked {
    pub(crate) wanted: RevisionId,
    pub(crate) held: Vec<RevisionId>,
    /// Those that it holds without their parents.
    pub(crate) shallow: HashSet<RevisionId>,
    pub(crate) depth: Option<usize>,
    /// Whether `depth` counts from `shallow`.
    pub(crate) is_relative: bool,
}

#[derive(Default)]
pub(crate) struct Selection {
    /// Parents first.
    pub(crate) revisions: Vec<RevisionId>,
    /// Those at which its history is now cut, and those at which it no longer is.
    pub(crate) shallow: Vec<RevisionId>,
    pub(crate) unshallow: Vec<RevisionId>,
}

/// Revisions that have been reached, and those among them whose parents were not followed.
#[derive(Default)]
struct Reached {
    all: HashSet<RevisionId>,
    edge: Vec<RevisionId>,
}

/// Goes back from `start` for at most `depth` generations, and never past one of `stops`.
fn reach(
    repository: &Repository,
    start: Vec<RevisionId>,
    depth: usize,
    stops: &HashSet<RevisionId>,
) -> Result<Reached> {
    let mut reached = Reached::default();
    let mut level = start;
    for generation in 1..=depth {
        for revision in std::mem::take(&mut level) {
            if !reached.all.insert(revision) {
                continue;
            }
            let parents = repository.revision_info(revision)?.parents;
            if generation < depth && !stops.contains(&revision) {
                level.extend(parents);
            } else if !parents.is_empty() {
                reached.edge.push(revision);
            }
        }
        if level.is_empty() {
            break;
        }
    }
    Ok(reached)
}

impl Asked {
    pub(crate) fn select(&self, repository: &Repository) -> Result<Selection> {
        if self.depth.is_none() && self.shallow.is_empty() {
            let revisions = repository.revisions_since(Some(self.wanted), &self.held)?;
            return Ok(Selection { revisions, ..Selection::default() });
        }
        let to_the_cuts = || reach(repository, vec![self.wanted], usize::MAX, &self.shallow);
        let wanted = match self.depth {
            None => to_the_cuts()?,
            Some(depth) if self.is_relative => {
                let known = to_the_cuts()?;
                let mut deeper =
                    reach(repository, known.edge, depth.saturating_add(1), &HashSet::new())?;
                deeper.all.extend(known.all);
                deeper
            }
            Some(depth) => reach(repository, vec![self.wanted], depth, &HashSet::new())?,
        };
        let start = self.held.iter().chain(&self.shallow).copied().collect();
        let held = reach(repository, start, usize::MAX, &self.shallow)?.all;
        let mut revisions = repository.revisions_since(Some(self.wanted), &[])?;
        revisions.retain(|revision| wanted.all.contains(revision) && !held.contains(revision));
        let is_whole_now = |it: &&RevisionId| wanted.all.contains(it) && !wanted.edge.contains(it);
        Ok(Selection {
            revisions,
            unshallow: self.shallow.iter().filter(is_whole_now).copied().collect(),
            shallow: wanted.edge.iter().filter(|it| !self.shallow.contains(it)).copied().collect(),
        })
    }
}
