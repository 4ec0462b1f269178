//! Writes a commit for each revision that the branch lacks.
//!
//! A commit's tree is its parent's, with the revision's changes. So what travels follows the
//! change, and the files that only the host has stay where they are.

use std::collections::{HashMap, HashSet};

use super::{
    cache::Cache,
    commit::{Commit, write_sealed},
    copies::item_of,
    index::Carrier,
    layout::{self, encode_id, path_at, place_of_blob, shown_at},
    tree::{Item, Tree, differences},
};
use crate::{
    git_format::{Node, ObjectId, commit_of, could_be},
    model::{Code, Entry, Error, Manifest, RepositoryId, Result, Revision, RevisionId},
    repository::Repository,
    transfer::remote::RemoteHead,
};

/// Git's own check refuses a .gitattributes with a longer line.
const ATTRIBUTE_LINE_BYTES: usize = 2047;
const ATTRIBUTES_BYTES: u64 = 1 << 20;

struct Export<'a> {
    cache: &'a Cache,
    repository: &'a Repository,
    identity: RepositoryId,
    /// The branch's newest commit, and the revision that shows it.
    tip: Option<ObjectId>,
    head: Option<RevisionId>,
    newest_carrier: Option<Carrier>,
    /// The commit for each revision to build on.
    commits: HashMap<RevisionId, ObjectId>,
    /// The commits that are the tip or follow it, and so have the host's own files.
    on_the_branch: HashSet<ObjectId>,
}

/// Returns the commit for `new`, which is the branch's head or descends from it. It follows the tip.
pub(super) fn export(
    cache: &Cache,
    repository: &Repository,
    position: RemoteHead,
    new: RevisionId,
) -> Result<ObjectId> {
    let identity = position.repository;
    let index = cache.index();
    let mut export = Export {
        cache,
        repository,
        identity,
        tip: index.tip,
        head: position.head,
        newest_carrier: index.newest_carrier(),
        commits: index.carriers(),
        on_the_branch: index.tip.into_iter().collect(),
    };
    drop(index);
    let carried = export.newest_carrier.map(|carrier| carrier.revision);
    if export.head == carried {
        export.commits.extend(export.head.zip(export.tip));
    }
    let mut newest = None;
    for id in repository.revisions_since(Some(new), carried.as_slice())? {
        let commit = export.write_commit(&*repository.revision(id)?)?;
        export.commits.insert(id, commit);
        cache.index().commits.insert(commit, Some(Carrier { commit, revision: id }));
        newest = Some(commit);
    }
    cache.index().repository = Some(identity);
    cache.index().has_lost_commits = false;
    newest
        .or(export.tip)
        .ok_or_else(|| Error::new(Code::Internal, "nothing to push", "report this as a bug"))
}

impl Export<'_> {
    /// The commits that a revision's is to follow, each with the revision that its tree shows.
    fn parents_of(&self, revision: &Revision) -> Vec<(ObjectId, Option<RevisionId>)> {
        let parents = revision.info.parents.iter();
        let mut parents: Vec<_> =
            parents.filter_map(|id| Some((*self.commits.get(id)?, Some(*id)))).collect();
        // A revision that was made of others' commits joins the branch where those end. So does a
        // first revision, on a branch that had only others' commits.
        let joins = self.head == Some(revision.id()) || self.head.is_none() && parents.is_empty();
        if let Some(tip) = self.tip.filter(|_| joins) {
            let carried = self.newest_carrier.map(|carrier| carrier.revision);
            parents.retain(|(_, shows)| *shows != carried);
            parents.insert(0, (tip, self.head));
        }
        parents
    }

    fn write_commit(&mut self, revision: &Revision) -> Result<ObjectId> {
        let objects = &self.cache.objects;
        let parents = self.parents_of(revision);
        let on_the_branch = parents.iter().find(|(commit, _)| self.on_the_branch.contains(commit));
        let base = on_the_branch.or(parents.first()).copied();
        let before = self.repository.manifest_or_empty(base.and_then(|(_, shows)| shows))?;
        let manifest = self.repository.manifest_at(revision.id())?;
        let mut tree = Tree::default();
        if let Some((commit, _)) = base {
            let old_tree = Commit::read(objects, commit)?.tree;
            tree = Tree::read(objects, old_tree)?;
            if Some(commit) == self.tip {
                self.show_what_others_dropped(&mut tree, &before)?;
                self.show_what_others_changed(&mut tree, old_tree, &before)?;
            }
        }
        self.show_changes(&mut tree, &before, &manifest)?;
        self.add_own_files(&mut tree, revision)?;
        let commits: Vec<ObjectId> = parents.iter().map(|(commit, _)| *commit).collect();
        let body = commit_of(&revision.info, tree.write(objects)?, &commits);
        let commit = write_sealed(objects, body.as_bytes())?;
        if on_the_branch.is_some() {
            self.on_the_branch.insert(commit);
        }
        Ok(commit)
    }

    /// Makes again the changes that a rewrite of sgard's own commits has left out.
    fn show_what_others_dropped(&self, tree: &mut Tree, manifest: &Manifest) -> Result<()> {
        if !self.cache.index().has_lost_commits {
            return Ok(());
        }
        let objects = &self.cache.objects;
        let carried = self.newest_carrier.map(|carrier| carrier.revision);
        let carried = self.repository.manifest_or_empty(carried)?;
        let changes = carried.entries.differences(&manifest.entries);
        for old in changes.iter().filter_map(|(old, _)| *old) {
            if let Some(place) = shown_at(old)
                && tree.leaf(objects, &place)? == item_of(self.cache, old)
            {
                tree.remove_leaf(objects, &place)?;
            }
        }
        changes.iter().filter_map(|(_, new)| *new).try_for_each(|entry| self.show(tree, entry))
    }

    /// Puts back the tracked files whose change on the host was not taken.
    fn show_what_others_changed(
        &self,
        tree: &mut Tree,
        tip_tree: ObjectId,
        manifest: &Manifest,
    ) -> Result<()> {
        let objects = &self.cache.objects;
        let Some(carrier) = self.newest_carrier else { return Ok(()) };
        let own_tree = Commit::read(objects, carrier.commit)?.tree;
        if own_tree == tip_tree {
            return Ok(());
        }
        for change in differences(objects, Some(own_tree), tip_tree)? {
            let path = path_at(&change.place);
            if let Some(entry) = path.and_then(|path| manifest.entries.get(path.as_str())) {
                self.show(tree, entry)?;
            }
        }
        Ok(())
    }

    fn show_changes(&self, tree: &mut Tree, before: &Manifest, manifest: &Manifest) -> Result<()> {
        let objects = &self.cache.objects;
        let changes = before.entries.differences(&manifest.entries);
        for place in changes.iter().filter_map(|(old, _)| shown_at((*old)?)) {
            tree.remove_leaf(objects, &place)?;
        }
        for entry in changes.iter().filter_map(|(_, new)| *new) {
            let Some(place) = shown_at(entry) else { continue };
            let hosts_own = tree.leaf(objects, &place)?;
            self.show(tree, entry)?;
            let shown = tree.leaf(objects, &place)?;
            if hosts_own.is_some_and(|own| Some(own.id) != shown.map(|it| it.id)) {
                let why = "the git host had a file of its own there, which this one replaces";
                let remark = Error::new(Code::Skipped, why, "git's history of the branch keeps it");
                self.cache.index().untold.push((entry.path.to_string(), remark));
            }
        }
        Ok(())
    }

    fn show(&self, tree: &mut Tree, entry: &Entry) -> Result<()> {
        let objects = &self.cache.objects;
        let Some(place) = shown_at(entry) else { return Ok(()) };
        let id = match entry.target() {
            Some(target) => Some(objects.write("blob", target.as_bytes())?),
            None => self.object_of(entry),
        };
        match id {
            Some(id) if self.passes_gits_check(entry, id) => {
                tree.put(objects, &place, Item { node: Node::of(entry), id })
            }
            _ => tree.remove_leaf(objects, &place),
        }
    }

    /// `None` for content that was purged, or that its machine had lost.
    fn object_of(&self, entry: &Entry) -> Option<ObjectId> {
        self.cache.index().blobs.get(entry.blob()?.0)
    }

    fn passes_gits_check(&self, entry: &Entry, id: ObjectId) -> bool {
        if !could_be(entry.path.split().1, ".gitattributes") {
            return true;
        }
        let bytes = self.cache.objects.read(id, "blob", ATTRIBUTES_BYTES);
        let is_short = |line: &[u8]| line.len() <= ATTRIBUTE_LINE_BYTES;
        bytes.is_ok_and(|bytes| bytes.split(|&byte| byte == b'\n').all(is_short))
    }

    fn add_own_files(&self, tree: &mut Tree, revision: &Revision) -> Result<()> {
        let objects = &self.cache.objects;
        let file = |id| Item { node: Node::File, id };
        tree.remove(objects, layout::OWN_FOLDER)?;
        let id = objects.write("blob", encode_id(self.identity).as_bytes())?;
        tree.put(objects, layout::ID, file(id))?;
        tree.put(objects, layout::REVISION, file(objects.write("blob", &revision.bytes)?))?;
        let delta = revision.delta()?;
        let mut shown = HashSet::new();
        for entry in &delta.put {
            if let Some(place) = shown_at(entry)
                && tree.leaf(objects, &place)?.map(|item| item.id) == self.object_of(entry)
            {
                shown.extend(entry.blob());
            }
        }
        for blob in delta.blobs().into_iter().filter(|blob| !shown.contains(blob)) {
            let object = self.cache.index().blobs.get(blob.0);
            if let Some(object) = object {
                tree.put(objects, &place_of_blob(blob), file(object))?;
            }
        }
        Ok(())
    }
}
