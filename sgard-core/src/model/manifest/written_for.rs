//! The comment near the top of a shared manifest.yaml that says which revision it was written for.
//!
//! A cloud drive delivers manifest.yaml and the head in any order, whole or not, and after a clash may
//! pair one machine's with another's. The comment tells such a file from one that was edited.

use super::Manifest;
use crate::model::ids::RevisionId;

const START: &str = "# revision ";

pub(crate) struct WrittenFor {
    pub(crate) revision: RevisionId,
    /// The start of the manifest's digest.
    digest: String,
}

impl WrittenFor {
    pub(crate) fn new(revision: RevisionId, manifest: &Manifest) -> Self {
        Self { revision, digest: hex::encode(&manifest.digest()[..6]) }
    }

    /// Whether the manifest is that revision's, with no edit.
    pub(crate) fn fits(&self, manifest: &Manifest) -> bool {
        self.digest == Self::new(self.revision, manifest).digest
    }

    pub(super) fn line(&self) -> String {
        format!("{START}{} {}\n", self.revision, self.digest)
    }

    /// Reads the comment, which is the second line, and takes it out of the text.
    pub(crate) fn take_from(text: &mut Vec<u8>) -> Option<Self> {
        let mut lines = text.split_inclusive(|&byte| byte == b'\n');
        let start = lines.next()?.len();
        let line = lines.next()?;
        let end = start + line.len();
        let words = std::str::from_utf8(line).ok()?.strip_prefix(START)?;
        let (revision, digest) = words.trim_end().split_once(' ')?;
        let comment = Self { revision: revision.parse().ok()?, digest: digest.into() };
        text.drain(start..end);
        Some(comment)
    }
}
