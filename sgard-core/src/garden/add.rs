//! `add`: starts tracking paths, and settles tracked ones in favour of the disk.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use super::{
    Garden,
    capture::Wanted,
    session::Session,
    survey::{Difference, Standing},
};
use crate::{
    Code, Error, ManifestPath, Report, Result,
    error::IoContext,
    machine::Memory,
    manifest::{Manifest, settings::MIRRORS},
    path::Scope,
    tree::Walk,
};

/// How to add.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Also pick up the files that later appear in these folders.
    pub mirror: bool,
}

impl Garden {
    /// Tracks files and links, and everything beneath folders. If a path does not exist or must
    /// not be tracked, nothing changes.
    pub fn add(&self, paths: &[PathBuf], options: &AddOptions) -> Result<Report> {
        let scope = self.scope(paths)?;
        let guard = self.guard(&Manifest::default(), &Memory::default());
        for path in scope.paths() {
            let place = path.on_disk(&self.root);
            place.symlink_metadata().doing("add", &place)?;
            if !path.is_root() {
                guard
                    .locate(path)
                    .map_err(|error| error.about(path).with_hint("choose another path"))?;
            }
            if options.mirror && !place.is_dir() {
                return Err(Error::invalid(
                    format!("{path} is not a folder"),
                    "--mirror takes folders",
                ));
            }
        }
        if self.is_default {
            self.create()?;
        } else {
            self.require_repository()?;
        }
        let mut session = self.begin("add")?;
        session.memory.outside.extend(scope.paths().filter(|path| path.is_absolute()).cloned());
        if options.mirror {
            scope
                .paths()
                .for_each(|path| session.manifest.settings.mark(MIRRORS, path.as_str(), true));
        }
        let leaves = session.gather(&scope, options.mirror)?;
        session.add_leaves(&scope, leaves)?;
        session.announce_conflicts();
        session.finish()
    }
}

impl Session<'_> {
    /// The files and links that are, or lie beneath, the paths.
    pub(super) fn gather(
        &mut self,
        scope: &Scope,
        all_are_folders: bool,
    ) -> Result<BTreeSet<ManifestPath>> {
        let guard = self.garden.guard(&self.manifest, &self.memory);
        let (walk, mut leaves) = (Walk::new(&guard, &self.manifest), BTreeSet::new());
        for path in scope.paths() {
            let place = path.on_disk(&self.garden.root);
            let is_folder = place.is_dir()
                && (all_are_folders
                    || path.is_root()
                    || !place.is_symlink()
                    || self.manifest.is_folder(path));
            let tracked = self.manifest.entries.get(path.as_str()).is_some();
            let rules = walk.rules_for(path, is_folder).map_err(|error| error.about(path))?;
            if rules.is_none() && !tracked {
                let hint = format!(
                    "`sg include {}` lifts an exclusion; also see any .sgardignore above it",
                    path.quoted()
                );
                self.report.skip(path, "it is excluded", hint);
            } else if is_folder {
                let walked = walk.beneath(path)?;
                if walked.leaves.is_empty() && walked.left_out.is_empty() && !all_are_folders {
                    self.report.skip(
                        path,
                        "there is no file in it",
                        "`sg add --mirror` picks up later ones",
                    );
                }
                leaves.extend(walked.leaves);
                walked.left_out.into_iter().for_each(|(path, error)| self.report.note(path, error));
            } else {
                leaves.insert(path.clone());
            }
        }
        Ok(leaves)
    }

    fn add_leaves(&mut self, scope: &Scope, leaves: BTreeSet<ManifestPath>) -> Result<()> {
        let survey = self.survey(scope)?;
        self.note_passed(&survey, scope, |entry| scope.names(&entry.path));
        let mut wanted = self.settle_for_disk(survey.differences, &leaves)?;
        let deleted: BTreeMap<_, _> =
            survey.orphans.into_iter().map(|base| (base.path().clone(), base)).collect();
        for path in
            leaves.into_iter().filter(|path| self.manifest.entries.get(path.as_str()).is_none())
        {
            // A copy that only waits to be deleted is not revived by adding its folder.
            let base = deleted.get(&path).filter(|_| self.manifest.is_deleted(&path));
            let due = base.is_some_and(|base| {
                matches!(self.surveyor().departure(base), Ok(super::departures::Departure::Due(_)))
            });
            if !due || scope.names(&path) {
                wanted.push(Wanted { like: base.map(|base| base.entry.clone()), path });
            }
        }
        self.capture_all(&wanted)
    }

    /// Decides, for tracked paths that differ, which to take from the disk.
    pub(super) fn settle_for_disk(
        &mut self,
        differences: Vec<Difference>,
        leaves: &BTreeSet<ManifestPath>,
    ) -> Result<Vec<Wanted>> {
        let mut wanted = Vec::new();
        for difference in differences {
            let Difference { entry, found, standing, .. } = &difference;
            let same_kind = found.is_folder() == entry.is_directory();
            match standing {
                Standing::Removed | Standing::Awaited => {}
                // Taking it would undo another machine's work, though nothing was done here.
                Standing::Outdated => {
                    let error = Error::new(
                        Code::Skipped,
                        "it is outdated: the repository has a newer version",
                        "`sg restore` brings it up to date",
                    );
                    self.report.note(&entry.path, error);
                }
                // It has become a folder; the files in it end its entry.
                _ if found.is_folder() && !same_kind => {}
                _ if !same_kind && !leaves.contains(&entry.path)
                    || self.clashes(&entry.path, found) => {}
                Standing::BothChanged if same_kind => self.reconcile(difference, true)?,
                _ => wanted.push(Wanted::like(entry)),
            }
        }
        Ok(wanted)
    }
}
