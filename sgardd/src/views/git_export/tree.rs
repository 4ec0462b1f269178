//! Git's trees. Only the folders on the way to a change are hashed again.

use std::collections::BTreeMap;

use sgard_core::{
    ManifestPath,
    git_format::{Node, ObjectId, id_of, is_dangerous, place_of},
};

use super::pack::Object;

pub(super) struct Leaf {
    pub(super) node: Node,
    pub(super) id: ObjectId,
    pub(super) object: Object,
}

#[derive(Default)]
pub(super) struct Tree {
    /// Each with whether `seal` has passed it to `tell` yet.
    leaves: BTreeMap<String, (Leaf, bool)>,
    folders: BTreeMap<String, Tree>,
    /// The tree's id, until something in it changes.
    sealed: Option<ObjectId>,
}

impl Tree {
    pub(super) fn set(&mut self, path: &ManifestPath, leaf: Option<Leaf>) {
        let path = place_of(path);
        let (folders, name) = path.rsplit_once('/').unwrap_or(("", &path));
        let mut tree = self;
        for folder in folders.split('/').filter(|folder| !folder.is_empty()) {
            tree.sealed = None;
            tree = tree.folders.entry(folder.into()).or_default();
        }
        tree.sealed = None;
        match leaf {
            Some(leaf) => tree.leaves.insert(name.into(), (leaf, false)),
            None => tree.leaves.remove(name),
        };
    }

    /// Works out the tree's id, and passes to `tell` every object that is new since the last call.
    pub(super) fn seal(&mut self, tell: &mut dyn FnMut(ObjectId, Object)) -> ObjectId {
        self.seal_unless_empty(tell).unwrap_or_else(|| {
            tell(id_of("tree", b""), Object::Tree(Vec::new()));
            id_of("tree", b"")
        })
    }

    fn seal_unless_empty(&mut self, tell: &mut dyn FnMut(ObjectId, Object)) -> Option<ObjectId> {
        if self.sealed.is_some() {
            return self.sealed;
        }
        // Git sorts a folder as if its name ended in a slash.
        let mut entries: BTreeMap<String, (&str, ObjectId)> = BTreeMap::new();
        for (name, folder) in &mut self.folders {
            if !is_dangerous(name, Node::Folder)
                && let Some(id) = folder.seal_unless_empty(tell)
            {
                entries.insert(format!("{name}/"), (Node::Folder.mode(), id));
            }
        }
        for (name, (leaf, is_told)) in &mut self.leaves {
            if !is_dangerous(name, leaf.node) && !entries.contains_key(&format!("{name}/")) {
                if !std::mem::replace(is_told, true) {
                    tell(leaf.id, leaf.object.clone());
                }
                entries.insert(name.clone(), (leaf.node.mode(), leaf.id));
            }
        }
        let lines = entries.iter().flat_map(|(name, (mode, id))| {
            [mode.as_bytes(), b" ", name.trim_end_matches('/').as_bytes(), b"\0", id]
        });
        let body = lines.collect::<Vec<&[u8]>>().concat();
        if body.is_empty() {
            return None;
        }
        let id = *self.sealed.insert(id_of("tree", &body));
        tell(id, Object::Tree(body));
        Some(id)
    }
}
