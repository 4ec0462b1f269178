//! `add`: starts tracking paths, and settles tracked ones in favour of the disk.

use std::{collections::BTreeSet, path::PathBuf};

use super::{
    Garden,
    restore::stop_sparing,
    target::{Targeting, note_likely_slips},
};
use crate::{
    disk,
    garden::{
        engine::{
            CaptureOptions, CaptureRequest, Command, Pass, Picked, Session, capture_all,
            forget_secrets, new_file_request, note_ignored_by_git, note_transient, run_pass,
        },
        workspace::Workspace,
    },
    machine::{Base, Memory},
    model::{
        Code, DECRYPTED, Entry, Error, Flag, IoContext, Manifest, ManifestPath, Reason, Report,
        Result, Scope, limits,
        manifest::settings::{ENCRYPTED_MIRRORS, MIRRORS},
    },
    repository::State,
    worktree::{LeftOut, Walk},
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
    /// Have them written where they are absent, and be each machine's own after that.
    pub create: bool,
    /// The machines that the entries are for, if that is to change.
    pub targeting: Option<Targeting>,
}

impl AddOptions {
    fn capture(&self) -> CaptureOptions {
        let Self { folder_only, encrypt, decrypt, template, allow_secret, .. } = *self;
        CaptureOptions { folder_only, encrypt, decrypt, template, allow_secret, is_chosen: true }
    }
}

impl Garden {
    /// Tracks files and links, and everything beneath folders. If a path does not exist or must
    /// not be tracked, nothing changes.
    pub fn add(&self, paths: &[PathBuf], options: &AddOptions) -> Result<Report> {
        let scope = self.workspace.scope(paths)?;
        let guard = self.workspace.guard(&Manifest::default(), &Memory::default());
        for path in scope.paths() {
            let place = self.workspace.place(path)?;
            // The repository's version can be encrypted or decrypted with no file here.
            let is_tracked = || {
                self.exists()
                    && self
                        .workspace
                        .state()
                        .is_ok_and(|it| it.manifest.entries.get(path.as_str()).is_some())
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
        let labels = options.targeting.as_ref().map(Targeting::checked_labels).transpose()?;
        if options.encrypt && !self.exists() {
            return Err(Error::new(
                Code::NoKey,
                "encryption is not set up",
                "run `sg encrypt init`",
            ));
        }
        self.workspace.require_or_create_default()?;
        let mut session = self.begin("add")?;
        note_likely_slips(&mut session, labels.iter().flatten())?;
        let outside = scope.paths().filter(|path| path.is_absolute());
        session.local.memory.outside.extend(outside.cloned());

        if options.encrypt {
            let is_set_up = session.transaction.manifest.settings.has_encryption();
            session.contents.keyring.trusted_key().map_err(|error| match error.code() {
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
            gather_files(
                session.workspace,
                &session.transaction.manifest,
                &mut session.local.memory,
                &mut session.report,
                &scope,
                if options.mirror { Roots::Mirrored } else { Roots::AsFound },
            )?
        };
        for path in scope.paths() {
            mark_folder(session.workspace, &mut session.transaction.manifest, options, path);
            if options.decrypt {
                forget_secrets(
                    &session.transaction.recorded,
                    &mut session.local.memory,
                    path,
                    leaves.iter(),
                );
            }
        }
        if options.decrypt {
            make_public_under_former_names(&session, &leaves)?;
        }
        let pass = Pass {
            capture: options.capture(),
            starts_mirror: options.mirror,
            ..Pass::new(Command::Add, &scope)
        };
        if options.create {
            // Or the file would be passed over, as this machine's own.
            set_create(&mut session.transaction.manifest, &leaves, false);
        }
        add_leaves(&mut session, &pass, &leaves)?;
        if options.create {
            set_create(&mut session.transaction.manifest, &leaves, true);
        }
        // A named template whose edit could not be carried back was not added, so its user must
        // decide.
        let entries = &session.transaction.manifest.entries;
        session.report.require_decision(|path| {
            scope.paths().any(|named| named.as_str() == path)
                && entries.get(path).is_some_and(|entry| entry.is(Flag::Template))
        });
        set_attributes(&mut session, options, &leaves)?;
        note_untracked_targets(&mut session, &leaves);
        session.report.insist_on_keys(|path| {
            options.capture().changes_form() || scope.paths().any(|named| named.as_str() == path)
        });
        session.announce_conflicts();
        stop_sparing(&mut session.local.memory, &session.report, &scope);
        let mut reason = Reason::default();
        if options.decrypt {
            reason.trailers.insert(DECRYPTED.into(), "true".into());
        }
        session.finish_with(reason)?.followed_by(|report| {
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
        let State { head, manifest } = self.workspace.repository.state(None)?;
        let is_encrypted = |path: &&ManifestPath| {
            manifest.entries.get(path.as_str()).is_some_and(Entry::is_encrypted)
        };
        let encrypted: Scope = leaves.iter().filter(is_encrypted).cloned().collect();
        if encrypted.paths().next().is_none() {
            return Ok(());
        }
        for path in self.workspace.repository.paths_in_the_clear(head, &encrypted)? {
            let hint = format!(
                "`sg prune --purge {}` drops them, and the next sync does so everywhere",
                path.quoted()
            );
            report.skip(path, "history still has plaintext versions of it", hint);
        }
        Ok(())
    }
}

/// For `add --decrypt`. The gate knows a renamed secret by the name that it had at the time.
fn make_public_under_former_names(
    session: &Session,
    leaves: &BTreeSet<ManifestPath>,
) -> Result<()> {
    let State { head, manifest } = &session.transaction.recorded;
    let versions = session.workspace.repository.versions(*head)?;
    for entry in leaves.iter().filter_map(|path| manifest.entries.get(path.as_str())) {
        let names = versions.at(&entry.path).map(|old| &old.path);
        let former: BTreeSet<&ManifestPath> = names.filter(|name| **name != entry.path).collect();
        if former.is_empty() || !entry.is_encrypted() {
            continue;
        }
        // What cannot be read is not decrypted either, and is named then.
        let recorded = session.contents.read(entry, limits::ENCRYPTED_BYTES).ok();
        let on_disk =
            disk::read_if_present(&session.workspace.place(&entry.path)?, limits::ENCRYPTED_BYTES);
        for text in recorded.into_iter().chain(on_disk.ok().flatten()) {
            for name in &former {
                session.contents.gate.fingerprints_mut()?.make_public(name.as_str(), &text)?;
            }
        }
    }
    Ok(())
}

/// Its user may think that adding a link has saved what it leads to.
fn note_untracked_targets(session: &mut Session, leaves: &BTreeSet<ManifestPath>) {
    let workspace = session.workspace;
    let scanner = session.scanner();
    let target_of = |path: &ManifestPath| {
        let entry = scanner.manifest.entries.get(path.as_str())?;
        let before = session.transaction.recorded.manifest.entries.get(path.as_str());
        entry.target().filter(|_| before.is_none_or(|before| before.version != entry.version))?;
        let target = scanner.untracked_target(
            &workspace.place(path).ok()?,
            &workspace.version_here(entry).content,
        )?;
        Some((path.clone(), target))
    };
    let links: Vec<(ManifestPath, PathBuf)> = leaves.iter().filter_map(target_of).collect();
    drop(scanner);
    for (link, target) in links {
        let tracked_as = workspace.manifest_path(&target).ok().filter(|_| target.exists());
        let name = tracked_as.as_ref().map_or(target.display().to_string(), ToString::to_string);
        let hint = match tracked_as {
            Some(target) => format!("`sg add {}` tracks that too", target.quoted()),
            None => "other machines get the link alone".into(),
        };
        session.report.skip(
            link,
            format!("only the link is tracked, and not its target {name}"),
            hint,
        );
    }
}

/// Updates the settings that say whether a folder is mirrored, and whether it is encrypted.
fn mark_folder(
    workspace: &Workspace,
    manifest: &mut Manifest,
    options: &AddOptions,
    path: &ManifestPath,
) {
    let settings = &mut manifest.settings;
    if options.mirror {
        settings.add_member(MIRRORS, path.as_str());
    }
    if options.decrypt {
        let folders =
            settings.keys(ENCRYPTED_MIRRORS).filter_map(|it| it.parse::<ManifestPath>().ok());
        for folder in folders.filter(|it| it.is_within(path.as_str())).collect::<Vec<_>>() {
            settings.remove_member(ENCRYPTED_MIRRORS, folder.as_str());
        }
    } else if options.encrypt && workspace.has_folder(path) && workspace.is_mirrored(manifest, path)
    {
        manifest.settings.add_member(ENCRYPTED_MIRRORS, path.as_str());
    }
}

fn set_create(manifest: &mut Manifest, leaves: &BTreeSet<ManifestPath>, is_on: bool) {
    for path in leaves {
        if let Some(mut entry) = manifest.entries.get(path.as_str()).cloned() {
            entry.set(Flag::Create, is_on);
            manifest.track(entry);
        }
    }
}

/// Sets the attributes that need no content.
fn set_attributes(
    session: &mut Session,
    options: &AddOptions,
    leaves: &BTreeSet<ManifestPath>,
) -> Result<()> {
    if !(options.lock
        || options.allow_secret
        || options.encrypt
        || options.decrypt
        || options.targeting.is_some())
    {
        return Ok(());
    }
    for path in leaves {
        let Some(mut entry) = session.transaction.manifest.entries.get(path.as_str()).cloned()
        else {
            continue;
        };
        // A file that could not be taken still has its user's edit, which must not count as drift.
        let was_left = || session.report.notes.iter().any(|note| note.path == path.as_str());
        if options.lock && !entry.is(Flag::Locked) && was_left() {
            session.local.memory.spared.insert(path.clone());
        }
        entry.set(Flag::Locked, entry.is(Flag::Locked) || options.lock);
        entry.set(
            Flag::AllowSecret,
            entry.is(Flag::AllowSecret) || options.allow_secret && entry.blob().is_some(),
        );
        if let Some(targeting) = &options.targeting {
            targeting.apply(&mut entry);
        }
        // The file could not be taken as it is here, so it is the repository's version that is
        // encrypted.
        if options.encrypt && entry.plain_blob().is_some() {
            let encrypted = session.contents.encrypted(&entry);
            entry = session.report.or_note(path, encrypted).unwrap_or(entry);
        }
        let is_here = || session.workspace.has(path);
        if options.decrypt && entry.is_encrypted() && !is_here() {
            let decrypted = session.contents.decrypted(&entry);
            entry = session.report.or_note(path, decrypted).unwrap_or(entry);
        }
        // The file is as its user wants it, so any change from now on is drift.
        if let Some(base) = session
            .local
            .bases
            .get(path.as_str())
            .filter(|base| base.entry.version == entry.version)
        {
            session.local.bases.set(Base { entry: entry.clone(), ..base.clone() });
        }
        session.transaction.manifest.track(entry);
    }
    Ok(())
}

/// How `gather_files` takes the paths that it is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Roots {
    /// A link to a folder is taken as a link, unless it is tracked as a folder.
    AsFound,
    /// A link to a folder is followed, and a folder may be empty.
    Mirrored,
}

/// The files and links that are, or lie beneath, the paths.
pub(super) fn gather_files(
    workspace: &Workspace,
    manifest: &Manifest,
    memory: &mut Memory,
    report: &mut Report,
    scope: &Scope,
    roots: Roots,
) -> Result<BTreeSet<ManifestPath>> {
    let guard = workspace.guard(manifest, memory);
    let walk = Walk::new(&guard, manifest, &workspace.context);
    let mut leaves = BTreeSet::new();
    for path in scope.paths() {
        let place = workspace.place(path)?;
        let is_folder = place.is_dir()
            && (roots == Roots::Mirrored
                || path.is_root()
                || !place.is_symlink()
                || manifest.is_folder(path) && !guard.is_alias(path.as_str()));
        let tracked = manifest.entries.get(path.as_str()).is_some();
        let rules = walk.rules_for(path, is_folder).map_err(|error| error.about(path))?;
        if rules.is_none() && !tracked {
            let hint = format!(
                "`sg include {}` lifts an exclusion; also see any .sgardignore above it",
                path.quoted()
            );
            report.skip(path, "it is excluded", hint);
        } else if is_folder {
            let walked = walk.beneath(path)?;
            note_transient(report, &walked.transient);
            note_ignored_by_git(report, &walked.ignored_by_git);
            if roots == Roots::Mirrored && !workspace.is_mirrored(manifest, path) {
                memory.ignored_by_git += walked.ignored_by_git.len();
            }
            let is_all_left_out = !walked.left_out.is_empty()
                || !walked.transient.is_empty()
                || !walked.ignored_by_git.is_empty();
            if walked.leaves.is_empty() && !is_all_left_out && roots == Roots::AsFound {
                report.skip(
                    path,
                    "there is no file in it",
                    "`sg add --mirror` picks up later ones",
                );
            }
            leaves.extend(walked.leaves);
            for LeftOut { path, why, .. } in walked.left_out {
                report.note(path, why);
            }
        } else {
            leaves.insert(path.clone());
        }
    }
    Ok(leaves)
}

pub(super) fn add_leaves(
    session: &mut Session,
    pass: &Pass,
    leaves: &BTreeSet<ManifestPath>,
) -> Result<()> {
    let pending = run_pass(session, pass)?;
    let mut requests = pending.requests;
    let is_stored_anew = pass.capture.changes_form() || pass.capture.folder_only;
    for path in leaves {
        match session.transaction.recorded.manifest.entries.get(path.as_str()) {
            Some(entry) if is_stored_anew && !pending.unsettled.contains(path) => {
                requests.push(CaptureRequest::like(entry))
            }
            Some(_) => {}
            // One that still has a base has been revived, or waits to be deleted.
            None if session.local.bases.get(path.as_str()).is_some() => {}
            None => {
                let picked =
                    if pass.scope.names(path) { Picked::ByName } else { Picked::WithFolder };
                if let Some(request) =
                    new_file_request(session, path.clone(), picked, pass.capture)?
                {
                    requests.push(request);
                }
            }
        }
    }
    capture_all(session, &without_left_out(requests, leaves), pass.capture)
}

/// What has taken a tracked folder's place is not added if it is excluded.
pub(super) fn without_left_out(
    mut requests: Vec<CaptureRequest>,
    leaves: &BTreeSet<ManifestPath>,
) -> Vec<CaptureRequest> {
    requests.retain(|it| !it.displaces_a_folder || leaves.contains(&it.path));
    requests
}
