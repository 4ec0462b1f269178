//! Finds the folder in which this machine keeps its state for one repository and one root.
//!
//! It is found by the repository's id, so it survives a move of the repository. Under that id
//! each root has its own, so a copied checkout starts afresh, while a root that has vanished is
//! taken to have moved.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use crate::{
    RepositoryId, Result,
    codec::Reader,
    disk::{self, Lock},
    ids::sha256,
};

#[derive(Clone)]
pub(crate) struct Checkout {
    folder: PathBuf,
    /// The root as the file `root` should spell it, if it does not yet.
    unclaimed: Option<PathBuf>,
}

impl Checkout {
    /// `lives_at` says whether a root that was recorded earlier is still in use there.
    pub(crate) fn find(
        state_dir: &Path,
        id: RepositoryId,
        root: &Path,
        lives_at: impl Fn(&Path) -> bool,
    ) -> Result<Self> {
        let all = state_dir.join("checkouts").join(hex::encode(&id.0[..12]));
        // State that lies inside its root goes wherever the root is moved or copied.
        let spelled = if state_dir.starts_with(root) {
            "~".into()
        } else {
            root.canonicalize().unwrap_or(root.into())
        };
        let mut vanished = None;
        for name in disk::list(&all)? {
            let folder = all.join(name);
            let Some(bytes) = disk::read_if_present(&folder.join("root"), 1 << 16)? else {
                continue;
            };
            let Ok(recorded) = Reader::open(&bytes, "root") else { continue };
            let recorded = Path::new(OsStr::from_bytes(recorded.rest()));
            if recorded == spelled {
                return Ok(Self { folder, unclaimed: None });
            } else if recorded.is_absolute() && !lives_at(recorded) {
                vanished = Some(folder);
            }
        }
        // Named after the root, so that two first commands at once agree on it.
        let fresh = (0u8..).map(|attempt| {
            all.join(hex::encode(
                &sha256(&[spelled.as_os_str().as_bytes(), &[attempt]].concat())[..6],
            ))
        });
        let taken = |folder: &PathBuf| {
            std::fs::read(folder.join("root")).is_ok_and(|bytes| bytes != root_file(&spelled))
        };
        let folder =
            vanished.or_else(|| fresh.take(200).find(|folder| !taken(folder))).unwrap_or(all);
        Ok(Self { folder, unclaimed: Some(spelled) })
    }

    /// The state of a repository that does not exist yet, in a dry run.
    pub(crate) fn nowhere(state_dir: &Path) -> Self {
        Self { folder: state_dir.join("checkouts/none"), unclaimed: None }
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub(crate) fn lock(&self, waiting: impl FnOnce()) -> Result<Lock> {
        self.claim()?;
        Lock::queue(&self.file("lock"), waiting)
    }

    pub(crate) fn try_lock(&self) -> Result<Option<Lock>> {
        self.claim()?;
        Lock::attempt(&self.file("lock"))
    }

    fn claim(&self) -> Result<()> {
        self.unclaimed
            .as_ref()
            .map_or(Ok(()), |root| disk::write_private(&self.file("root"), &root_file(root)))
    }
}

fn root_file(root: &Path) -> Vec<u8> {
    [b"sgard root 1\n", root.as_os_str().as_bytes()].concat()
}
