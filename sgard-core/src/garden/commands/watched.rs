//! What a watcher has to look at.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::Garden;
use crate::{
    disk::place_of,
    garden::engine::ReadSession,
    model::{Entry, ManifestPath, Result},
    worktree::{Ignore, TEMPORARY, database_of, is_sidecar, is_transient},
};

impl Garden {
    /// The folders in which a change may concern this repository, for a watcher.
    pub fn watched_folders(&self) -> Result<BTreeSet<PathBuf>> {
        let session = ReadSession::begin(&self.workspace)?;
        let mirrored = session.scanner().mirrored_folders()?;
        let mut spelled: BTreeSet<&str> = mirrored.iter().map(ManifestPath::as_str).collect();
        for path in session.state.manifest.entries.iter().map(Entry::path).chain(&mirrored) {
            // The folders above too, so that one which is replaced or comes back is noticed.
            if spelled.insert(path.split().0) {
                spelled.extend(path.ancestors());
            }
        }
        let places =
            spelled.into_iter().chain(["~"]).map(|folder| place_of(folder, &self.workspace.root));
        places.collect()
    }

    /// Makes a test of whether a change at a place may concern this repository. It gives the
    /// place's path in the manifest if so.
    pub fn relevance(&self) -> Result<impl Fn(&Path) -> Option<ManifestPath> + use<'_>> {
        let manifest = self.workspace.state()?.manifest;
        let mirrors = self.workspace.mirrors(&manifest);
        let ignore = Ignore::new(&manifest);
        Ok(move |place: &Path| {
            // A database can sync once its journal has gone.
            let place = database_of(place)
                .filter(|_| is_sidecar(place) && !place.exists())
                .unwrap_or(place);
            let path = self.workspace.manifest_path(place).ok()?;
            let is_ours = place.starts_with(self.folder())
                || place.starts_with(&self.workspace.context.state_dir)
                || path.split().1.starts_with(TEMPORARY);
            let mirrored = mirrors
                .iter()
                .any(|mirror| path.is_within(mirror.as_str()) || mirror.is_within(path.as_str()));
            let tracked = manifest.entries.within(path.as_str()).next().is_some();
            let is_wanted = || {
                !ignore.leaves_out(&path, false)
                    && (ignore.includes(&path, false) || place.is_dir() || !is_transient(place))
            };
            (!is_ours && (tracked || mirrored && is_wanted())).then_some(path)
        })
    }
}
