//! Which revisions follow from which, in a form that answers without reading any of them again.

use std::collections::{HashMap, HashSet};

use sgard_core::{RevisionId, RevisionInfo};

/// A revision's number, in an order in which parents come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Turn(u32);

#[derive(Clone, Default)]
pub(super) struct Ancestry {
    turns: HashMap<RevisionId, Turn>,
    nodes: Vec<Node>,
    childless: HashSet<Turn>,
}

#[derive(Clone)]
struct Node {
    parents: Vec<Turn>,
    /// How many first parents there are above it.
    depth: u32,
    /// One of those, at a distance that lets any other be reached in logarithmic time.
    jump: Turn,
    /// Whether it follows from every earlier revision, as most do.
    follows_all: bool,
}

impl Ancestry {
    /// Its parents must have been added.
    pub(super) fn add(&mut self, revision: &RevisionInfo) -> Turn {
        let turn = Turn(self.nodes.len() as u32);
        let parents: Vec<Turn> =
            revision.parents.iter().filter_map(|&parent| self.turn_of(parent)).collect();
        let (depth, jump) = parents.first().map_or((0, turn), |&parent| {
            let near = self.node(parent);
            let middle = self.node(near.jump);
            let far = self.node(middle.jump);
            let doubles = near.depth - middle.depth == middle.depth - far.depth;
            (near.depth + 1, if doubles { middle.jump } else { parent })
        });
        for parent in &parents {
            self.childless.remove(parent);
        }
        self.nodes.push(Node { parents, depth, jump, follows_all: self.childless.is_empty() });
        self.childless.insert(turn);
        self.turns.insert(revision.id, turn);
        turn
    }

    fn node(&self, turn: Turn) -> &Node {
        &self.nodes[turn.0 as usize]
    }

    pub(super) fn turn_of(&self, revision: RevisionId) -> Option<Turn> {
        self.turns.get(&revision).copied()
    }

    pub(super) fn parents(&self, turn: Turn) -> &[Turn] {
        &self.node(turn).parents
    }

    /// Whether `earlier` is `later`, or is reached from it by first parents alone.
    pub(super) fn is_on_line(&self, earlier: Turn, mut later: Turn) -> bool {
        let depth = self.node(earlier).depth;
        while self.node(later).depth > depth {
            let node = self.node(later);
            later = if self.node(node.jump).depth >= depth { node.jump } else { node.parents[0] };
        }
        later == earlier
    }

    /// Whether `later` was made with `earlier` in its history.
    pub(super) fn follows(&self, later: Turn, earlier: Turn) -> bool {
        let mut seen = HashSet::new();
        let mut waiting = vec![later];
        while let Some(turn) = waiting.pop() {
            if turn <= earlier || !seen.insert(turn) {
                continue;
            }
            let node = self.node(turn);
            if node.follows_all || node.parents.contains(&earlier) || self.is_on_line(earlier, turn)
            {
                return true;
            }
            waiting.extend(&node.parents);
        }
        false
    }
}
