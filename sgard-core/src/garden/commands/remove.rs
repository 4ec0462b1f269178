//! `remove`: stops tracking paths, or deletes them everywhere.

use std::path::PathBuf;

use crate::{
    garden::{Garden, engine::Session, workspace::not_tracked},
    model::{
        Entry, Flag, ManifestPath, Report, Result,
        manifest::settings::{ENCRYPTED_MIRRORS, MIRRORS, RELEASED},
    },
    worktree::Found,
};

impl Garden {
    /// Stops tracking the paths and all beneath them. Every machine keeps its copy.
    pub fn remove(&self, paths: &[PathBuf]) -> Result<Report> {
        let (mut session, roots, entries) = self.begin_removal("remove", paths)?;
        for entry in entries {
            session.untrack(&entry.path);
        }
        roots.iter().for_each(|path| session.release(path));
        session.finish()
    }

    /// Deletes the paths here, and records that other machines are to delete untouched copies.
    pub fn delete(&self, paths: &[PathBuf]) -> Result<Report> {
        let (mut session, _, entries) = self.begin_removal("delete", paths)?;
        for entry in entries {
            let surveyor = session.surveyor();
            let here = surveyor.reason_to_pass(&entry)?.is_none() && !entry.is(Flag::Parent);
            let found = here.then(|| surveyor.look(&entry.path, false));
            drop(surveyor);
            session.manifest.delete(&entry.path, self.now());
            let found = found.and_then(|found| session.report.or_note(&entry.path, found));
            match found
                .filter(|found| !found.is_absent() && found.is_folder() == entry.is_directory())
            {
                Some(found) if session.rival(&entry.path, &found).is_none() => {
                    session.note_unrecorded_edit(&entry, &found);
                    session.plan_deletion(entry.path, found)
                }
                _ => session.bases.put(entry.path, None),
            }
        }
        session.finish()
    }

    fn begin_removal(
        &self,
        command: &'static str,
        paths: &[PathBuf],
    ) -> Result<(Session<'_>, Vec<ManifestPath>, Vec<Entry>)> {
        self.require_repository()?;
        let mut session = self.begin(command)?;
        let roots: Vec<ManifestPath> = self.scope(paths)?.paths().cloned().collect();
        let mut entries = Vec::new();
        for root in &roots {
            let within = |mirror: &&str| {
                mirror.parse::<ManifestPath>().is_ok_and(|mirror| mirror.is_within(root.as_str()))
            };
            let mirrors: Vec<String> =
                session.manifest.settings.keys(MIRRORS).filter(within).map(Into::into).collect();
            let before = entries.len();
            entries.extend(session.manifest.entries.within(root.as_str()).cloned());
            if entries.len() == before && mirrors.is_empty() {
                return Err(not_tracked(root));
            }
            mirrors.iter().for_each(|mirror| {
                session.manifest.settings.mark(MIRRORS, mirror, false);
                session.manifest.settings.mark(ENCRYPTED_MIRRORS, mirror, false);
            });
        }
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries.dedup();
        Ok((session, roots, entries))
    }
}

impl Session<'_> {
    fn note_unrecorded_edit(&mut self, entry: &Entry, found: &Found) {
        let surveyor = self.surveyor();
        let base = self.bases.get(entry.path.as_str());
        let is_recorded = found.is_folder()
            || base.is_some_and(|base| surveyor.is_untouched(base, found))
            || found.version() == Some(&entry.version);
        drop(surveyor);
        if !is_recorded {
            self.report.skip(
                &entry.path,
                "it has an edit that is in no revision, and is kept only as an undo copy",
                "`sg undo` brings it back",
            );
        }
    }

    pub(super) fn untrack(&mut self, path: &ManifestPath) {
        if self.manifest.entries.remove(path.as_str()).is_some_and(|entry| entry.is(Flag::Template))
        {
            self.report.skip(
                path,
                "it was a template: the file is its output, and its source is now only in history",
                "`sg revert HEAD` tracks it again",
            );
        }
        self.memory.links.retain(|(link, _)| link != path);
    }

    /// Keeps the next checkpoint from picking up again what lies in a mirrored folder.
    pub(super) fn release(&mut self, path: &ManifestPath) {
        if self.garden.mirrors(&self.manifest).iter().any(|mirror| path.is_within(mirror.as_str()))
        {
            self.manifest.settings.mark(RELEASED, path.as_str(), true);
        }
    }
}
