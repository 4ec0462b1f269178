//! Finds tracked paths that are one file, because a folder above one is a link of the user's own.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use crate::{
    disk::{place_in, place_of, real_path},
    model::{Entries, Manifest, ManifestPath},
};

pub(crate) struct Aliases {
    entries: Entries,
    root: PathBuf,
    /// How many names have been looked up. The first few scan all entries instead of an index.
    scans: usize,
    /// The tracked files by their last name. Built after `MOST_SCANS` look-ups.
    by_name: HashMap<String, Vec<ManifestPath>>,
    /// For each name that was asked about, its files by the folder that they really lie in.
    by_folder: HashMap<String, HashMap<PathBuf, Vec<ManifestPath>>>,
    real_folders: HashMap<String, PathBuf>,
}

impl Aliases {
    pub(crate) fn new(manifest: &Manifest, root: &Path) -> Self {
        Self {
            entries: manifest.entries.clone(),
            root: root.into(),
            scans: 0,
            by_name: HashMap::new(),
            by_folder: HashMap::new(),
            real_folders: HashMap::new(),
        }
    }

    /// The other tracked paths that are the same file as `path`. A path's own name is never
    /// followed, so only those with the same name can be.
    pub(crate) fn of(&mut self, path: &ManifestPath) -> Vec<ManifestPath> {
        let (folder, name) = path.split();
        if !self.by_folder.contains_key(name) {
            let namesakes = self.named(name);
            if namesakes.iter().all(|other| other == path) {
                return Vec::new();
            }
            let mut by_folder: HashMap<PathBuf, Vec<ManifestPath>> = HashMap::new();
            for other in namesakes {
                if let Some(real) = self.real_folder(other.split().0) {
                    by_folder.entry(real).or_default().push(other);
                }
            }
            self.by_folder.insert(name.into(), by_folder);
        }
        let Some(folder) = self.real_folder(folder) else { return Vec::new() };
        let there = self.by_folder[name].get(&folder).into_iter().flatten();
        there.filter(|other| *other != path).cloned().collect()
    }

    fn named(&mut self, name: &str) -> Vec<ManifestPath> {
        const MOST_SCANS: usize = 16;
        let files = self.entries.iter().filter(|it| !it.is_directory()).map(|it| &it.path);
        self.scans += 1;
        if self.scans < MOST_SCANS {
            let is_so_named = |path: &&ManifestPath| {
                path.as_str().strip_suffix(name).is_some_and(|folder| folder.ends_with('/'))
            };
            return files.filter(is_so_named).cloned().collect();
        }
        if self.by_name.is_empty() {
            for path in files {
                self.by_name.entry(path.split().1.into()).or_default().push(path.clone());
            }
        }
        self.by_name.get(name).cloned().unwrap_or_default()
    }

    /// `None` for a folder that cannot be on this disk.
    fn real_folder(&mut self, spelled: &str) -> Option<PathBuf> {
        if let Some(known) = self.real_folders.get(spelled) {
            return Some(known.clone());
        }
        let real = match spelled.rsplit_once('/') {
            None => real_path(&place_of(spelled, &self.root).ok()?),
            Some((parent, name)) => {
                let place = place_in(&self.real_folder(parent)?, name).ok()?;
                if place.is_symlink() { real_path(&place) } else { place }
            }
        };
        self.real_folders.insert(spelled.into(), real.clone());
        Some(real)
    }
}
