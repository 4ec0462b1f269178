//! This machine's copy of the branch: a bare git repository with an index. It is a [`Backend`], so
//! the branch is read, and a push is checked, by the same code as for any repository.
//!
//! Nothing here is flushed. A cache that turns out to be damaged is emptied and fetched anew.

use std::{
    collections::{HashMap, HashSet},
    io::{Cursor, Read},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use super::{
    index::Index,
    objects::{OUTGOING, Objects},
    program::Git,
};
use crate::{
    context::{Context, Progress},
    disk::{self, Lock, PRIVATE_FOLDER},
    git_format::ObjectId,
    model::{BlobId, Code, Error, RepositoryId, Result, RevisionId, Timestamp, limits},
    parallel,
    repository::Repository,
    store::Backend,
};

/// The folder that holds all but the lock.
const CONTENTS: &str = "git";
const INDEX: &str = "sgard-index";
/// For snapshots and notes.
const DERIVED: &str = "derived";

/// What makes the folder a git repository. The objects in `OUTGOING` count as its own.
const FIXED_FILES: [(&str, &str); 3] = [
    ("HEAD", "ref: refs/heads/fetched\n"),
    ("config", "[core]\nrepositoryformatversion = 0\nbare = true\n"),
    ("objects/info/alternates", "../outgoing\n"),
];

pub(super) struct Cache {
    pub(super) git: Git,
    pub(super) objects: Objects,
    index: Mutex<Index>,
    /// The repository that syncs with the branch.
    pub(super) own: Repository,
    _lock: Lock,
}

/// What a backend's name stands for.
enum Name<'a> {
    Blob(BlobId),
    Revision(RevisionId),
    Derived(&'a str),
}

impl<'a> Name<'a> {
    fn parse(name: &'a str) -> Result<Self> {
        Ok(match name.split_once('/') {
            Some(("blobs", id)) => Self::Blob(id.parse()?),
            Some(("revisions", id)) => Self::Revision(id.parse()?),
            _ => Self::Derived(name),
        })
    }
}

/// Git, for a question to the host that needs no lock.
pub(super) fn git_in(context: &Context, folder: &Path) -> Git {
    Git::new(context, folder.join(CONTENTS))
}

/// Deletes the content of the cache in `folder`, once nobody is using it.
pub(crate) fn empty_cache(folder: &Path) -> Result<()> {
    if !folder.join(CONTENTS).exists() {
        return Ok(());
    }
    let _lock = Lock::queue(&folder.join("lock"), || ())?;
    remove_contents(&folder.join(CONTENTS))
}

/// The index goes first, since the rest counts only with it.
fn remove_contents(contents: &Path) -> Result<()> {
    disk::remove_file(&contents.join(INDEX))?;
    disk::remove_own_folder(contents)
}

fn is_laid_out(contents: &Path) -> bool {
    let is_as_written = |(name, text): &(&str, &str)| {
        std::fs::read(contents.join(name)).is_ok_and(|bytes| bytes == text.as_bytes())
    };
    FIXED_FILES.iter().all(is_as_written) && contents.join(OUTGOING).is_dir()
}

/// Made by hand, so that no template of the user's applies.
fn lay_out(contents: &Path) -> Result<()> {
    remove_contents(contents)?;
    let folders = ["", "objects", "objects/info", "refs", "refs/heads", OUTGOING, DERIVED];
    for folder in folders.into_iter().chain(["derived/snapshots", "derived/notes"]) {
        disk::make_folder(&contents.join(folder), PRIVATE_FOLDER)?;
    }
    for (name, text) in FIXED_FILES {
        disk::write_unflushed(&contents.join(name), text.as_bytes())?;
    }
    disk::write_unflushed(&contents.join(INDEX), &Index::default().encode())
}

impl Cache {
    /// Queues for the cache's lock, which lasts as long as anything reads from it.
    pub(super) fn open(context: &Context, folder: &Path, own: &Repository) -> Result<Arc<Self>> {
        disk::make_private_folders(folder)?;
        let waiting = || context.frontend.progress(Progress::Waiting);
        let lock = Lock::queue(&folder.join("lock"), waiting)?;
        let git = git_in(context, folder);
        let bytes = disk::read_if_present(&git.repository().join(INDEX), u64::MAX - 1)?;
        let index = match bytes.and_then(|bytes| Index::decode(&bytes).ok()) {
            Some(index) if is_laid_out(git.repository()) => index,
            _ => lay_out(git.repository()).map(|()| Index::default())?,
        };
        let objects = Objects::new(git.clone());
        objects.drop_outgoing()?;
        Ok(Arc::new(Self { git, objects, index: Mutex::new(index), own: own.clone(), _lock: lock }))
    }

    /// Has the next `open` start afresh.
    pub(super) fn discard(&self) -> Result<()> {
        remove_contents(self.git.repository())
    }

    pub(super) fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps the new objects, and then the index that names them.
    pub(super) fn save(&self) -> Result<()> {
        self.objects.keep_outgoing()?;
        disk::write_unflushed(&self.git.repository().join(INDEX), &self.index().encode())
    }

    /// The branch as a repository. Its identity is the remote's concern.
    pub(super) fn repository(self: &Arc<Self>) -> Repository {
        let scratch = self.git.repository().join(OUTGOING);
        let repository = Repository::on_backend(self.clone(), RepositoryId([0; 32]), &scratch);
        repository.take_manifests_of(&self.own);
        repository
    }

    fn derived(&self, name: &str) -> PathBuf {
        self.git.repository().join(DERIVED).join(name)
    }

    fn stored(&self, name: &Name) -> Option<ObjectId> {
        match name {
            Name::Blob(id) => self.index().blobs.get(id.0),
            Name::Revision(id) => self.index().revisions.get(id.0),
            Name::Derived(_) => None,
        }
    }

    fn note_stored(&self, name: &Name, object: ObjectId) {
        match *name {
            Name::Blob(id) => self.index().blobs.insert(id.0, object),
            Name::Revision(id) => self.index().revisions.insert(id.0, object),
            Name::Derived(_) => {}
        }
    }

    fn put_one(&self, name: &str, bytes: &[u8]) -> Result<()> {
        match Name::parse(name)? {
            Name::Derived(name) => disk::write_unflushed(&self.derived(name), bytes),
            name @ Name::Revision(_) if self.stored(&name).is_some() => Ok(()),
            name => {
                self.note_stored(&name, self.objects.write("blob", bytes)?);
                Ok(())
            }
        }
    }
}

impl Backend for Cache {
    fn head(&self) -> Result<Option<RevisionId>> {
        Ok(self.index().head)
    }

    fn advance(&self, expected: Option<RevisionId>, new: Option<RevisionId>) -> Result<bool> {
        let mut index = self.index();
        let is_expected = index.head == expected;
        if is_expected {
            index.head = new;
        }
        Ok(is_expected)
    }

    /// The cache is locked as a whole.
    fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        Ok(Box::new(()))
    }

    fn open(&self, name: &str) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        match Name::parse(name)? {
            Name::Derived(name) => {
                let bytes = disk::read_if_present(&self.derived(name), limits::MANIFEST_BYTES)?;
                Ok(bytes.map(|bytes| (bytes.len() as u64, Box::new(Cursor::new(bytes)) as _)))
            }
            name => {
                let opened = self.stored(&name).map(|object| self.objects.open(object, "blob"));
                if opened.as_ref().is_some_and(Result::is_err) {
                    self.discard()?;
                }
                opened.transpose()
            }
        }
    }

    /// Sizes and times serve only a prune or a quota, and a branch has neither.
    fn details(&self, name: &str) -> Result<Option<(u64, Timestamp)>> {
        Ok(self.stored(&Name::parse(name)?).map(|_| (0, Timestamp::default())))
    }

    fn present(&self, names: &[String]) -> Result<HashSet<String>> {
        let is_stored =
            |name: &&String| Name::parse(name).is_ok_and(|it| self.stored(&it).is_some());
        Ok(names.iter().filter(is_stored).cloned().collect())
    }

    fn read_small(&self, _: &[String], _: u64) -> Result<HashMap<String, Vec<u8>>> {
        Ok(HashMap::new())
    }

    fn list(&self, prefix: &str) -> Result<Vec<String>> {
        let names = match prefix {
            "blobs/" => self.index().blobs.iter().map(|(id, _)| hex::encode(id)).collect(),
            "revisions/" => self.index().revisions.iter().map(|(id, _)| hex::encode(id)).collect(),
            _ => disk::list(&self.derived(prefix))?,
        };
        Ok(names.into_iter().map(|name| format!("{prefix}{name}")).collect())
    }

    fn put(&self, objects: Vec<(String, Vec<u8>)>) -> Result<()> {
        let put = |(name, bytes): &(String, Vec<u8>)| self.put_one(name, bytes);
        parallel::map(&objects, parallel::FILES, put).into_iter().collect()
    }

    fn put_large(&self, name: &str, content: &mut dyn Read) -> Result<()> {
        let name @ Name::Blob(_) = Name::parse(name)? else {
            return Err(Error::new(Code::Internal, "only a blob is large", "report this as a bug"));
        };
        self.note_stored(&name, self.objects.write_large(content)?);
        Ok(())
    }

    /// The index says what the branch has, so a blob or a revision goes only when that is rewritten.
    fn remove(&self, name: &str) -> Result<()> {
        match Name::parse(name)? {
            Name::Derived(name) => disk::remove_file(&self.derived(name)),
            Name::Blob(_) | Name::Revision(_) => Ok(()),
        }
    }
}
