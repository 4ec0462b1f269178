//! The drafts in which a user edits what is not simply a file here: a template's source, or a
//! conflict's versions. One that could not be taken in is kept sealed for the next try.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::Garden;
use crate::{
    disk::{self, Lock, place_in},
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

/// In a draft's folder: the lock that its command holds, and the files that an editor works on.
const LOCK: &str = "lock";
const IN_THE_CLEAR: &str = "open";
/// The sealed draft; and among the files in the clear, the folder of the one to edit.
const DRAFT: &str = "draft";

/// A draft that is being worked on.
pub(super) struct OpenDraft {
    /// A private folder for whatever is in the clear.
    pub(super) folder: PathBuf,
    /// It has the file's own name, so that an editor knows its language.
    pub(super) file: PathBuf,
    _lock: Lock,
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Edit,
    Resolve,
}

impl Garden {
    /// Starts work on a draft. It is sealed first, so that `seal_abandoned_drafts` can finish the job
    /// if this command is killed.
    pub(super) fn open_draft(
        &self,
        purpose: Purpose,
        path: &ManifestPath,
        draft: &Draft,
    ) -> Result<OpenDraft> {
        let sealed = self.sealed_draft_folder(purpose, path)?;
        disk::make_private_folders(&sealed)?;
        let is_open = || {
            Error::new(
                Code::Raced,
                format!("a draft of {path} is open already"),
                "close that one first",
            )
        };
        let lock = Lock::attempt(&sealed.join(LOCK))?.ok_or_else(is_open)?;
        self.seal_in(&sealed, draft)?;
        let folder = sealed.join(IN_THE_CLEAR);
        let file = place_in(&folder.join(DRAFT), path.split().1)?;
        disk::write_private(&file, &draft.edited)?;
        Ok(OpenDraft { folder, file, _lock: lock })
    }

    /// Seals what killed commands have left in the clear, with the work that was done on it.
    pub(super) fn seal_abandoned_drafts(&self) -> Result<()> {
        if self.workspace.is_dry_run() {
            return Ok(());
        }
        for sealed in self.draft_folders()? {
            let folder = sealed.join(IN_THE_CLEAR);
            if !folder.exists() {
                continue;
            }
            let Some(_lock) = Lock::attempt(&sealed.join(LOCK))? else { continue };
            if let Some(mut draft) = self.unseal_in(&sealed)? {
                // An editor's own files have longer names than the draft.
                let names = disk::list(&folder.join(DRAFT))?;
                let file =
                    names.iter().filter(|name| *name != ".git").min_by_key(|name| name.len());
                let read = file.map(|name| {
                    disk::read_if_present(&folder.join(DRAFT).join(name), limits::ENCRYPTED_BYTES)
                });
                draft.edited = read.transpose()?.flatten().unwrap_or(draft.edited);
                self.seal_in(&sealed, &draft)?;
            }
            disk::remove_own_folder(&folder)?;
        }
        Ok(())
    }

    /// The same for a command that only reads, and has to work where nothing can be written.
    pub(super) fn seal_abandoned_drafts_if_possible(&self) {
        let _ = self.seal_abandoned_drafts();
    }

    pub(super) fn drop_sealed_draft(&self, purpose: Purpose, path: &ManifestPath) -> Result<()> {
        disk::remove_own_folder(&self.sealed_draft_folder(purpose, path)?)
    }

    fn draft_folders(&self) -> Result<Vec<PathBuf>> {
        let state_dir = &self.workspace.context.state_dir;
        let names = disk::list(state_dir)?.into_iter().filter(|name| name.starts_with("edit-"));
        Ok(names.map(|name| state_dir.join(name)).collect())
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
        self.seal_in(&self.sealed_draft_folder(purpose, path)?, draft)
    }

    fn seal_in(&self, folder: &Path, draft: &Draft) -> Result<()> {
        let mut bytes = Vec::new();
        bytes.put_bytes(&draft.opened);
        bytes.put_bytes(&draft.edited);
        let sealed =
            [b"sgard draft 1\n", &self.workspace.machine.local_key()?.seal(&bytes)?[..]].concat();
        disk::write_private(&folder.join(DRAFT), &sealed)
    }

    /// The draft that a failed command left, if there is one that opens.
    pub(super) fn sealed_draft(
        &self,
        purpose: Purpose,
        path: &ManifestPath,
    ) -> Result<Option<Draft>> {
        self.seal_abandoned_drafts()?;
        let folder = self.sealed_draft_folder(purpose, path)?;
        if !folder.exists()
            && let Some(former) = self.draft_under_a_former_name(purpose, path)?
        {
            disk::rename(&former, &folder)?;
        }
        Ok(self.unseal_in(&folder)?.filter(|draft| draft.edited != draft.opened))
    }

    fn draft_under_a_former_name(
        &self,
        purpose: Purpose,
        path: &ManifestPath,
    ) -> Result<Option<PathBuf>> {
        // Mostly there is none, and the names take all of history to find.
        if self.draft_folders()?.is_empty() {
            return Ok(None);
        }
        let state = self.workspace.state()?;
        let versions = self.workspace.repository.versions(state.head)?;
        let names: BTreeSet<&ManifestPath> = versions.at(path).map(|old| &old.path).collect();
        // A name that is tracked again is another file's.
        for name in names.into_iter().filter(|it| state.manifest.entries.get(it.as_str()).is_none())
        {
            let folder = self.sealed_draft_folder(purpose, name)?;
            if folder.join(DRAFT).exists() && !folder.join(IN_THE_CLEAR).exists() {
                return Ok(Some(folder));
            }
        }
        Ok(None)
    }

    fn unseal_in(&self, folder: &Path) -> Result<Option<Draft>> {
        let file = folder.join(DRAFT);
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
        for folder in self.draft_folders()? {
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
