//! Finds the folder in which this machine keeps its state for one repository and one root.
//!
//! It is found by the repository's id, so it survives a move of the repository. Under that id
//! each root has its own, so a copy of a root starts afresh, while a root that has vanished is
//! taken to have moved.

use std::path::{Path, PathBuf};

use crate::{
    disk::{self, Lock},
    model::{Reader, RepositoryId, Result, random, sha256},
    platform::path_from_bytes,
};

const ALL: &str = "checkouts";
/// How many bytes of a repository's id name its folder.
const NAMING_BYTES: usize = 12;

#[derive(Clone, Default)]
pub(crate) struct StateFolder {
    /// The folder of every repository's state.
    all: PathBuf,
    folder: PathBuf,
    /// The root as the file `root` spells it.
    root: PathBuf,
    /// Whether that file is yet to be written.
    is_unclaimed: bool,
    /// Set in a dry run: it then takes no lock, and nothing is saved in it.
    is_read_only: bool,
}

impl StateFolder {
    /// `lives_at` says whether a root that was recorded earlier is still in use there.
    pub(crate) fn find(
        state_dir: &Path,
        id: RepositoryId,
        root: &Path,
        lives_at: impl Fn(&Path) -> bool,
    ) -> Result<Self> {
        let start = Self::unplaced(state_dir, root);
        let all = start.all.join(hex::encode(&id.0[..NAMING_BYTES]));
        let spelled = start.root.clone();
        let mut vanished = None;
        for name in disk::list(&all)? {
            let folder = all.join(name);
            let Some(bytes) = disk::read_if_present(&folder.join("root"), 1 << 16)? else {
                continue;
            };
            let Ok(recorded) = Reader::open(&bytes, "root") else { continue };
            let recorded = path_from_bytes(recorded.rest());
            if recorded == spelled {
                return Ok(Self { folder, ..start });
            } else if recorded.is_absolute() && !lives_at(recorded) {
                vanished = Some(folder);
            }
        }
        // Named after the root, so that two first commands at once agree on it. A name may be taken
        // by the state of a root that was here once and has moved, so later attempts give others.
        let fresh = (0u8..).map(|attempt| {
            let hash = sha256(&[spelled.as_os_str().as_encoded_bytes(), &[attempt]].concat());
            all.join(hex::encode(&hash[..6]))
        });
        let taken = |folder: &PathBuf| {
            std::fs::read(folder.join("root")).is_ok_and(|bytes| bytes != root_file(&spelled))
        };
        let folder =
            vanished.or_else(|| fresh.take(200).find(|folder| !taken(folder))).unwrap_or(all);
        Ok(Self { folder, is_unclaimed: true, ..start })
    }

    /// The state of a repository that does not exist yet, or whose id is not known.
    pub(crate) fn unplaced(state_dir: &Path, root: &Path) -> Self {
        let all = state_dir.join(ALL);
        // State that lies inside its root goes wherever the root is moved or copied.
        let root = if state_dir.starts_with(root) {
            "~".into()
        } else {
            root.canonicalize().unwrap_or(root.into())
        };
        Self { folder: all.join("none"), all, root, is_unclaimed: false, is_read_only: false }
    }

    /// Every state folder beneath `all`, each with its root as its file `root` spells it.
    fn list(all: &Path) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        for repository in disk::list(all)? {
            for name in disk::list(&all.join(&repository))? {
                let folder = all.join(&repository).join(name);
                let bytes =
                    disk::read_if_present(&folder.join("root"), 1 << 16)?.unwrap_or_default();
                if let Ok(root) = Reader::open(&bytes, "root") {
                    let root = path_from_bytes(root.rest()).into();
                    found.push(Self {
                        all: all.into(),
                        folder,
                        root,
                        is_unclaimed: false,
                        is_read_only: false,
                    });
                }
            }
        }
        Ok(found)
    }

    /// Every state on this machine, with the place of its root.
    pub(crate) fn all(state_dir: &Path, home: &Path) -> Result<Vec<(Self, PathBuf)>> {
        let with_place = |it: Self| {
            let place = if it.root.is_absolute() { it.root.clone() } else { home.into() };
            (it, place)
        };
        Ok(Self::list(&state_dir.join(ALL))?.into_iter().map(with_place).collect())
    }

    /// The states that other repositories have for the same root.
    pub(crate) fn others_of_its_root(&self) -> Result<Vec<Self>> {
        let mut others = Self::list(&self.all)?;
        others.retain(|other| !self.is(other) && other.root == self.root);
        Ok(others)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.folder == other.folder
    }

    /// A new repository id under which `find` finds this folder again: its first bytes are those
    /// that name the folder, and the rest are random.
    pub(crate) fn matching_id(&self) -> Result<Option<RepositoryId>> {
        let name = disk::parent_of(&self.folder).file_name().unwrap_or_default();
        let mut id = RepositoryId(random()?);
        let decoded = hex::decode_to_slice(name.as_encoded_bytes(), &mut id.0[..NAMING_BYTES]);
        Ok(decoded.is_ok().then_some(id))
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub(crate) fn read_only(self) -> Self {
        Self { is_read_only: true, ..self }
    }

    /// Runs a step that writes here, unless this is a dry run.
    pub(crate) fn write(&self, step: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.is_read_only { Ok(()) } else { step() }
    }

    /// Queues for the lock. A dry run needs none.
    pub(crate) fn lock(&self, waiting: impl FnOnce()) -> Result<Option<Lock>> {
        if self.is_read_only {
            return Ok(None);
        }
        self.claim()?;
        Lock::queue(&self.file("lock"), waiting).map(Some)
    }

    /// `None` if another command holds it, and in a dry run.
    pub(crate) fn try_lock(&self) -> Result<Option<Lock>> {
        if self.is_read_only {
            return Ok(None);
        }
        self.claim()?;
        Lock::attempt(&self.file("lock"))
    }

    fn claim(&self) -> Result<()> {
        if !self.is_unclaimed {
            return Ok(());
        }
        disk::write_private(&self.file("root"), &root_file(&self.root))
    }
}

fn root_file(root: &Path) -> Vec<u8> {
    [b"sgard root 1\n", root.as_os_str().as_encoded_bytes()].concat()
}
