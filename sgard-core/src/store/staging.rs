//! Brings objects into a folder store: stage them all, wait for the disk once, then rename.
//! No partial object ever stands under a final name.

use std::{
    collections::{BTreeSet, HashMap},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{Batch, FolderStore, Object, Upload, folder::place};
use crate::{
    BlobId, Result,
    disk::{self, Barrier, Lock, NewFile, PRIVATE_FILE, PRIVATE_FOLDER},
    parallel,
};

const STAGING: &str = "tmp";
const OWNER: &str = "owner";

pub(super) struct FolderBatch(Arc<Shared>);

struct Shared {
    repository: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Made on first use. Its lock tells `clear_leftovers` that the batch's owner lives.
    area: Option<(PathBuf, Lock)>,
    begun: u64,
    finished: HashMap<Object, PathBuf>,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn new_file(&self) -> Result<NewFile> {
        let mut state = self.state();
        state.begun += 1;
        let name = state.begun.to_string();
        let (area, _) = match &mut state.area {
            Some(area) => area,
            none => {
                let area = self.repository.join(STAGING).join(disk::random_name()?);
                disk::make_folder(disk::parent_of(&area), PRIVATE_FOLDER)?;
                disk::make_folder(&area, PRIVATE_FOLDER)?;
                let lock = Lock::queue(&area.join(OWNER), || ())?;
                none.insert((area, lock))
            }
        };
        let path = area.join(name);
        drop(state);
        NewFile::create(path, PRIVATE_FILE)
    }

    /// Makes the objects' folders, and returns the barrier for all the names that will change.
    fn prepare(&self, objects: &[(PathBuf, PathBuf)]) -> Result<Barrier> {
        let mut folders: Vec<&Path> =
            objects.iter().map(|(place, _)| disk::parent_of(place)).collect();
        folders.dedup();
        let mut barrier = Barrier::default();
        for changed in parallel::map(&folders, parallel::FILES, |folder| self.make_way(folder)) {
            match &changed?[..] {
                [existing] => barrier.folder(existing),
                [made, above @ ..] => {
                    barrier.new_folder(made);
                    above.iter().for_each(|folder| barrier.folder(folder));
                }
                [] => {}
            }
        }
        Ok(barrier)
    }

    fn publish(objects: &[(PathBuf, PathBuf)], barrier: Barrier) -> Result<()> {
        // Renames between folders take turns in the kernel, so threads would not help.
        objects.iter().try_for_each(|(place, staged)| disk::rename(staged, place))?;
        barrier.wait()
    }

    /// Makes the folder for an object, and returns the folders whose names change.
    fn make_way(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut changed = vec![folder.to_owned()];
        match disk::make_folder(folder, PRIVATE_FOLDER) {
            Ok(false) => {}
            Ok(true) => changed.push(disk::parent_of(folder).to_owned()),
            Err(error) if error.code() == crate::Code::NotFound && folder != self.repository => {
                changed.extend(self.make_way(disk::parent_of(folder))?);
                disk::make_folder(folder, PRIVATE_FOLDER)?;
            }
            Err(error) => return Err(error),
        }
        Ok(changed)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some((area, lock)) = self.state().area.take() {
            // NFS cannot remove a file that is open.
            drop(lock);
            let _ = disk::remove_own_folder(&area);
        }
    }
}

impl FolderBatch {
    pub(super) fn new(repository: &Path) -> Self {
        Self(Arc::new(Shared { repository: repository.to_owned(), state: Mutex::default() }))
    }
}

impl Batch for FolderBatch {
    fn begin(&self) -> Result<Box<dyn Upload>> {
        Ok(Box::new(StagedFile { batch: self.0.clone(), file: self.0.new_file()? }))
    }

    fn put(&self, object: Object, bytes: &[u8]) -> Result<()> {
        if self.0.state().finished.contains_key(&object) {
            return Ok(());
        }
        let mut upload = self.begin()?;
        upload.write(bytes)?;
        upload.finish(object)
    }

    fn commit(&self) -> Result<()> {
        let finished = std::mem::take(&mut self.0.state().finished);
        let (mut staged, mut blobs, mut revisions) = (Barrier::default(), Vec::new(), Vec::new());
        for (object, path) in finished {
            staged.file(path.clone());
            if matches!(object, Object::Blob(_)) { &mut blobs } else { &mut revisions }
                .push((place(&self.0.repository, object), path));
        }
        blobs.sort_by(|a, b| a.0.as_os_str().cmp(b.0.as_os_str()));
        // Most of a large batch's work is making folders, which need not wait for the disk.
        let names = std::thread::scope(|threads| {
            if blobs.len() < 200 {
                return staged.wait().and_then(|()| self.0.prepare(&blobs));
            }
            let flush = threads.spawn(|| staged.wait());
            let names = self.0.prepare(&blobs);
            flush.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(names)
        })?;
        Shared::publish(&blobs, names)?;
        if !revisions.is_empty() {
            FolderStore::ensure_head(&self.0.repository)?;
        }
        Shared::publish(&revisions, self.0.prepare(&revisions)?)
    }
}

struct StagedFile {
    batch: Arc<Shared>,
    file: NewFile,
}

impl Upload for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write(bytes)
    }

    fn finish(self: Box<Self>, object: Object) -> Result<()> {
        let twin = self.batch.state().finished.insert(object, self.file.path);
        twin.map_or(Ok(()), |twin| disk::remove_file(&twin))
    }
}

pub(super) fn clear_leftovers(repository: &Path, wanted: &dyn Fn(BlobId) -> bool) -> Result<()> {
    let staging = repository.join(STAGING);
    for name in disk::list(&staging)? {
        let area = staging.join(name);
        let names: BTreeSet<String> = disk::list(&area)?.into_iter().collect();
        // A batch makes its folder a moment before it can lock it.
        let age = area
            .metadata()
            .and_then(|found| found.modified())
            .ok()
            .and_then(|at| at.elapsed().ok());
        if names.len() < 2 && age.is_none_or(|age| age < Duration::from_secs(60)) {
            continue;
        }
        let Ok(Some(lock)) = Lock::attempt(&area.join(OWNER)) else { continue };
        let batch = FolderBatch::new(repository);
        for path in names.iter().filter(|name| *name != OWNER).map(|name| area.join(name)) {
            let Some(mut file) = disk::open_if_present(&path)? else { continue };
            let hash = disk::stream(&mut file, &path, |_| Ok(()))?;
            if wanted(hash) {
                batch.0.state().finished.insert(Object::Blob(hash), path);
            }
        }
        let salvaged = batch.commit();
        drop(lock);
        // Its owner may have been finishing, and removing it, just now.
        if area.exists() {
            salvaged?;
            disk::remove_own_folder(&area)?;
        }
    }
    Ok(())
}
