//! Tells which of the files that a commit removed it has only moved, by the rule for files on a disk.

use std::collections::HashMap;

use super::{objects::Objects, tree::Item};
use crate::{
    git_format::Node,
    model::similarity::{LARGEST_TO_COMPARE, Lines, best_pairs},
};

/// No more than this is read from one side of a commit to compare lines.
const MOST_BYTES: usize = 64 << 20;

/// For each of `added`, by its number, the number of the `gone` one that it was.
pub(super) fn find_moves(
    objects: &Objects,
    gone: &[Item],
    added: &[Item],
) -> HashMap<usize, usize> {
    let mut unclaimed: HashMap<_, Vec<usize>> = HashMap::new();
    for (from, item) in gone.iter().enumerate() {
        unclaimed.entry(item.id).or_default().push(from);
    }
    let mut moves = HashMap::new();
    for (to, item) in added.iter().enumerate() {
        moves.extend(unclaimed.get_mut(&item.id).and_then(Vec::pop).map(|from| (to, from)));
    }
    let mut left = Vec::from_iter(unclaimed.into_values().flatten());
    left.sort();
    if left.is_empty() {
        return moves;
    }
    let old = texts(objects, gone, left);
    let new =
        texts(objects, added, (0..added.len()).filter(|to| !moves.contains_key(to)).collect());
    let [old_lines, new_lines] =
        [&old, &new].map(|side| Vec::from_iter(side.iter().map(|it| &it.1)));
    let mut is_taken = vec![false; old.len()];
    for (from, to) in best_pairs(&old_lines, &new_lines) {
        if !is_taken[from] && !moves.contains_key(&new[to].0) {
            is_taken[from] = true;
            moves.insert(new[to].0, old[from].0);
        }
    }
    moves
}

/// The lines of those of the numbered items that are text.
fn texts(objects: &Objects, items: &[Item], numbers: Vec<usize>) -> Vec<(usize, Lines)> {
    let mut bytes = 0;
    let read = |number: usize| {
        let item =
            Some(items[number]).filter(|it| matches!(it.node, Node::File | Node::Program))?;
        Some((number, Lines::of(&objects.read(item.id, "blob", LARGEST_TO_COMPARE).ok()?)?))
    };
    let fits = |(_, lines): &(usize, Lines)| {
        bytes += lines.bytes;
        bytes <= MOST_BYTES
    };
    numbers.into_iter().filter_map(read).take_while(fits).collect()
}
