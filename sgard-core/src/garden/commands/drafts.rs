//! The drafts in which a user edits what is not simply a file here: a template's source, or a
//! conflict's versions. One that could not be taken in is kept sealed for the next try.

use std::path::PathBuf;

use super::Garden;
use crate::{
    disk,
    model::{
        BlobId, Code, Error, ManifestPath, Put, Reader, Result, Timestamp, limits,
        merge::text::{Merged, merge_text},
    },
    platform::Stat,
};

/// A text as it was opened, and as its user has left it.
pub(super) struct Draft {
    pub(super) opened: Vec<u8>,
    pub(super) edited: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Edit,
    Resolve,
}

impl Garden {
    /// Where a new draft is to lie. Writing the first file there makes it, as a private folder.
    pub(super) fn new_draft_folder(&self) -> Result<PathBuf> {
        Ok(self.workspace.context.state_dir.join(format!("edit-{}", disk::random_name()?)))
    }

    pub(super) fn drop_sealed_draft(&self, purpose: Purpose, path: &ManifestPath) -> Result<()> {
        disk::remove_own_folder(&self.sealed_draft_folder(purpose, path)?)
    }

    fn sealed_draft_folder(&self, purpose: Purpose, path: &ManifestPath) -> Result<PathBuf> {
        let name = BlobId::of(self.workspace.place(path)?.as_os_str().as_encoded_bytes()).short();
        let start = match purpose {
            Purpose::Edit => "edit-of",
            Purpose::Resolve => "edit-resolving",
        };
        Ok(self.workspace.context.state_dir.join(format!("{start}-{name}")))
    }

    pub(super) fn seal_draft(
        &self,
        purpose: Purpose,
        path: &ManifestPath,
        draft: &Draft,
    ) -> Result<()> {
        let mut bytes = Vec::new();
        bytes.put_bytes(&draft.opened);
        bytes.put_bytes(&draft.edited);
        let sealed =
            [b"sgard draft 1\n", &self.workspace.machine.local_key()?.seal(&bytes)?[..]].concat();
        disk::write_private(&self.sealed_draft_folder(purpose, path)?.join("draft"), &sealed)
    }

    /// The draft that a failed command left, if there is one that opens.
    pub(super) fn sealed_draft(
        &self,
        purpose: Purpose,
        path: &ManifestPath,
    ) -> Result<Option<Draft>> {
        let file = self.sealed_draft_folder(purpose, path)?.join("draft");
        let Some(sealed) = disk::read_if_present(&file, limits::ENCRYPTED_BYTES)? else {
            return Ok(None);
        };
        let Some(bytes) =
            self.workspace.machine.local_key()?.open(Reader::open(&sealed, "draft")?.rest())
        else {
            return Ok(None);
        };
        let mut from = Reader::new(&bytes);
        Ok(Some(Draft { opened: from.bytes()?.to_vec(), edited: from.bytes()?.to_vec() }))
    }

    /// Removes the drafts that failed edits left before a time.
    pub(super) fn drop_drafts(&self, before: Timestamp) -> Result<()> {
        let state_dir = &self.workspace.context.state_dir;
        for name in disk::list(state_dir)?.iter().filter(|name| name.starts_with("edit-")) {
            let folder = state_dir.join(name);
            if Stat::of_path(&folder).is_ok_and(|stat| stat.modified_at() < before) {
                disk::remove_own_folder(&folder)?;
            }
        }
        Ok(())
    }
}

/// A draft's changes, together with those that the repository has had since it was opened.
pub(super) fn merge_draft(
    path: &ManifestPath,
    opened: &[u8],
    edited: &[u8],
    current: &[u8],
) -> Result<Vec<u8>> {
    match merge_text(path.as_str(), opened, current, edited) {
        Merged::Clean(text) => Ok(text),
        Merged::Clash { reason, .. } => Err(raced(path, reason)),
    }
}

pub(super) fn raced(path: &ManifestPath, why: &str) -> Error {
    Error::new(
        Code::Raced,
        format!("{path} changed in the repository meanwhile: {why}"),
        "run the command again",
    )
}
