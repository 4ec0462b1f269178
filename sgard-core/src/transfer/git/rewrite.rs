//! Writes the branch's commits anew with some content replaced or gone, for a purge or a repair.
//! Every commit keeps its author, its message and its other files. Those before the first that
//! changes keep their ids too.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    cache::Cache,
    commit::{Commit, commits_up_to},
    layout::path_at,
    objects::Objects,
    table::Table,
    tree::{DEEPEST, differences, read_listing, write_listing},
};
use crate::{
    git_format::{Node, ObjectId, id_of},
    model::{BlobId, Result, RevisionId, Scope, manifest::settings::PURGES},
    repository::{Repository, paths_purged_between},
};

/// What is to change in every commit.
#[derive(Default)]
pub(super) struct Rewrite {
    /// By git blob, what takes its place, if anything does.
    replacements: HashMap<ObjectId, Option<ObjectId>>,
}

/// The blobs that the history of `head` has purged, and that the branch has all the same.
pub(super) fn purged_on_the_branch(
    cache: &Cache,
    repository: &Repository,
    head: RevisionId,
) -> Result<BTreeSet<BlobId>> {
    let mut purged = repository.purged_blobs(head)?;
    let index = cache.index();
    // An empty file hides nothing, and the host may have some of its own.
    purged.retain(|blob| index.blobs.has(blob.0) && *blob != BlobId::of(b""));
    Ok(purged)
}

/// What becomes of `tip`, which shows `new`, once the branch has no purged content. `old` is the
/// head that the host has.
pub(super) fn without_purged(
    cache: &Cache,
    repository: &Repository,
    tip: ObjectId,
    old: Option<RevisionId>,
    new: RevisionId,
) -> Result<ObjectId> {
    let before = repository.manifest_or_empty(old)?;
    let after = repository.manifest_at(new)?;
    let has_new_purges = before.settings.section(PURGES) != after.settings.section(PURGES);
    if !has_new_purges && !cache.index().has_purged_content {
        return Ok(tip);
    }
    let mut rewrite = Rewrite::for_purges(cache, repository, new)?;
    if let Some(paths) = paths_purged_between(&before, &after) {
        rewrite.drop_drafts(cache, repository, (tip, new), &paths)?;
    }
    rewrite.apply(&cache.objects, tip)
}

impl Rewrite {
    /// Takes out what the history of `head` has purged.
    fn for_purges(cache: &Cache, repository: &Repository, head: RevisionId) -> Result<Self> {
        let purged = purged_on_the_branch(cache, repository, head)?;
        let index = cache.index();
        let objects = purged.iter().filter_map(|blob| index.blobs.get(blob.0));
        Ok(Self { replacements: objects.map(|object| (object, None)).collect() })
    }

    /// Also takes out what others' commits have at these paths and no revision needs: a pull
    /// request's drafts, or what was typed over an encrypted file.
    fn drop_drafts(
        &mut self,
        cache: &Cache,
        repository: &Repository,
        (tip, head): (ObjectId, RevisionId),
        paths: &Scope,
    ) -> Result<()> {
        let objects = &cache.objects;
        let needed = repository.needed_blobs(head)?;
        let index = cache.index();
        let mut kept: HashSet<ObjectId> =
            needed.iter().filter_map(|blob| index.blobs.get(blob.0)).collect();
        drop(index);
        kept.insert(id_of("blob", b""));
        for (id, parents) in commits_up_to(objects, tip, &|_| false)? {
            let commit = Commit::read(objects, id)?;
            if commit.is_sealed {
                continue;
            }
            let before =
                parents.first().map(|&parent| Commit::read(objects, parent)).transpose()?;
            for change in differences(objects, before.map(|it| it.tree), commit.tree)? {
                let is_purged = path_at(&change.place).is_some_and(|path| paths.covers(&path));
                let draft = change.new.filter(|item| is_purged && !kept.contains(&item.id));
                self.replacements.extend(draft.map(|item| (item.id, None)));
            }
        }
        Ok(())
    }

    /// Puts sound objects in the place of those that a repair found damaged.
    pub(super) fn for_repairs(old: &Table, sound: &Table) -> Self {
        let changed = old.iter().map(|(blob, object)| (object, sound.get(blob)));
        Self { replacements: changed.filter(|(old, sound)| Some(*old) != *sound).collect() }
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
            let tree = self.apply_to_tree(objects, commit.tree, 0, &mut trees)?;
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
}
