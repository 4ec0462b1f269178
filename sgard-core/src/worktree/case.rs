//! Finds paths that would be one file on a disk that ignores letter case or Unicode form.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use super::names::TEMPORARY;
use crate::{
    disk::{self, NewFile, PRIVATE_FILE},
    model::{Entries, Manifest, ManifestPath},
};

pub(crate) struct CaseCollisions {
    entries: Entries,
    /// How many paths have been looked up. The first few scan all entries instead of an index.
    asked: usize,
    /// Every tracked file, sorted by a hash of its folded form. Built when scans no longer do.
    by_fold: Vec<(u32, ManifestPath)>,
    folds_case: HashMap<PathBuf, bool>,
}

fn fold_hash(path: &ManifestPath) -> u32 {
    crc32fast::hash(path.folded().as_bytes())
}

impl CaseCollisions {
    pub(crate) fn new(manifest: &Manifest) -> Self {
        Self {
            entries: manifest.entries.clone(),
            asked: 0,
            by_fold: Vec::new(),
            folds_case: HashMap::new(),
        }
    }

    fn namesake(&mut self, path: &ManifestPath) -> Option<ManifestPath> {
        const SCANS: usize = 16;
        let mut files =
            self.entries.iter().filter(|entry| !entry.is_directory()).map(|entry| &entry.path);
        let is_alike = |other: &&ManifestPath| *other != path && other.folded() == path.folded();
        self.asked += 1;
        if self.asked < SCANS && path.as_str().is_ascii() {
            let may_be =
                |other: &str| other.eq_ignore_ascii_case(path.as_str()) || !other.is_ascii();
            return files.find(|other| may_be(other.as_str()) && is_alike(other)).cloned();
        }
        if self.by_fold.is_empty() {
            self.by_fold = files.map(|path| (fold_hash(path), path.clone())).collect();
            self.by_fold.sort_unstable_by_key(|(hash, _)| *hash);
        }
        let hash = fold_hash(path);
        let start = self.by_fold.partition_point(|(other, _)| *other < hash);
        let same_hash = self.by_fold[start..].iter().take_while(|(other, _)| *other == hash);
        same_hash.map(|(_, other)| other).find(is_alike).cloned()
    }

    /// Another tracked path that is the same file as `path`, which lies at `place`.
    pub(crate) fn twin(&mut self, path: &ManifestPath, place: &Path) -> Option<ManifestPath> {
        let twin = self.namesake(path)?;
        let folder = place.ancestors().skip(1).find(|folder| folder.is_dir())?;
        let folds = self.folds_case.entry(folder.to_owned()).or_insert_with(|| folds_case(folder));
        folds.then_some(twin)
    }
}

/// Asks the disk, since it differs from one mount, and even one folder, to the next.
fn folds_case(folder: &Path) -> bool {
    let probe = format!("{TEMPORARY}case");
    // A probe that a crash left serves as well. If none can be made, the answer is no.
    let _ = NewFile::create(folder.join(&probe), PRIVATE_FILE);
    let folds = folder.join(probe.to_uppercase()).exists();
    let _ = disk::remove_file(&folder.join(&probe));
    folds
}

/// Whether its folder lists a name in just this spelling.
pub(crate) fn is_spelled_so(place: &Path) -> bool {
    let mut children = disk::parent_of(place).read_dir().into_iter().flatten().flatten();
    children.any(|child| Some(&*child.file_name()) == place.file_name())
}
