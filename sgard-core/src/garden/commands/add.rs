//! `add`: starts tracking paths, and settles tracked ones in favour of the disk.

use std::{collections::BTreeSet, path::PathBuf};

use super::attributes::Targeting;
use crate::{
    garden::{
        Garden,
        engine::{Command, Pass, Session, Wanted},
    },
    machine::{Base, Memory},
    model::{
        Code, Entry, Error, Flag, IoContext, Manifest, ManifestPath, Report, Result, Scope,
        manifest::settings::{ENCRYPTED_MIRRORS, MIRRORS},
    },
    repository::State,
    worktree::Walk,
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
            // The repository's version can be encrypted or decrypted with no file here.
            let is_tracked = || {
                self.exists()
                    && self.state().is_ok_and(|it| it.manifest.entries.get(path.as_str()).is_some())
            };
            if let Err(error) = place.symlink_metadata().doing("add", &place)
                && !((options.encrypt || options.decrypt) && is_tracked())
            {
                return Err(error);
            }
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
        let leaves = if options.folder_only {
            scope.paths().cloned().collect()
        } else {
            session.gather(&scope, options.mirror)?
        };
        for path in scope.paths() {
            session.mark_folder(path);
            if options.decrypt {
                session.forget_secrets(path, leaves.iter());
            }
        }
        session.add_leaves(Command::Add, &scope, &leaves)?;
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
        session.stop_sparing(&scope);
        session.finish()?.followed_by(|report| {
            if options.encrypt || options.template {
                report.absorb(self.withdraw_plaintext()?);
            }
            if options.encrypt {
                self.note_old_plaintext(&leaves, report)?;
            }
            Ok(())
        })
    }

    /// Says what encrypting has left in the clear, because it has been sent already.
    fn note_old_plaintext(
        &self,
        leaves: &BTreeSet<ManifestPath>,
        report: &mut Report,
    ) -> Result<()> {
        let State { head, manifest } = self.repository.state(None)?;
        let is_encrypted = |path: &&ManifestPath| {
            manifest.entries.get(path.as_str()).is_some_and(Entry::is_encrypted)
        };
        let encrypted: Scope = leaves.iter().filter(is_encrypted).cloned().collect();
        if encrypted.paths().next().is_none() {
            return Ok(());
        }
        for path in self.repository.paths_in_the_clear(head, &encrypted)? {
            let hint = format!(
                "`sg prune --purge {}` drops them, and the next sync does so everywhere",
                path.quoted()
            );
            report.skip(path, "history still has plaintext versions of it", hint);
        }
        Ok(())
    }
}

impl Session<'_> {
    fn mark_folder(&mut self, path: &ManifestPath) {
        let settings = &mut self.manifest.settings;
        if self.traits.mirror {
            settings.mark(MIRRORS, path.as_str(), true);
        }
        if self.traits.decrypt {
            let folders =
                settings.keys(ENCRYPTED_MIRRORS).filter_map(|it| it.parse::<ManifestPath>().ok());
            for folder in folders.filter(|it| it.is_within(path.as_str())).collect::<Vec<_>>() {
                settings.mark(ENCRYPTED_MIRRORS, folder.as_str(), false);
            }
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

    /// Sets the attributes that need no content.
    fn apply_traits(&mut self, leaves: &BTreeSet<ManifestPath>) -> Result<()> {
        if !(self.traits.lock
            || self.traits.allow_secret
            || self.traits.encrypt
            || self.traits.decrypt
            || self.traits.targeting.is_some())
        {
            return Ok(());
        }
        for path in leaves {
            let Some(mut entry) = self.manifest.entries.get(path.as_str()).cloned() else {
                continue;
            };
            // A file that could not be taken still has its user's edit, which must not count as drift.
            let was_left = || self.report.notes.iter().any(|note| note.path == path.as_str());
            if self.traits.lock && !entry.is(Flag::Locked) && was_left() {
                self.memory.spared.insert(path.clone());
            }
            entry.set(Flag::Locked, entry.is(Flag::Locked) || self.traits.lock);
            entry.set(
                Flag::AllowSecret,
                entry.is(Flag::AllowSecret) || self.traits.allow_secret && entry.blob().is_some(),
            );
            self.traits.targeting.iter().for_each(|targeting| targeting.apply(&mut entry));
            // The file could not be taken as it is here, so it is the repository's version that is encrypted.
            if self.traits.encrypt && entry.plain_blob().is_some() {
                let encrypted = self.workbench.encrypted(&entry);
                entry = self.report.or_note(path, encrypted).unwrap_or(entry);
            }
            let is_here = || path.on_disk(&self.garden.root).symlink_metadata().is_ok();
            if self.traits.decrypt && entry.is_encrypted() && !is_here() {
                let decrypted = self.workbench.decrypted(&entry);
                entry = self.report.or_note(path, decrypted).unwrap_or(entry);
            }
            // The file is as its user wants it, so any change from now on is drift.
            if let Some(base) =
                self.bases.get(path.as_str()).filter(|base| base.entry.version == entry.version)
            {
                self.bases.set(Base { entry: entry.clone(), ..base.clone() });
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
        command: Command,
        scope: &Scope,
        leaves: &BTreeSet<ManifestPath>,
    ) -> Result<()> {
        let outcome = self.run(&Pass::new(command, scope))?;
        let mut wanted = outcome.wanted;
        let is_stored_anew = self.traits.changes_form() || self.traits.folder_only;
        for path in leaves {
            match self.recorded.manifest.entries.get(path.as_str()) {
                Some(entry) if is_stored_anew && !outcome.unsettled.contains(path) => {
                    wanted.push(Wanted::like(entry))
                }
                Some(_) => {}
                // One that still has a base has been revived, or waits to be deleted.
                None if self.bases.get(path.as_str()).is_some() => {}
                None => wanted.extend(self.newcomer(path.clone(), scope.names(path))?),
            }
        }
        self.capture_all(&without_left_out(wanted, leaves))
    }
}

/// What has taken a tracked folder's place is not added if it is excluded.
pub(super) fn without_left_out(
    mut wanted: Vec<Wanted>,
    leaves: &BTreeSet<ManifestPath>,
) -> Vec<Wanted> {
    wanted.retain(|it| !it.displaces_a_folder || leaves.contains(&it.path));
    wanted
}
