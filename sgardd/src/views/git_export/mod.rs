//! A repository's history as git objects. The mapping depends on nothing but history, so commit
//! ids are the same on every daemon and after every restart, until a purge takes content out.

mod pack;
pub(crate) mod protocol;
pub(crate) mod shallow;
mod tree;

use std::collections::{HashMap, HashSet};

pub(crate) use sgard_core::git_format::ObjectId;
use sgard_core::{
    BlobId, Code, Entry, Repository, Result, RevisionId, RevisionInfo, View,
    git_format::{Node, commit_of, hasher, id_of},
};
use sha1::Digest;

pub(crate) use self::pack::Pack;
use self::{pack::Object, tree::Tree};

/// The ids worked out so far. Objects themselves are made again for each fetch.
#[derive(Default)]
pub(crate) struct GitMirror {
    purges: usize,
    commits: HashMap<RevisionId, ObjectId>,
    /// `None` for what was purged.
    blobs: HashMap<BlobId, Option<ObjectId>>,
}

impl GitMirror {
    /// The commit for the head, if there is one.
    pub(crate) fn follow(
        &mut self,
        repository: &Repository,
        head: &View,
    ) -> Result<Option<ObjectId>> {
        if self.purges != head.purges() {
            *self = Self { purges: head.purges(), ..Self::default() };
        }
        let mut new = repository.revisions_since(head.revision(), &[])?;
        new.retain(|id| !self.commits.contains_key(id));
        self.replay(repository, &new, true, &mut |_, _| ())?;
        Ok(head.revision().and_then(|head| self.commits.get(&head).copied()))
    }

    /// Those of the commits that are ours, each with its revision.
    pub(crate) fn known(&self, commits: &[ObjectId]) -> Vec<(ObjectId, RevisionId)> {
        let asked: HashSet<&ObjectId> = commits.iter().collect();
        self.commits
            .iter()
            .filter(|(_, commit)| asked.contains(commit))
            .map(|(revision, commit)| (*commit, *revision))
            .collect()
    }

    pub(crate) fn commits_of(&self, revisions: &[RevisionId]) -> Vec<ObjectId> {
        revisions.iter().filter_map(|revision| self.commits.get(revision).copied()).collect()
    }

    /// A pack of these revisions, parents first. If the client `has_parents` of them all, what the
    /// first one's parent has is left out.
    pub(crate) fn pack(
        &mut self,
        repository: &Repository,
        revisions: &[RevisionId],
        has_parents: bool,
    ) -> Result<Pack> {
        let mut pack = Pack::new();
        let mut seen = HashSet::new();
        self.replay(repository, revisions, has_parents, &mut |id, object| {
            if seen.insert(id) {
                pack.add(object);
            }
        })?;
        Ok(pack)
    }

    /// Steps one tree through the revisions, parents first, and passes to `tell` each object that
    /// is new since the first revision's parent, or else since nothing.
    fn replay(
        &mut self,
        repository: &Repository,
        revisions: &[RevisionId],
        since_parent: bool,
        tell: &mut dyn FnMut(ObjectId, Object),
    ) -> Result<()> {
        let Some(&first) = revisions.first() else { return Ok(()) };
        let mut tree = Tree::default();
        let mut shown = repository.view(None)?;
        if since_parent && let Some(&parent) = repository.revision_info(first)?.parents.first() {
            self.show(repository, &mut tree, &mut shown, parent, &mut |_, _| ())?;
        }
        for &id in revisions {
            let root = self.show(repository, &mut tree, &mut shown, id, tell)?;
            let body = self.commit(root, &repository.revision_info(id)?);
            let commit = id_of("commit", body.as_bytes());
            self.commits.insert(id, commit);
            tell(commit, Object::Commit(body.into()));
        }
        Ok(())
    }

    /// Moves the tree from the view `shown` to a revision, and gives its id.
    fn show(
        &mut self,
        repository: &Repository,
        tree: &mut Tree,
        shown: &mut View,
        revision: RevisionId,
        tell: &mut dyn FnMut(ObjectId, Object),
    ) -> Result<ObjectId> {
        let next = repository.view(Some(revision))?;
        for (old, new) in shown.differences(&next) {
            let Some(path) = old.or(new).map(Entry::path) else { continue };
            let leaf = match new {
                Some(entry) => self.leaf(repository, entry)?,
                None => None,
            };
            tree.set(path, leaf);
        }
        *shown = next;
        Ok(tree.seal(tell))
    }

    fn leaf(&mut self, repository: &Repository, entry: &Entry) -> Result<Option<tree::Leaf>> {
        if let Some(target) = entry.target() {
            return Ok(Some(tree::Leaf {
                node: Node::Link,
                id: id_of("blob", target.as_bytes()),
                object: Object::Link(target.into()),
            }));
        }
        let Some(blob) = entry.blob() else { return Ok(None) };
        let id = match self.blobs.get(&blob) {
            Some(known) => *known,
            None => *self.blobs.entry(blob).insert_entry(blob_id(repository, blob)?).get(),
        };
        Ok(id.map(|id| tree::Leaf { node: Node::of(entry), id, object: Object::File(blob) }))
    }

    fn commit(&self, tree: ObjectId, revision: &RevisionInfo) -> String {
        let parents = revision.parents.iter().filter_map(|parent| self.commits.get(parent));
        commit_of(revision, tree, &Vec::from_iter(parents.copied()))
    }
}

fn blob_id(repository: &Repository, blob: BlobId) -> Result<Option<ObjectId>> {
    let mut hasher = match repository.blob_size(blob) {
        Err(error) if error.code() == Code::Purged => return Ok(None),
        size => hasher("blob", size?),
    };
    repository.stream_blob(blob, |bytes| {
        hasher.update(bytes);
        Ok(())
    })?;
    Ok(Some(hasher.finalize().into()))
}
