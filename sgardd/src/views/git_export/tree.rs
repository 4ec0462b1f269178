//! Git's trees. Only the folders on the way to a change are hashed again.

use std::collections::BTreeMap;

use sgard_core::ManifestPath;

use super::pack::{Object, ObjectId, id_of};

pub(super) const LINK: &str = "120000";
/// The folder for what is tracked outside the root.
const ABSOLUTE: &str = "@absolute";

pub(super) struct Leaf {
    pub(super) mode: &'static str,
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

#[derive(Clone, Copy, PartialEq)]
enum Node {
    File,
    Link,
    Folder,
}

impl Tree {
    pub(super) fn set(&mut self, path: &ManifestPath, leaf: Option<Leaf>) {
        let path = path
            .as_str()
            .strip_prefix("~/")
            .map_or_else(|| format!("{ABSOLUTE}{path}"), Into::into);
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
                entries.insert(format!("{name}/"), ("40000", id));
            }
        }
        for (name, (leaf, is_told)) in &mut self.leaves {
            let node = if leaf.mode == LINK { Node::Link } else { Node::File };
            if !is_dangerous(name, node) && !entries.contains_key(&format!("{name}/")) {
                if !std::mem::replace(is_told, true) {
                    tell(leaf.id, leaf.object.clone());
                }
                entries.insert(name.clone(), (leaf.mode, leaf.id));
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

/// A name that git refuses, since some file system would take it for `.git`; or a link or folder
/// in the place of a file that git itself reads.
fn is_dangerous(name: &str, node: Node) -> bool {
    let is_invisible = |c: char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    name.replace(is_invisible, "").to_lowercase().split('\\').any(|part| {
        let part = part.split(':').next().unwrap_or_default().trim_end_matches(['.', ' ']);
        let is_read_by_git = [".gitmodules", ".gitattributes", ".gitignore", ".mailmap"]
            .contains(&part)
            || part.starts_with("gi") && part.contains('~');
        matches!(part, ".git" | "git~1") || node != Node::File && is_read_by_git
    })
}
