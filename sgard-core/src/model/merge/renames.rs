//! Lets a merge follow renames. What one side renamed is moved in the base and on the other side
//! too, and the rest of the merge then goes by path.

use std::collections::BTreeMap;

use super::{content::has_same_content, rules::Texts};
use crate::model::{
    error::Result,
    manifest::{Entry, Manifest, Renames, settings::RELEASED},
    path::ManifestPath,
};

/// The three manifests of a merge, with each file at one path in all.
pub(super) struct Aligned {
    pub(super) base: Manifest,
    pub(super) sides: [Manifest; 2],
    /// The renames that both sides now have.
    pub(super) followed: BTreeMap<ManifestPath, ManifestPath>,
    /// The new names of files that the other side untracked.
    untracked: Vec<ManifestPath>,
}

/// A rename by one side, with the base's entry and the other side's as they are at the new path.
struct Move {
    other_side: usize,
    base: Entry,
    other: Other,
}

enum Other {
    Follows(Entry),
    RenamedAlike,
    Untracked,
}

impl Aligned {
    pub(super) fn new(
        base: &Manifest,
        sides: [&Manifest; 2],
        renames: [&Renames; 2],
        texts: &dyn Texts,
    ) -> Result<Self> {
        let has_taken_the_name = |side: usize, path: &ManifestPath| {
            let former = renames[side].former_of(path);
            former.is_some_and(|former| base.entries.get(former.as_str()).is_some())
        };
        let renames = renames.map(Renames::to_map);
        let mut moves = BTreeMap::new();
        for (side, other_side) in [(0, 1), (1, 0)] {
            for (from, to) in &renames[side] {
                let Some(old) = base.entries.get(from.as_str()) else { continue };
                let Some(renamed) = sides[side].entries.get(to.as_str()) else { continue };
                let other = match (renames[other_side].get(from), sides[other_side]) {
                    (Some(alike), _) if alike == to => Some(Other::RenamedAlike),
                    // Two names for one file both stay, and so does one that was deleted as well.
                    (Some(_), _) => None,
                    // What is there now is another file, which goes by its own rename.
                    (None, _) if has_taken_the_name(other_side, from) => None,
                    (None, other) => match other.entries.get(from.as_str()) {
                        Some(entry) => moved(entry, old, renamed, texts)?.map(Other::Follows),
                        None => (!other.is_deleted(from)).then_some(Other::Untracked),
                    },
                };
                let Some(other) = other else { continue };
                let base = match &other {
                    Other::Follows(entry) if has_same_content(entry, renamed) => {
                        with_content_of(old, renamed)
                    }
                    // If its content does not open there, the merge takes it for gone.
                    _ => texts.moved(old, to)?.unwrap_or_else(|| old.at(to)),
                };
                moves.insert(from.clone(), Move { other_side, base, other });
            }
        }
        drop_blocked(&mut moves, base, sides);
        Ok(Self::after(moves, base, sides))
    }

    fn after(moves: BTreeMap<ManifestPath, Move>, base: &Manifest, sides: [&Manifest; 2]) -> Self {
        let mut aligned = Self {
            base: base.clone(),
            sides: sides.map(Manifest::clone),
            followed: BTreeMap::new(),
            untracked: Vec::new(),
        };
        // All leave before any arrives, since one may take another's place.
        for (from, Move { other_side, other, .. }) in &moves {
            aligned.base.entries.remove(from.as_str());
            if matches!(other, Other::Follows(_)) {
                aligned.sides[*other_side].entries.remove(from.as_str());
            }
        }
        for (from, Move { other_side, base, other }) in moves {
            match other {
                Other::Follows(entry) => aligned.sides[other_side].entries.insert(entry),
                Other::RenamedAlike => {}
                Other::Untracked => aligned.untracked.push(base.path.clone()),
            }
            aligned.followed.insert(from, base.path.clone());
            aligned.base.entries.insert(base);
        }
        aligned
    }

    /// Brings the merged manifest's settings in line with the new paths.
    pub(super) fn finish(&self, merged: &mut Manifest, texts: &dyn Texts) -> Result<()> {
        for path in &self.untracked {
            merged.settings.add_member(RELEASED, path.as_str());
        }
        for mut conflict in merged.conflicts() {
            let from = &conflict.other.path;
            if let Some(to) = self.followed.get(from)
                && merged.entries.get(from.as_str()).is_none()
                && merged.entries.get(to.as_str()).is_some()
                && let Some(other) = texts.moved(&conflict.other, to)?
            {
                conflict.other = other;
                conflict.record_in(merged);
            }
        }
        Ok(())
    }
}

/// `entry`, which is the other side's version of `old`, at the path of `renamed`.
fn moved(entry: &Entry, old: &Entry, renamed: &Entry, texts: &dyn Texts) -> Result<Option<Entry>> {
    if has_same_content(entry, old) {
        return Ok(Some(with_content_of(entry, renamed)));
    }
    // Anyone who can push can claim a rename, but only a holder of the key can move a secret.
    if entry.is_encrypted() && old.is_encrypted() {
        let is_by_a_holder =
            renamed.is_encrypted() && texts.moved(renamed, &renamed.path)?.is_some();
        if !is_by_a_holder {
            return Ok(None);
        }
    }
    texts.moved(entry, &renamed.path)
}

/// Where the other side left the content alone, the renaming side's will do, and needs no key.
fn with_content_of(entry: &Entry, renamed: &Entry) -> Entry {
    let mut entry = entry.at(&renamed.path);
    entry.take_content_of(renamed);
    entry.updated = renamed.updated;
    entry
}

/// Drops the moves to a path where the other side has another file, which stays there, or has
/// added one that makes a folder of that path or a file of its folder.
fn drop_blocked(moves: &mut BTreeMap<ManifestPath, Move>, base: &Manifest, sides: [&Manifest; 2]) {
    loop {
        let is_blocked = |Move { other_side, base: moved, other }: &Move| {
            let stays = |entry: &Entry| {
                !moves.get(&entry.path).is_some_and(|next| {
                    next.other_side == *other_side && matches!(next.other, Other::Follows(_))
                })
            };
            let entries = &sides[*other_side].entries;
            let above = moved.path.ancestors().filter_map(|folder| entries.get(folder));
            let beneath = entries.beneath(moved.path.as_str()).filter(|_| !moved.is_directory());
            let mut clashing = above.chain(beneath).filter(|entry| !entry.is_directory());
            !matches!(other, Other::RenamedAlike)
                && (entries.get(moved.path.as_str()).is_some_and(stays)
                    || clashing.any(|entry| base.entries.get(entry.path.as_str()).is_none()))
        };
        let blocked = moves.iter().filter(|(_, it)| is_blocked(it)).map(|(from, _)| from.clone());
        let blocked: Vec<ManifestPath> = blocked.collect();
        if blocked.is_empty() {
            return;
        }
        for from in &blocked {
            moves.remove(from);
        }
    }
}
