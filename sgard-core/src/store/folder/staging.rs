//! Brings objects into a folder store: stage them all, wait for the disk once, then rename.
//! No partial object ever stands under a final name.
//!
//! Renames between folders take turns in the kernel. So a large batch builds each `blobs/aa` that
//! the store lacks in its own area, and renames that folder whole.

use std::{
    collections::{BTreeMap, HashMap, hash_map::Entry},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{head::ensure_head, layout::place};
use crate::{
    disk::{self, Barrier, Lock, NewFile, PRIVATE_FILE, PRIVATE_FOLDER},
    model::{BlobId, Code, Result},
    parallel,
    store::interface::{Batch, Object, Upload},
};

const STAGING: &str = "tmp";
const OWNER: &str = "owner";
/// Where in its area a batch builds whole folders of blobs.
const SHARDS: &str = "blobs";
/// A batch counts as large from this many objects on.
const MANY: u64 = 64;
/// From this many blobs on, a commit makes their folders while it waits for the disk.
const WORTH_A_THREAD: usize = 200;

pub(super) struct FolderBatch(Arc<Shared>);

struct Shared {
    repository: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The batch's own folder in `tmp/`, made on first use. Its lock tells `clear_leftovers` that
    /// the batch is still in use.
    area: Option<(PathBuf, Lock)>,
    /// How many files have been started. Each is named by its number.
    begun: u64,
    /// The objects that are staged whole, and where.
    finished: HashMap<Object, PathBuf>,
    /// By a hash's first byte, whether that folder is being built in the area.
    shards: BTreeMap<u8, bool>,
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

    /// The blob's place in a folder that is being built, if it is to have one.
    fn place_in_shard(&self, blob: BlobId) -> Result<Option<PathBuf>> {
        let mut state = self.state();
        if state.begun < MANY {
            return Ok(None);
        }
        let Some((area, _)) = &state.area else { return Ok(None) };
        let area = area.clone();
        let first = blob.0[0];
        let is_built_here = match state.shards.get(&first) {
            Some(&known) => known,
            None => {
                let is_new = !shard(&self.repository, first).exists();
                if is_new {
                    disk::make_folder(&area.join(SHARDS), PRIVATE_FOLDER)?;
                    disk::make_folder(&shard(&area, first), PRIVATE_FOLDER)?;
                }
                *state.shards.entry(first).or_insert(is_new)
            }
        };
        Ok(is_built_here.then(|| place(&area, Object::Blob(blob))))
    }

    fn put_in_shard(&self, blob: BlobId, path: PathBuf, bytes: &[u8]) -> Result<()> {
        // Claim the name first, so that two threads with the same blob do not both write it.
        let object = Object::Blob(blob);
        match self.state().finished.entry(object) {
            Entry::Occupied(_) => return Ok(()),
            Entry::Vacant(claim) => claim.insert(path.clone()),
        };
        let written = disk::make_folder(disk::parent_of(&path), PRIVATE_FOLDER)
            .and_then(|_| NewFile::create(path.clone(), PRIVATE_FILE)?.write(bytes));
        written.inspect_err(|_| {
            // The folder may hold a part of the blob, so it is no longer renamed whole.
            let mut state = self.state();
            if state.finished.get(&object) == Some(&path) {
                state.finished.remove(&object);
            }
            state.shards.insert(blob.0[0], false);
        })
    }

    /// Renames the folders that were built whole, and takes their blobs out of `finished`. One that
    /// another writer has made meanwhile is left to be filled blob by blob.
    fn publish_shards(&self, finished: &mut HashMap<Object, PathBuf>) -> Result<()> {
        let (area, mut shards) = {
            let mut state = self.state();
            let Some(area) = state.area.as_ref().map(|(area, _)| area.clone()) else {
                return Ok(());
            };
            (area, std::mem::take(&mut state.shards))
        };
        shards.retain(|_, is_built_here| *is_built_here);
        if shards.is_empty() {
            return Ok(());
        }
        let built = area.join(SHARDS);
        let mut contents = Barrier::default();
        for path in finished.values().filter(|path| path.starts_with(&built)) {
            contents.file(path.clone());
            contents.new_folder(disk::parent_of(path));
        }
        contents.wait()?;
        let mut names = Barrier::default();
        for folder in self.make_folders(&self.repository.join(SHARDS))? {
            names.folder(&folder);
        }
        for (&first, is_moved) in &mut shards {
            *is_moved =
                disk::rename_if_vacant(&shard(&area, first), &shard(&self.repository, first))?;
        }
        finished.retain(|object, path| {
            !(matches!(object, Object::Blob(blob) if shards.get(&blob.0[0]) == Some(&true))
                && path.starts_with(&built))
        });
        names.wait()
    }

    /// Makes the objects' folders, and returns the barrier for all the names that will change.
    fn prepare(&self, objects: &[(PathBuf, PathBuf)]) -> Result<Barrier> {
        let mut folders: Vec<&Path> =
            objects.iter().map(|(place, _)| disk::parent_of(place)).collect();
        folders.dedup();
        let mut barrier = Barrier::default();
        for changed in parallel::map(&folders, parallel::FILES, |folder| self.make_folders(folder))
        {
            match &changed?[..] {
                [existing] => barrier.folder(existing),
                [made, above @ ..] => {
                    barrier.new_folder(made);
                    for folder in above {
                        barrier.folder(folder);
                    }
                }
                [] => {}
            }
        }
        Ok(barrier)
    }

    fn publish(objects: &[(PathBuf, PathBuf)], barrier: Barrier) -> Result<()> {
        // Renames between folders take turns in the kernel, so threads would not help.
        for (place, staged) in objects {
            disk::rename(staged, place)?;
        }
        barrier.wait()
    }

    /// Makes the folder for an object, and returns the folders whose names change.
    fn make_folders(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut changed = vec![folder.to_owned()];
        match disk::make_folder(folder, PRIVATE_FOLDER) {
            Ok(false) => {}
            Ok(true) => changed.push(disk::parent_of(folder).to_owned()),
            Err(error) if error.code() == Code::NotFound && folder != self.repository => {
                changed.extend(self.make_folders(disk::parent_of(folder))?);
                disk::make_folder(folder, PRIVATE_FOLDER)?;
            }
            Err(error) => return Err(error),
        }
        Ok(changed)
    }
}

fn shard(folder: &Path, first: u8) -> PathBuf {
    folder.join(format!("{SHARDS}/{first:02x}"))
}

/// The files in an area and beneath it, but for its lock.
fn staged_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for name in disk::list(folder)? {
        if name == OWNER {
            continue;
        }
        let path = folder.join(name);
        if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            files.extend(staged_files(&path)?);
        } else {
            files.push(path);
        }
    }
    Ok(files)
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some((area, lock)) = self.state().area.take() {
            // NFS cannot remove a file that is open.
            drop(lock);
            // If this fails, `clear_leftovers` removes it later.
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
        if let Object::Blob(blob) = object
            && let Some(path) = self.0.place_in_shard(blob)?
        {
            return self.0.put_in_shard(blob, path, bytes);
        }
        let mut upload = self.begin()?;
        upload.write(bytes)?;
        upload.finish(object)
    }

    fn commit(&self) -> Result<()> {
        let mut finished = std::mem::take(&mut self.0.state().finished);
        self.0.publish_shards(&mut finished)?;
        let mut staged = Barrier::default();
        let mut blobs = Vec::new();
        let mut revisions = Vec::new();
        for (object, path) in finished {
            staged.file(path.clone());
            let list = if matches!(object, Object::Blob(_)) { &mut blobs } else { &mut revisions };
            list.push((place(&self.0.repository, object), path));
        }
        // Blobs of one folder become neighbours, so that `prepare` makes each folder once.
        blobs.sort_by(|a, b| a.0.as_os_str().cmp(b.0.as_os_str()));
        // Most of a large batch's work is making folders, which need not wait for the disk.
        let names = std::thread::scope(|threads| {
            if blobs.len() < WORTH_A_THREAD {
                return staged.wait().and_then(|()| self.0.prepare(&blobs));
            }
            let flush = threads.spawn(|| staged.wait());
            let names = self.0.prepare(&blobs);
            flush.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(names)
        })?;
        Shared::publish(&blobs, names)?;
        if !revisions.is_empty() {
            ensure_head(&self.0.repository)?;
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
        let duplicate = self.batch.state().finished.insert(object, self.file.path);
        if let Some(duplicate) = duplicate {
            disk::remove_file(&duplicate)?;
        }
        Ok(())
    }
}

pub(super) fn clear_leftovers(repository: &Path, wanted: &dyn Fn(BlobId) -> bool) -> Result<()> {
    let staging = repository.join(STAGING);
    for name in disk::list(&staging)? {
        let area = staging.join(name);
        let names = disk::list(&area)?;
        // A batch makes its folder a moment before it can lock it, so leave alone a young folder
        // that has nothing staged yet.
        let modified = area.metadata().and_then(|found| found.modified());
        let age = modified.ok().and_then(|at| at.elapsed().ok());
        if names.len() < 2 && age.is_none_or(|age| age < Duration::from_secs(60)) {
            continue;
        }
        let Ok(Some(lock)) = Lock::attempt(&area.join(OWNER)) else { continue };
        let batch = FolderBatch::new(repository);
        for path in staged_files(&area)? {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(batch: &FolderBatch, numbers: std::ops::Range<u32>) {
        for bytes in numbers.map(u32::to_be_bytes) {
            batch.put(Object::Blob(BlobId::of(&bytes)), &bytes).unwrap();
        }
    }

    fn assert_stored(repository: &Path, numbers: std::ops::Range<u32>) {
        for bytes in numbers.map(u32::to_be_bytes) {
            assert_eq!(
                std::fs::read(place(repository, Object::Blob(BlobId::of(&bytes)))).unwrap(),
                bytes
            );
        }
    }

    #[test]
    fn two_large_batches_that_build_the_same_folders_lose_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let (first, second) = (FolderBatch::new(folder.path()), FolderBatch::new(folder.path()));
        fill(&first, 0..400);
        fill(&second, 300..700);
        first.commit().unwrap();
        second.commit().unwrap();
        fill(&second, 700..900);
        second.commit().unwrap();
        assert_stored(folder.path(), 0..900);
    }

    #[test]
    fn a_blob_that_two_threads_stage_as_the_batch_grows_large_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let batch = FolderBatch::new(folder.path());
        fill(&batch, 0..100);
        // The second thread has looked for it just before the first one finished.
        let bytes = 0u32.to_be_bytes();
        let blob = BlobId::of(&bytes);
        let path = batch.0.place_in_shard(blob).unwrap().unwrap();
        batch.0.put_in_shard(blob, path, &bytes).unwrap();
        batch.commit().unwrap();
        assert_stored(folder.path(), 0..100);
    }

    #[test]
    fn blobs_in_folders_that_a_dead_batch_was_building_are_salvaged() {
        let folder = tempfile::tempdir().unwrap();
        let batch = FolderBatch::new(folder.path());
        fill(&batch, 0..200);
        drop(batch.0.state().area.take());
        clear_leftovers(folder.path(), &|_| true).unwrap();
        assert_stored(folder.path(), 0..200);
        assert!(disk::list(&folder.path().join(STAGING)).unwrap().is_empty());
    }
}
