//! Follows renames through history: forwards to a file's present name, and back to its former ones.

use std::collections::BTreeMap;

use super::Repository;
use crate::model::{ManifestPath, Renames, Result, RevisionId, Scope};

impl Repository {
    /// What the revisions that lead to `head` have renamed, apart from those that `known` has.
    pub(crate) fn renames_since(
        &self,
        head: Option<RevisionId>,
        known: &[RevisionId],
    ) -> Result<Renames> {
        self.renames_after(Renames::default(), head, known)
    }

    /// The same, on top of some earlier renames.
    pub(crate) fn renames_after(
        &self,
        mut renames: Renames,
        head: Option<RevisionId>,
        known: &[RevisionId],
    ) -> Result<Renames> {
        for id in self.revisions_since(head, known)? {
            let revision = self.revision(id)?;
            // A merge only repeats what its other side did.
            if revision.info.parents.len() < 2 {
                renames.follow(&revision.delta()?);
            }
        }
        Ok(renames)
    }

    /// The names that the files in `scope` have had in the history of `head`.
    pub(crate) fn former_names(
        &self,
        head: Option<RevisionId>,
        scope: &Scope,
    ) -> Result<FormerNames> {
        self.former_names_in(&self.revisions_since(head, &[])?, &|path| scope.covers(path))
    }

    /// The same for the `wanted` files and some revisions, parents first.
    pub(crate) fn former_names_in(
        &self,
        revisions: &[RevisionId],
        wanted: &dyn Fn(&ManifestPath) -> bool,
    ) -> Result<FormerNames> {
        let mut former = FormerNames { repository: self.clone(), given_up_in: BTreeMap::new() };
        for &id in revisions.iter().rev() {
            let revision = self.revision(id)?;
            if revision.info.parents.len() > 1 {
                continue;
            }
            for (from, to) in revision.delta()?.renames() {
                if wanted(&to) || former.has(&to, id)? {
                    former.given_up_in.entry(from).or_default().push(id);
                }
            }
        }
        Ok(former)
    }
}

/// Paths that some files were once at.
pub(crate) struct FormerNames {
    repository: Repository,
    /// The revisions that renamed one of the files away from each path.
    given_up_in: BTreeMap<ManifestPath, Vec<RevisionId>>,
}

impl FormerNames {
    /// Whether a revision means one of the files by this path, and not a later one of that name.
    pub(crate) fn has(&self, path: &ManifestPath, revision: RevisionId) -> Result<bool> {
        for &rename in self.given_up_in.get(path).into_iter().flatten() {
            if !self.repository.descends(Some(revision), Some(rename))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = &ManifestPath> {
        self.given_up_in.keys()
    }
}
