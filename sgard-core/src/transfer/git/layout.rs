//! What lies where in the branch's tree. docs/format.md describes it.

use super::tree::DEEPEST;
use crate::{
    git_format::{ABSOLUTE, Node, could_be, is_dangerous, place_of},
    model::{BlobId, Delta, Entry, Error, ManifestPath, Reader, RepositoryId, Result, is_reserved},
};

pub(super) const OWN_FOLDER: &str = ".sgard";
/// The format's version, and the repository's identity.
pub(super) const ID: &str = ".sgard/id";
/// The commit's own revision. The earlier ones are in the earlier commits.
pub(super) const REVISION: &str = ".sgard/revision";
/// The content that this revision brings and that no path shows, such as a conflict's other side.
pub(super) const BLOBS: &str = ".sgard/blobs";
/// The value of the trailer that marks a revision made of someone else's commit.
pub(super) const ADOPTED_FROM: &str = "git";

pub(super) fn encode_id(id: RepositoryId) -> String {
    format!("sgard branch 1\n{id}\n")
}

pub(super) fn decode_id(bytes: &[u8]) -> Result<RepositoryId> {
    let text = String::from_utf8_lossy(Reader::open(bytes, "branch")?.rest());
    text.trim().parse().map_err(|error: Error| error.about(ID))
}

pub(super) fn place_of_blob(blob: BlobId) -> String {
    format!("{BLOBS}/{blob}")
}

/// Everywhere that a commit's tree may have the blobs that its revision brings.
pub(super) fn places_of_blobs(delta: &Delta) -> impl Iterator<Item = (BlobId, String)> {
    let unshown = delta.blobs().into_iter().map(|blob| (blob, place_of_blob(blob)));
    let shown = delta.put.iter().filter_map(|entry| Some((entry.blob()?, shown_at(entry)?)));
    unshown.chain(shown)
}

/// Where the tree shows a file or a link. It leaves out those that git or a host would refuse.
pub(super) fn shown_at(entry: &Entry) -> Option<String> {
    let place = place_of(&entry.path);
    let names: Vec<&str> = place.split('/').collect();
    let (name, folders) = names.split_last()?;
    let is_hidden = entry.is_directory()
        || path_at(place.as_bytes()).as_ref() != Some(&entry.path)
        || folders.iter().any(|folder| is_dangerous(folder, Node::Folder))
        || is_dangerous(name, Node::of(entry))
        // Hosts check its content, and it would name submodules that are not there.
        || could_be(name, ".gitmodules");
    (!is_hidden).then_some(place)
}

/// The path that a place in the tree stands for, if one could be tracked there.
pub(super) fn path_at(place: &[u8]) -> Option<ManifestPath> {
    let place = std::str::from_utf8(place).ok()?;
    if place.split('/').count() > DEEPEST || place.split('/').any(|name| is_reserved(name.as_ref()))
    {
        return None;
    }
    match place.strip_prefix(ABSOLUTE) {
        Some(rest) if rest.is_empty() || rest.starts_with('/') => rest.parse().ok(),
        _ => format!("~/{place}").parse().ok(),
    }
}
