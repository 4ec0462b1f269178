//! How history is spelled in git: object ids, where an entry lies in a tree, and a revision's
//! commit. The daemon's export and the git remote share it. It is no part of the API that stays
//! compatible.

use sha1::{Digest, Sha1};

use crate::model::{Entry, ManifestPath, RevisionInfo};

/// The SHA-1 by which git knows an object.
pub type ObjectId = [u8; 20];

/// The folder for what is tracked outside the root.
pub(crate) const ABSOLUTE: &str = "@absolute";

/// Starts the line of a commit's message that names its revision.
pub(crate) const REVISION_TRAILER: &str = "sgard-revision: ";

/// What a name in a tree stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Node {
    /// A plain file.
    File,
    /// A file that its owner may run.
    Program,
    /// A symbolic link.
    Link,
    /// Another tree.
    Folder,
    /// A commit of another repository.
    Submodule,
}

impl Node {
    /// For a file or a link.
    pub fn of(entry: &Entry) -> Self {
        if entry.target().is_some() {
            Self::Link
        } else if entry.version.mode.bits() & 0o100 != 0 {
            Self::Program
        } else {
            Self::File
        }
    }

    /// Its mode, as a tree spells it.
    pub fn mode(self) -> &'static str {
        match self {
            Self::File => "100644",
            Self::Program => "100755",
            Self::Link => "120000",
            Self::Folder => "40000",
            Self::Submodule => "160000",
        }
    }
}

/// The id of an object whose `kind` is `blob`, `tree` or `commit`.
pub fn id_of(kind: &str, body: &[u8]) -> ObjectId {
    hasher(kind, body.len() as u64).chain_update(body).finalize().into()
}

/// For an object that is too large to hold: it is fed the body.
pub fn hasher(kind: &str, size: u64) -> Sha1 {
    Sha1::new_with_prefix(format!("{kind} {size}\0"))
}

/// Where a path lies in a tree.
pub fn place_of(path: &ManifestPath) -> String {
    path.as_str().strip_prefix("~/").map_or_else(|| format!("{ABSOLUTE}{path}"), Into::into)
}

/// A name that git refuses, since some file system would take it for `.git`; or a link or folder
/// in the place of a file that git itself reads.
pub fn is_dangerous(name: &str, node: Node) -> bool {
    let is_file = matches!(node, Node::File | Node::Program);
    spellings(name).iter().any(|name| matches!(name.as_str(), ".git" | "git~1"))
        || !is_file
            && [".gitmodules", ".gitattributes", ".gitignore", ".mailmap"]
                .iter()
                .any(|special| could_be(name, special))
}

/// Whether some file system would take `name` for `special`, which is a file that git reads.
pub(crate) fn could_be(name: &str, special: &str) -> bool {
    let is_short_name = |name: &str| name.starts_with("gi") && name.contains('~');
    spellings(name).iter().any(|name| name == special || is_short_name(name))
}

/// The names that HFS+ and NTFS would see in it.
fn spellings(name: &str) -> Vec<String> {
    let is_invisible = |c: char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let plain = |part: &str| {
        part.split(':').next().unwrap_or_default().trim_end_matches(['.', ' ']).to_owned()
    };
    name.replace(is_invisible, "").to_lowercase().split('\\').map(plain).collect()
}

/// The body of a revision's commit. It depends on nothing but its arguments.
pub fn commit_of(revision: &RevisionInfo, tree: ObjectId, parents: &[ObjectId]) -> String {
    let plain = |text: &str| {
        let text = text.replace(|c: char| c.is_control() || "<>".contains(c), "");
        match text.trim() {
            "" => "unknown".to_owned(),
            text => text.to_owned(),
        }
    };
    let person = format!(
        "{0} <{0}@{1}> {2} +0000",
        plain(&revision.author),
        plain(&revision.machine),
        revision.time.seconds().max(0)
    );
    let parents: String =
        parents.iter().map(|parent| format!("parent {}\n", hex::encode(parent))).collect();
    let trailers: String = revision
        .trailers
        .iter()
        .map(|(name, value)| format!("{}: {}\n", plain(name), plain(value)))
        .collect();
    let message = revision.message.replace('\0', "");
    format!(
        "tree {}\n{parents}author {person}\ncommitter {person}\n\n{}\n\n{trailers}{REVISION_TRAILER}{}\n",
        hex::encode(tree),
        message.trim_end(),
        revision.id
    )
}
