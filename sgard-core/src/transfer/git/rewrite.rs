//! Writes the branch's commits anew with some content replaced or gone, for a purge or a repair.
//! Every commit keeps its author, its message and its other files. Those before the first that
//! changes keep their ids too.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    cache::Cache,
    commit::{Commit, commits_up_to},
    objects::Objects,
    tree::{DEEPEST, Tree, read_listing, write_listing},
};
use crate::{
    git_format::{Node, ObjectId, id_of, place_of},
    model::{BlobId, Result, RevisionId},
    repository::Repository,
};

/// What is to change in every commit.
#[derive(Default)]
pub(super) struct Rewrite {
    /// By git blob, what takes its place, if anything does.
    replacements: HashMap<ObjectId, Option<ObjectId>>,
    /// Where purged content lay. Others' commits may have versions there that never became
    /// revisions, such as a pull request's drafts, and those go too.
    purged_places: Vec<String>,
    /// The git blobs that history still needs.
    needed: HashSet<ObjectId>,
}

impl Rewrite {
    /// Takes out what the history of `head` has purged.
    pub(super) fn for_purges(
        cache: &Cache,
        repository: &Repository,
        head: RevisionId,
    ) -> Result<Self> {
        let mut purged: BTreeSet<BlobId> = repository.purged_blobs(head)?;
        let mut rewrite = Self::default();
        if purged.is_empty() {
            return Ok(rewrite);
        }
        let index = cache.index();
        // An empty file hides nothing, and the host may have some of its own.
        purged.retain(|blob| index.blobs.has(blob.0) && *blob != BlobId::of(b""));
        for (blob, object) in index.blobs.iter() {
            if purged.contains(&BlobId(blob)) {
                rewrite.replacements.insert(object, None);
            } else {
                rewrite.needed.insert(object);
            }
        }
        drop(index);
        if !purged.is_empty() {
            let paths = repository.paths_with(Some(head), &purged)?;
            rewrite.purged_places = paths.iter().map(place_of).collect();
        }
        Ok(rewrite)
    }

    pub(super) fn replace(&mut self, old: ObjectId, new: ObjectId) {
        self.replacements.insert(old, Some(new));
    }

    /// Returns what has become of `tip`.
    pub(super) fn apply(&self, objects: &Objects, tip: ObjectId) -> Result<ObjectId> {
        if self.replacements.is_empty() {
            return Ok(tip);
        }
        let mut trees = HashMap::new();
        let mut commits = HashMap::new();
        let mut newest = tip;
        for (id, parents) in commits_up_to(objects, tip, &|_| false)? {
            let commit = Commit::read(objects, id)?;
            let mut tree = self.apply_to_tree(objects, commit.tree, 0, &mut trees)?;
            if !commit.is_sealed {
                tree = self.without_drafts(objects, tree)?;
            }
            let successor = |parent: &ObjectId| *commits.get(parent).unwrap_or(parent);
            let parents: Vec<ObjectId> = parents.iter().map(successor).collect();
            let is_as_it_was = tree == commit.tree && parents == commit.parents;
            newest = if is_as_it_was { id } else { commit.rewrite(objects, tree, &parents)? };
            commits.insert(id, newest);
        }
        Ok(newest)
    }

    /// `done` has the trees that have been rewritten, since most are in many commits.
    fn apply_to_tree(
        &self,
        objects: &Objects,
        id: ObjectId,
        depth: usize,
        done: &mut HashMap<ObjectId, ObjectId>,
    ) -> Result<ObjectId> {
        if let Some(&new) = done.get(&id) {
            return Ok(new);
        }
        let old = read_listing(objects, id)?;
        let mut listing = old.clone();
        for (name, item) in &old {
            let successor = match item.node {
                Node::Folder if depth < DEEPEST => {
                    let folder = self.apply_to_tree(objects, item.id, depth + 1, done)?;
                    (folder != id_of("tree", b"")).then_some(folder)
                }
                Node::File | Node::Program => {
                    self.replacements.get(&item.id).copied().unwrap_or(Some(item.id))
                }
                _ => Some(item.id),
            };
            match successor.zip(listing.get_mut(name)) {
                Some((id, item)) => item.id = id,
                None => drop(listing.remove(name)),
            }
        }
        let new = if listing == old { id } else { write_listing(objects, &listing)? };
        done.insert(id, new);
        Ok(new)
    }

    fn without_drafts(&self, objects: &Objects, id: ObjectId) -> Result<ObjectId> {
        let mut tree = Tree::read(objects, id)?;
        let mut is_changed = false;
        for place in self.purged_places.iter().filter(|place| place.split('/').count() <= DEEPEST) {
            let item = tree.leaf(objects, place)?;
            if item.is_some_and(|item| item.node != Node::Link && !self.needed.contains(&item.id)) {
                tree.remove(objects, place)?;
                is_changed = true;
            }
        }
        if is_changed { tree.write(objects) } else { Ok(id) }
    }
}
