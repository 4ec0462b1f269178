//! Finds paths that would be one file on a disk that ignores letter case or Unicode form.

use std::{collections::HashMap, path::Path};

use unicode_normalization::UnicodeNormalization;

use super::write::TEMPORARY;
use crate::{
    ManifestPath,
    disk::{self, NewFile, PRIVATE_FILE},
    manifest::Manifest,
};

pub(crate) struct CaseRivals {
    /// Every tracked path, under a hash of its folded form.
    by_fold: Vec<(u32, ManifestPath)>,
    folds_case: HashMap<std::path::PathBuf, bool>,
}

fn fold(path: &str) -> String {
    if path.is_ascii() { path.to_ascii_lowercase() } else { path.to_lowercase().nfd().collect() }
}

fn fold_hash(path: &ManifestPath) -> u32 {
    crc32fast::hash(fold(path.as_str()).as_bytes())
}

impl CaseRivals {
    pub(crate) fn new(manifest: &Manifest) -> Self {
        let files = manifest.entries.iter().filter(|entry| !entry.is_directory());
        let mut by_fold: Vec<_> =
            files.map(|entry| (fold_hash(&entry.path), entry.path.clone())).collect();
        by_fold.sort_unstable_by_key(|(hash, _)| *hash);
        Self { by_fold, folds_case: HashMap::new() }
    }

    /// Another tracked path that is the same file as `path`, which lies at `place`.
    pub(crate) fn rival(&mut self, path: &ManifestPath, place: &Path) -> Option<ManifestPath> {
        let hash = fold_hash(path);
        let alike = self.by_fold[self.by_fold.partition_point(|(other, _)| *other < hash)..].iter();
        let mut alike = alike.take_while(|(other, _)| *other == hash).map(|(_, other)| other);
        let rival =
            alike.find(|other| *other != path && fold(other.as_str()) == fold(path.as_str()))?;
        let folder = place.ancestors().skip(1).find(|folder| folder.is_dir())?;
        let folds = self.folds_case.entry(folder.to_owned()).or_insert_with(|| folds_case(folder));
        folds.then(|| rival.clone())
    }
}

/// Asks the disk, since it differs from one mount, and even one folder, to the next.
fn folds_case(folder: &Path) -> bool {
    let probe = format!("{TEMPORARY}case");
    let _ = NewFile::create(folder.join(&probe), PRIVATE_FILE);
    let folds = folder.join(probe.to_uppercase()).exists();
    let _ = disk::remove_file(&folder.join(&probe));
    folds
}
