//! The file `revisions/head`: the newest revision, and which manifest.yaml belongs to it.

use std::path::Path;

use super::{
    id,
    layout::{HEAD, REVISIONS},
};
use crate::{
    disk,
    model::{BlobId, Error, Reader, Result, RevisionId},
};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Position {
    pub(super) revision: Option<RevisionId>,
    /// The hash of the manifest.yaml that agrees with the revision.
    pub(super) manifest_file: Option<BlobId>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct HeadFile {
    pub(super) current: Position,
    /// Tells the manifest.yaml that a crash left behind from one that someone edited.
    pub(super) previous: Position,
}

impl HeadFile {
    pub(super) fn encode(&self) -> String {
        fn word(hash: Option<impl ToString>) -> String {
            hash.map_or("none".into(), |hash| hash.to_string())
        }
        let line = |name, at: Position| {
            format!("{name} {} {}\n", word(at.revision), word(at.manifest_file))
        };
        format!(
            "sgard head 1\n{}{}",
            line("current", self.current),
            line("previous", self.previous)
        )
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        let body = String::from_utf8_lossy(Reader::open(bytes, "head")?.rest());
        let words: Vec<&str> = body.split_whitespace().collect();
        let position = |revision: &str, manifest_file: &str| {
            Ok::<_, Error>(Position {
                revision: if revision == "none" { None } else { Some(revision.parse()?) },
                manifest_file: if manifest_file == "none" {
                    None
                } else {
                    Some(manifest_file.parse()?)
                },
            })
        };
        let decoded = match words[..] {
            ["current", a, b, "previous", c, d] => position(a, b).ok().zip(position(c, d).ok()),
            _ => None,
        };
        let (current, previous) = decoded.ok_or_else(|| Error::damaged("it is garbled"))?;
        Ok(Self { current, previous })
    }
}

/// Starts the head file if there is none. It must be there before any revision is, and the id before
/// it: a history with no id is taken for one that a drive has not brought whole.
pub(super) fn ensure_head(folder: &Path) -> Result<()> {
    // An id that was lost is not made anew here, since a machine may remember it.
    if !id::exists(folder) && !folder.join(REVISIONS).exists() {
        id::read_or_create(folder, None)?;
    }
    disk::read_or_create(&folder.join(HEAD), || Ok(HeadFile::default().encode().into())).map(drop)
}
