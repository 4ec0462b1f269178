//! `add`: starts tracking paths, and settles tracked ones in favour of the disk.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use super::{
    Garden, Targeting,
    capture::Wanted,
    session::Session,
    survey::{Difference, Standing},
};
use crate::{
    Code, Error, ManifestPath, Report, Result,
    error::IoContext,
    machine::Memory,
    manifest::{
        Flag, Manifest,
        settings::{ENCRYPTED_MIRRORS, MIRRORS},
    },
    path::Scope,
    tree::Walk,
};

/// How to add.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Also pick up the files that later appear in these folders.
    pub mirror: bool,
    /// Track the folders themselves, and not what is in them.
    pub folder_only: bool,
    /// Store the files encrypted, from now on.
    pub encrypt: bool,
    /// Stop encrypting the files.
    pub decrypt: bool,
    /// Take each file as a template's source, and replace it with its output.
    pub template: bool,
    /// Store the files in the clear even if they seem to hold secrets, from now on.
    pub allow_secret: bool,
    /// Lock the entries.
    pub lock: bool,
    /// The machines that the entries are for, if that is to change.
    pub targeting: Option<Targeting>,
}

impl AddOptions {
    fn changes_form(&self) -> bool {
        self.encrypt || self.decrypt || self.template
    }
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
            if (options.mirror || options.folder_only) && !place.is_dir()
                || options.folder_only && path.is_root()
            {
                return Err(Error::invalid(
                    format!("{path} is not a folder below the root"),
                    "--mirror and --dir take folders",
                ));
            }
        }
        options.targeting.iter().try_for_each(Targeting::check)?;
        if options.encrypt && !self.exists() {
            return Err(Error::new(
                Code::NoKey,
                "encryption is not set up",
                "run `sg encrypt init`",
            ));
        }
        if self.is_default {
            self.create()?;
        } else {
            self.require_repository()?;
        }
        let mut session = self.begin("add")?;
        session.memory.outside.extend(scope.paths().filter(|path| path.is_absolute()).cloned());
        session.traits = options.clone();
        if options.encrypt {
            let is_set_up = session.manifest.settings.has_encryption();
            session.workbench.trusted_key().map_err(|error| match error.code() {
                Code::NoKey if is_set_up => Error::new(
                    Code::NoKey,
                    "no key is at hand to encrypt with, so nothing was added",
                    error.hint(),
                ),
                _ => error,
            })?;
        }
        for path in scope.paths() {
            session.mark_folder(path);
        }
        let leaves = if options.folder_only {
            scope.paths().cloned().collect()
        } else {
            session.gather(&scope, options.mirror)?
        };
        session.add_leaves(&scope, leaves.clone())?;
        // A template that would not take the edit has not been added.
        let entries = &session.manifest.entries;
        session.report.press(|path| {
            scope.paths().any(|named| named.as_str() == path)
                && entries.get(path).is_some_and(|entry| entry.is(Flag::Template))
        });
        session.apply_traits(&leaves)?;
        session.report.insist_on_keys(|path| {
            options.changes_form() || scope.paths().any(|named| named.as_str() == path)
        });
        session.announce_conflicts();
        session.finish()
    }
}

impl Session<'_> {
    fn mark_folder(&mut self, path: &ManifestPath) {
        let settings = &mut self.manifest.settings;
        if self.traits.mirror {
            settings.mark(MIRRORS, path.as_str(), true);
        }
        if self.traits.decrypt {
            settings.mark(ENCRYPTED_MIRRORS, path.as_str(), false);
            self.memory.secrets.retain(|secret| !secret.is_within(path.as_str()));
        } else if self.traits.encrypt
            && path.on_disk(&self.garden.root).is_dir()
            && self
                .garden
                .mirrors(&self.manifest)
                .iter()
                .any(|mirror| path.is_within(mirror.as_str()))
        {
            self.manifest.settings.mark(ENCRYPTED_MIRRORS, path.as_str(), true);
        }
    }

    /// Sets the attributes that need no content, and says what encrypting has left in the clear.
    fn apply_traits(&mut self, leaves: &BTreeSet<ManifestPath>) -> Result<()> {
        if !(self.traits.lock
            || self.traits.allow_secret
            || self.traits.encrypt
            || self.traits.targeting.is_some())
        {
            return Ok(());
        }
        let (repository, head) = (&self.garden.repository, self.recorded.head);
        let exposed = if self.traits.encrypt {
            repository.paths_in_the_clear(head, &leaves.iter().cloned().collect())?
        } else {
            BTreeSet::new()
        };
        for path in leaves {
            let Some(mut entry) = self.manifest.entries.get(path.as_str()).cloned() else {
                continue;
            };
            entry.set(Flag::Locked, entry.is(Flag::Locked) || self.traits.lock);
            entry.set(
                Flag::AllowSecret,
                entry.is(Flag::AllowSecret) || self.traits.allow_secret && entry.blob().is_some(),
            );
            self.traits.targeting.iter().for_each(|targeting| targeting.apply(&mut entry));
            if self.traits.encrypt && entry.blob().is_some() && !entry.is(Flag::Encrypted) {
                let why = "it was not encrypted: this machine's file is not the one that the repository has";
                self.report.note(
                    path,
                    Error::new(
                        Code::Unconfirmed,
                        why,
                        "run `sg restore` where it is meant to be, then add it again",
                    ),
                );
            } else if exposed.contains(path) {
                let hint = format!(
                    "`sg prune --purge {}` drops them, and the next sync does so everywhere",
                    path.quoted()
                );
                self.report.skip(path, "history still has plaintext versions of it", hint);
            }
            self.manifest.track(entry);
        }
        Ok(())
    }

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

    pub(super) fn add_leaves(
        &mut self,
        scope: &Scope,
        leaves: BTreeSet<ManifestPath>,
    ) -> Result<()> {
        let mut survey = self.survey(scope)?;
        self.note_passed(&survey, scope, |entry| scope.names(&entry.path));
        let mut wanted = Vec::new();
        if self.traits.changes_form() || self.traits.folder_only {
            // Even a file that is ok is stored anew.
            let unsettled = survey
                .differences
                .iter()
                .map(|it| &it.entry.path)
                .chain(survey.passed.iter().map(|(entry, _)| &entry.path));
            let unsettled: BTreeSet<&ManifestPath> = unsettled.collect();
            wanted.extend(
                leaves
                    .iter()
                    .filter(|path| !unsettled.contains(path))
                    .filter_map(|path| self.manifest.entries.get(path.as_str()))
                    .map(Wanted::like),
            );
        }
        if self.traits.folder_only {
            survey.differences.retain(|difference| scope.names(&difference.entry.path));
        }
        wanted.extend(self.settle_for_disk(survey.differences, &leaves)?);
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
                _ if found.is_folder() && !same_kind && !self.traits.folder_only => {}
                _ if !same_kind && !leaves.contains(&entry.path)
                    || self.clashes(&entry.path, found) => {}
                Standing::BothChanged if same_kind => self.reconcile(difference, true)?,
                _ => wanted.push(Wanted::like(entry)),
            }
        }
        Ok(wanted)
    }
}
