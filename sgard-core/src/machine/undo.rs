//! The copies that are saved before a command overwrites or deletes anything: a numbered folder
//! for each command, with a journal and one file for each copy.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{
    memory::{read_json, to_json},
    state_folder::StateFolder,
};
use crate::{
    disk::{self, Barrier, NewFile, PRIVATE_FILE, PRIVATE_FOLDER},
    model::{BlobId, Code, Entry, Error, IoContext, ManifestPath, Result, Timestamp, limits},
    platform::Stat,
    secrets::Key,
};

const JOURNAL: &str = "journal.json";
/// The command of a record that holds a version from history. It changed no file.
const WITHDRAWN: &str = "withdrawn version";

/// What was at a path before the command.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum Before {
    Absent,
    /// `copy` names the file beside the journal. `check` is the hash of that file.
    File {
        copy: usize,
        mode: u32,
        check: String,
        /// Whether the copy is sealed with this machine's key, because it may hold a secret.
        sealed: bool,
    },
    Link {
        target: Vec<u8>,
    },
    Folder {
        mode: u32,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(crate) path: ManifestPath,
    pub(crate) before: Before,
    /// A digest of the path's base at the time, if it had one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) base: Option<String>,
    /// The whole base, if the command deleted the file, so that its attributes can come back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) deleted: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Journal {
    pub(crate) command: String,
    pub(crate) unix_time: i64,
    pub(crate) files: Vec<Saved>,
    /// For `mv`: the old path and the new, so that an undo takes back the rename itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) renamed: Option<[ManifestPath; 2]>,
}

/// One command's folder.
pub(crate) struct Record {
    pub(crate) id: u64,
    folder: PathBuf,
}

impl Record {
    /// Oldest first. One without a journal is from a command that died before it changed a file.
    pub(crate) fn all(state_folder: &StateFolder) -> Result<Vec<Self>> {
        let undo = state_folder.file("undo");
        let record = |name: String| Some(Self { id: name.parse().ok()?, folder: undo.join(name) });
        let mut records: Vec<Self> = disk::list(&undo)?.into_iter().filter_map(record).collect();
        records.sort_by_key(|record| record.id);
        Ok(records)
    }

    pub(crate) fn start(state_folder: &StateFolder) -> Result<Self> {
        let id = Self::all(state_folder)?.last().map_or(1, |last| last.id + 1);
        let folder = state_folder.file("undo").join(id.to_string());
        disk::make_private_folders(disk::parent_of(&folder))?;
        disk::make_folder(&folder, PRIVATE_FOLDER)?;
        Ok(Self { id, folder })
    }

    /// Keeps a version that history is about to lose, sealed with this machine's key.
    pub(crate) fn of_withdrawn(
        state_folder: &StateFolder,
        entry: &Entry,
        sealed: &[u8],
        now: Timestamp,
    ) -> Result<Self> {
        let record = Self::start(state_folder)?;
        record.new_copy(0)?.write(sealed)?;
        let before = Before::File {
            copy: 0,
            mode: entry.version.mode.bits(),
            check: BlobId::of(sealed).to_string(),
            sealed: true,
        };
        let files = vec![Saved { path: entry.path.clone(), before, base: None, deleted: None }];
        record.commit(&Journal {
            command: WITHDRAWN.into(),
            unix_time: now.seconds(),
            files,
            renamed: None,
        })?;
        Ok(record)
    }

    pub(crate) fn note_rename(
        state_folder: &StateFolder,
        id: u64,
        paths: [ManifestPath; 2],
    ) -> Result<()> {
        let (record, journal) = Self::find(state_folder, Some(id))?;
        record.commit(&Journal { renamed: Some(paths), ..journal })
    }

    /// That record, or else the newest that changed a file.
    pub(crate) fn find(state_folder: &StateFolder, id: Option<u64>) -> Result<(Self, Journal)> {
        let newest_first = Self::all(state_folder)?.into_iter().rev();
        for record in newest_first.filter(|record| id.is_none_or(|id| id == record.id)) {
            if let Some(journal) = record.journal()?
                && (id.is_some() || journal.command != WITHDRAWN)
            {
                return Ok((record, journal));
            }
        }
        let message = id.map_or("no command has changed a file here".into(), |id| {
            format!("there is no undo record {id}")
        });
        Err(Error::new(
            Code::NotFound,
            message,
            "`sg undo --list` shows what can be undone; `sg revert` is for history",
        ))
    }

    pub(crate) fn journal(&self) -> Result<Option<Journal>> {
        read_json(&self.folder.join(JOURNAL)).map_err(|error| match error.code() {
            Code::Damaged => error.with_hint(format!(
                "what that command replaced is still in the numbered files of {}; `sg undo --list` shows the other commands",
                self.folder.display()
            )),
            _ => error,
        })
    }

    /// Whether the journal is garbled. Its copies are still there for a person to look through.
    pub(crate) fn is_garbled(&self) -> bool {
        self.journal().is_err_and(|error| error.code() == Code::Damaged)
    }

    /// When its folder last changed, for a record whose journal does not say.
    pub(crate) fn changed_at(&self) -> Result<Timestamp> {
        Stat::of_path(&self.folder).map(|stat| stat.modified_at()).doing("read", &self.folder)
    }

    /// Seals the copies that `is_secret` picks, which were saved before they were known to be secret.
    pub(crate) fn seal_copies(
        &self,
        key: &Key,
        is_secret: impl Fn(&ManifestPath, &[u8]) -> bool,
    ) -> Result<()> {
        let Ok(Some(mut journal)) = self.journal() else { return Ok(()) };
        let mut free = self.next_copy()?;
        let mut replaced = Vec::new();
        for saved in &mut journal.files {
            let Before::File { copy, check, sealed: sealed @ false, .. } = &mut saved.before else {
                continue;
            };
            let Ok(Some(bytes)) = disk::read_if_present(&self.copy(*copy), limits::ENCRYPTED_BYTES)
            else {
                continue;
            };
            if is_secret(&saved.path, &bytes) {
                let bytes = key.seal(&bytes)?;
                self.new_copy(free)?.write(&bytes)?;
                replaced.push(std::mem::replace(copy, free));
                free += 1;
                *check = BlobId::of(&bytes).to_string();
                *sealed = true;
            }
        }
        if !replaced.is_empty() {
            self.commit(&journal)?;
        }
        // The plain copies go last, once the journal names the sealed ones.
        for copy in replaced {
            disk::remove_file(&self.copy(copy))?;
        }
        Ok(())
    }

    /// The numbers of the copies that it has.
    pub(crate) fn copies(&self) -> Result<Vec<usize>> {
        Ok(disk::list(&self.folder)?.into_iter().filter_map(|name| name.parse().ok()).collect())
    }

    /// The first number after those.
    pub(crate) fn next_copy(&self) -> Result<usize> {
        Ok(self.copies()?.into_iter().max().map_or(0, |last| last + 1))
    }

    pub(crate) fn copy(&self, number: usize) -> PathBuf {
        self.folder.join(number.to_string())
    }

    pub(crate) fn new_copy(&self, number: usize) -> Result<NewFile> {
        NewFile::create(self.copy(number), PRIVATE_FILE)
    }

    /// Makes the copies and the journal durable. Only then may the files change.
    pub(crate) fn commit(&self, journal: &Journal) -> Result<()> {
        let mut barrier = Barrier::default();
        for saved in &journal.files {
            if let Before::File { copy, .. } = saved.before {
                barrier.file(self.copy(copy));
            }
        }
        barrier.folder(disk::parent_of(&self.folder));
        barrier.wait()?;
        disk::write_private(&self.folder.join(JOURNAL), &to_json(journal)?)
    }

    pub(crate) fn bytes(&self) -> Result<u64> {
        let size = |name: &String| self.folder.join(name).metadata().map_or(0, |found| found.len());
        Ok(disk::list(&self.folder)?.iter().map(size).sum())
    }

    pub(crate) fn discard(&self) -> Result<()> {
        // The journal goes first, so that a crash leaves none that names a missing copy.
        disk::remove_file(&self.folder.join(JOURNAL))?;
        disk::remove_own_folder(&self.folder)
    }
}
