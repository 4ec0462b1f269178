//! Questions about the graph of revisions. Every walk goes from the highest generation down and
//! stops as soon as it can, so its cost follows the distance and not the length of history.

use std::{collections::BTreeMap, sync::Arc};

use super::{Node, Repository};
use crate::{
    model::{Result, Revision, RevisionId},
    store::Object,
};

// The marks on a revision: which sides reach it, and whether a common ancestor does.
const LEFT: u8 = 1;
const RIGHT: u8 = 2;
const BENEATH_COMMON: u8 = 4;

/// The cache of nodes starts afresh when it has this many.
const MOST_NODES: usize = 50_000;

/// Revisions still to visit, each with the sides that reach it.
struct Frontier<'a> {
    repository: &'a Repository,
    marks: BTreeMap<(u64, RevisionId), u8>,
}

impl<'a> Frontier<'a> {
    fn new(repository: &'a Repository, left: &[RevisionId], right: &[RevisionId]) -> Result<Self> {
        let mut frontier = Self { repository, marks: BTreeMap::new() };
        frontier.mark(left, LEFT)?;
        frontier.mark(right, RIGHT)?;
        Ok(frontier)
    }

    fn mark(&mut self, ids: &[RevisionId], sides: u8) -> Result<()> {
        for &id in ids {
            *self.marks.entry((self.repository.node(id)?.generation, id)).or_default() |= sides;
        }
        Ok(())
    }

    /// The highest revision, for as long as any that remains is `open`.
    fn pop_while(&mut self, open: impl Fn(u8) -> bool) -> Option<(RevisionId, u8)> {
        if !self.marks.values().any(|&sides| open(sides)) {
            return None;
        }
        self.marks.pop_last().map(|((_, id), sides)| (id, sides))
    }

    fn mark_parents(&mut self, id: RevisionId, sides: u8) -> Result<()> {
        self.mark(&self.repository.node(id)?.parents, sides)
    }
}

impl Repository {
    pub(super) fn node(&self, id: RevisionId) -> Result<Arc<Node>> {
        if let Some(node) = self.cache().nodes.get(&id) {
            return Ok(node.clone());
        }
        Ok(self.cache_node(&*self.revision(id)?))
    }

    fn cache_node(&self, revision: &Revision) -> Arc<Node> {
        let generation = revision.generation;
        let parents = revision.info.parents.clone();
        let node = Arc::new(Node { generation, parents, size: revision.bytes.len() });
        let nodes = &mut self.cache().nodes;
        if nodes.len() >= MOST_NODES {
            nodes.clear();
        }
        nodes.insert(revision.id(), node.clone());
        node
    }

    /// The revisions that lead to `head` and that a holder of `held` lacks, parents first.
    /// Ids in `held` that this repository does not know are ignored.
    pub fn revisions_since(
        &self,
        head: Option<RevisionId>,
        held: &[RevisionId],
    ) -> Result<Vec<RevisionId>> {
        let Some(head) = head.filter(|head| !held.contains(head)) else { return Ok(Vec::new()) };
        let known: Vec<RevisionId> =
            held.iter().copied().filter(|&id| self.node(id).is_ok()).collect();
        let mut frontier = Frontier::new(self, &[head], &known)?;
        let mut lacking = Vec::new();
        while let Some((id, sides)) = frontier.pop_while(|sides| sides == LEFT) {
            let marked = frontier.mark_parents(id, sides);
            // A revision that only `held` reaches may be left from an unfinished transfer, so its
            // parents may be missing. That is an error only on the way from `head`.
            if sides & LEFT != 0 {
                marked?;
            }
            if sides == LEFT {
                lacking.push(id);
            }
        }
        lacking.reverse();
        Ok(lacking)
    }

    /// Whether `head` is `ancestor` or follows from it. Every head follows from none.
    pub(crate) fn descends(
        &self,
        head: Option<RevisionId>,
        ancestor: Option<RevisionId>,
    ) -> Result<bool> {
        let (Some(head), Some(ancestor)) = (head, ancestor) else { return Ok(ancestor.is_none()) };
        if head == ancestor || self.node(head)?.parents.contains(&ancestor) {
            return Ok(true);
        }
        if !self.contains(Object::Revision(ancestor))? {
            return Ok(false);
        }
        let mut frontier = Frontier::new(self, &[head], &[ancestor])?;
        while let Some((id, sides)) = frontier.pop_while(|_| true) {
            if id == ancestor {
                return Ok(sides & LEFT != 0);
            }
            frontier.mark_parents(id, sides)?;
        }
        Ok(false)
    }

    /// The newest revisions that both sides share: none for unrelated histories, and several
    /// after criss-cross merges.
    pub(crate) fn merge_bases(
        &self,
        left: &[RevisionId],
        right: &[RevisionId],
    ) -> Result<Vec<RevisionId>> {
        let mut frontier = Frontier::new(self, left, right)?;
        let mut bases = Vec::new();
        while let Some((id, mut sides)) = frontier.pop_while(|sides| sides & BENEATH_COMMON == 0) {
            if sides == LEFT | RIGHT {
                bases.push(id);
                sides |= BENEATH_COMMON;
                if frontier.marks.is_empty() {
                    break;
                }
            }
            frontier.mark_parents(id, sides)?;
        }
        Ok(bases)
    }

    /// History from `head` back, children before parents.
    pub(crate) fn history(
        &self,
        head: Option<RevisionId>,
    ) -> Result<impl Iterator<Item = Result<Arc<Revision>>>> {
        let mut frontier = Frontier::new(self, head.as_slice(), &[])?;
        Ok(std::iter::from_fn(move || {
            let (id, _) = frontier.pop_while(|_| true)?;
            Some(frontier.mark_parents(id, LEFT).and_then(|()| self.revision(id)))
        }))
    }
}
