//! `remove`: stops tracking paths, or deletes them everywhere.

use std::path::PathBuf;

use super::Garden;
use crate::{
    garden::{
        engine::{Session, same_file_as},
        workspace::{Workspace, not_tracked},
    },
    machine::Memory,
    model::{
        Entry, Flag, Manifest, ManifestPath, Report, Result,
        manifest::settings::{ENCRYPTED_MIRRORS, MIRRORS, RELEASED},
    },
    worktree::Found,
};

impl Garden {
    /// Stops tracking the paths and all beneath them. Every machine keeps its copy.
    pub fn remove(&self, paths: &[PathBuf]) -> Result<Report> {
        let (mut session, roots, entries) = self.begin_removal("remove", paths)?;
        for entry in entries {
            untrack(
                &mut session.transaction.manifest,
                &mut session.local.memory,
                &mut session.report,
                &entry.path,
            );
        }
        for path in &roots {
            release_from_mirror(session.workspace, &mut session.transaction.manifest, path);
        }
        session.finish()
    }

    /// Deletes the paths here, and records that other machines are to delete untouched copies.
    pub fn delete(&self, paths: &[PathBuf]) -> Result<Report> {
        let (mut session, _, entries) = self.begin_removal("delete", paths)?;
        for entry in entries {
            let scanner = session.scanner();
            let here = scanner.skip_reason(&entry)?.is_none() && !entry.is(Flag::Parent);
            let found = here.then(|| scanner.look(&entry.path));
            drop(scanner);
            if entry.is(Flag::Create) && self.workspace.has(&entry.path) {
                let why = "it is no longer created, and each machine keeps its own file";
                session.report.skip(&entry.path, why, "`rm` deletes this one");
            }
            session.transaction.manifest.delete(&entry.path, self.workspace.now());
            let found = found.and_then(|found| session.report.or_note(&entry.path, found));
            match found
                .filter(|found| !found.is_absent() && found.is_folder() == entry.is_directory())
            {
                Some(found) if same_file_as(&mut session, &entry.path, &found).is_none() => {
                    note_unrecorded_edit(&mut session, &entry, &found);
                    session.plan.delete(entry.path, found)
                }
                _ => session.local.bases.put(entry.path, None),
            }
        }
        session.finish()
    }

    /// Starts a session, and stops mirroring at and beneath the paths. Returns the session, the
    /// paths, and the entries at and beneath them.
    fn begin_removal(
        &self,
        command: &'static str,
        paths: &[PathBuf],
    ) -> Result<(Session<'_>, Vec<ManifestPath>, Vec<Entry>)> {
        self.workspace.require_repository()?;
        let mut session = self.begin(command)?;
        let roots: Vec<ManifestPath> = self.workspace.scope(paths)?.paths().cloned().collect();
        let mut entries = Vec::new();
        for root in &roots {
            let within = |mirror: &&str| {
                mirror.parse::<ManifestPath>().is_ok_and(|mirror| mirror.is_within(root.as_str()))
            };
            let manifest = &mut session.transaction.manifest;
            let mirrors: Vec<String> =
                manifest.settings.keys(MIRRORS).filter(within).map(Into::into).collect();
            let before = entries.len();
            entries.extend(manifest.entries.within(root.as_str()).cloned());
            if entries.len() == before && mirrors.is_empty() {
                return Err(not_tracked(root));
            }
            for mirror in &mirrors {
                manifest.settings.remove_member(MIRRORS, mirror);
                manifest.settings.remove_member(ENCRYPTED_MIRRORS, mirror);
            }
        }
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries.dedup();
        Ok((session, roots, entries))
    }
}

fn note_unrecorded_edit(session: &mut Session, entry: &Entry, found: &Found) {
    let scanner = session.scanner();
    let base = session.local.bases.get(entry.path.as_str());
    let is_recorded = found.is_folder()
        || base.is_some_and(|base| scanner.is_untouched(base, found))
        || found.version() == Some(&entry.version);
    drop(scanner);
    if !is_recorded {
        session.report.skip(
            &entry.path,
            "it has an edit that is in no revision, and is kept only as an undo copy",
            "`sg undo` brings it back",
        );
    }
}

pub(super) fn untrack(
    manifest: &mut Manifest,
    memory: &mut Memory,
    report: &mut Report,
    path: &ManifestPath,
) {
    if manifest.entries.remove(path.as_str()).is_some_and(|entry| entry.is(Flag::Template)) {
        report.skip(
            path,
            "it was a template: the file is its output, and its source is now only in history",
            "`sg revert HEAD` tracks it again",
        );
    }
    memory.links.retain(|(link, _)| link != path);
}

/// Keeps the next checkpoint from picking up again what lies in a mirrored folder.
pub(super) fn release_from_mirror(
    workspace: &Workspace,
    manifest: &mut Manifest,
    path: &ManifestPath,
) {
    if workspace.is_mirrored(manifest, path) {
        manifest.settings.add_member(RELEASED, path.as_str());
    }
}
