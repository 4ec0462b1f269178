//! Where each thing lies in a repository's folder.

use std::path::{Path, PathBuf};

use crate::store::interface::Object;

pub(super) const MANIFEST_FILE: &str = "manifest.yaml";
pub(super) const NEXT_MANIFEST_FILE: &str = ".manifest.next";
pub(super) const ID: &str = "id";
pub(super) const REVISIONS: &str = "revisions";
pub(super) const HEAD: &str = "revisions/head";
pub(super) const NEXT_HEAD: &str = "revisions/head.next";
pub(super) const TIPS: &str = "revisions/tips";
pub(super) const NOTES: &str = "revisions/notes";

/// What a git repository kept in this folder should leave out: all but the manifest.
pub(super) const GIT_IGNORE: &str = "blobs/\nrevisions/\ntmp/\nid\nlock\ncheckout\nremote.id\ntags\n.manifest.next\njwt.key\ndaemon/\n";

pub(super) fn place(folder: &Path, object: Object) -> PathBuf {
    folder.join(match object {
        Object::Blob(id) => format!("blobs/{:02x}/{:02x}/{id}", id.0[0], id.0[1]),
        Object::Revision(id) => format!("revisions/{:02x}/{id}", id.0[0]),
        Object::Snapshot(generation, id) => format!("revisions/snapshots/{generation}-{id}"),
        Object::Note(name) => format!("{NOTES}/{name}"),
    })
}
