//! Changes the user's files, after saving what that replaces in an undo record.

mod moves;

use std::collections::HashSet;

use super::{
    local_state::LocalState,
    undo_log::{Secrecy, UndoLog},
    write_plan::{BaseUpdate, Origin, Planned},
};
use crate::{
    disk,
    garden::{content::Contents, workspace::Workspace},
    machine::undo::{Before, Journal, Saved},
    model::{
        Action, BlobId, Content, Entry, Error, Manifest, ManifestPath, Mode, PathChange, Report,
        Result, Version, manifest::settings::MIRRORS,
    },
    platform::{self, Stat},
    worktree::{Found, Guard, OpenedFolders, Payload, Write, Writing},
};

/// All that writing the user's files may touch. The manifest is settled by then.
pub(super) struct Applier<'a> {
    pub(super) workspace: &'a Workspace,
    /// What the undo record calls the command.
    pub(super) command: &'static str,
    pub(super) manifest: &'a Manifest,
    pub(super) contents: &'a Contents<'a>,
    pub(super) local: &'a mut LocalState,
    pub(super) report: &'a mut Report,
}

impl Applier<'_> {
    pub(super) fn apply(&mut self, planned: Vec<Planned>) -> Result<()> {
        if self.workspace.is_dry_run() || planned.is_empty() {
            self.report.files.extend(planned.iter().map(|it| change_of(&it.write, it.action)));
            return Ok(());
        }
        // Before any link is made, so that a crash cannot leave one that passes for the user's own.
        self.remember_links(&planned);
        self.local.save_memory(&self.workspace.machine, self.contents)?;
        let (writes, afterwards): (Vec<Write>, Vec<_>) = planned
            .into_iter()
            .map(|it| (it.write, (it.base_update, it.action, it.origin)))
            .unzip();

        let log = self.undo_log()?;
        let saved = log.save(&writes, &self.secrecy())?;
        // The journal is committed before any file changes, so that a crash can be undone too.
        let journal = log.commit(saved.iter().flatten())?;
        let hard_linked: Vec<bool> = writes.iter().map(splits_hard_links).collect();
        let guard = self.workspace.guard(self.manifest, &self.local.memory);
        let mut opened = self.open_read_only_folders(&guard, writes.iter().map(|it| &it.path));
        let mut writing = Writing::new(
            &writes,
            saved.iter().map(|saved| saved.as_ref().map(|_| None).map_err(Error::clone)).collect(),
        );
        writing.delete();
        let guard = self.workspace.guard(self.manifest, &self.local.memory);
        let outcomes = writing.finish(
            &guard,
            &self.workspace.repository,
            &*self.workspace.context.frontend,
        )?;
        let is_done = |at: &usize| outcomes[*at].is_ok();
        let mut changed: Vec<Saved> =
            (0..writes.len()).filter(is_done).flat_map(|at| saved[at].clone()).collect();
        for at in (0..writes.len()).filter(is_done) {
            let Write { path, payload, found, .. } = &writes[at];
            match payload {
                Payload::Folder => opened.forget(&found.place),
                Payload::Nothing
                    if afterwards[at].2 == Origin::Outside
                        && self.workspace.is_mirrored(self.manifest, path) =>
                {
                    changed.extend(self.remove_emptied_folders(&guard, path))
                }
                _ if hard_linked[at] && has_new_inode(found) => self.report.skip(
                    path,
                    "it was a hard link, and its other names still have the old content",
                    "link them to it again if they are to follow",
                ),
                _ => {}
            }
        }
        drop(opened);
        self.report.undo = log.close(&journal, &changed)?;
        for ((write, (base_update, action, _)), outcome) in
            writes.into_iter().zip(afterwards).zip(outcomes)
        {
            let is_undeleted_folder = write.found.is_folder()
                && matches!(write.payload, Payload::Nothing)
                && outcome.is_err();
            // Without its base, the folder's deletion is not tried again.
            if is_undeleted_folder {
                self.local.bases.put(write.path.clone(), None);
            }
            let Some(written) = self.report.or_note(&write.path, outcome) else { continue };
            let content = match (&write.payload, &base_update) {
                (Payload::Bytes(bytes), _) => Content::File(BlobId::of(bytes)),
                (_, BaseUpdate::Match(entry)) => self.workspace.version_here(entry).content,
                _ => Content::Directory,
            };
            let version =
                Version { content, mode: written.map_or(write.mode, |(stat, _)| stat.mode()) };
            let base = base_update.resolve(
                self.contents,
                self.local.bases.get(write.path.as_str()),
                version,
                written.and_then(|(stat, settled)| settled.then_some(stat)),
            )?;
            self.local.bases.put(write.path.clone(), base);
            self.report.files.push(change_of(&write, action));
        }
        Ok(())
    }

    fn undo_log(&self) -> Result<UndoLog> {
        let blank = Journal {
            command: self.command.into(),
            unix_time: self.workspace.now().seconds(),
            files: Vec::new(),
            renamed: None,
        };
        UndoLog::open(&self.local.folder, self.report.undo, blank)
    }

    fn secrecy(&self) -> Secrecy<'_> {
        Secrecy {
            workspace: self.workspace,
            manifest: self.manifest,
            contents: self.contents,
            local: self.local,
        }
    }

    /// Only folders whose mode is tracked: one that its user has just shut is left so.
    fn open_read_only_folders<'p>(
        &self,
        guard: &Guard,
        paths: impl Iterator<Item = &'p ManifestPath>,
    ) -> OpenedFolders {
        let mut opened = OpenedFolders::default();
        let folders: HashSet<&str> = paths.flat_map(ManifestPath::ancestors).collect();
        for folder in folders {
            let entries = [
                self.local.bases.get(folder).map(|base| &base.entry),
                self.manifest.entries.get(folder),
            ];
            let is_read_only =
                |entry: &Entry| entry.is_directory() && entry.version.mode.is_read_only();
            if entries.into_iter().flatten().any(is_read_only)
                && let Ok(place) = guard.folder(folder)
            {
                opened.open(&place);
            }
        }
        opened
    }

    /// Removes the untracked folders that a path has left empty. Returns those that an undo would not
    /// make again as they were.
    fn remove_emptied_folders(&self, guard: &Guard, path: &ManifestPath) -> Vec<Saved> {
        let mut unusual = Vec::new();
        let working_dir = disk::real_path(&self.workspace.context.working_dir);
        for folder in path.ancestors().filter_map(|folder| folder.parse::<ManifestPath>().ok()) {
            let is_kept = self.manifest.is_folder(&folder)
                || self.manifest.settings.has(MIRRORS, folder.as_str())
                || folder.is_absolute() && !self.workspace.is_mirrored(self.manifest, &folder);
            let Ok(place) = guard.locate(&folder) else { break };
            let Ok(Some(stat)) = Stat::at(&place) else { continue };
            // Only an empty folder can be removed.
            if is_kept
                || working_dir.starts_with(&place)
                || disk::remove_empty_folder(&place).is_err()
            {
                break;
            }
            if stat.mode() != Mode::FOLDER {
                let before = Before::Folder { mode: stat.mode().bits() };
                unusual.push(Saved { path: folder, before, base: None, deleted: None });
            }
        }
        unusual
    }

    fn remember_links(&mut self, planned: &[Planned]) {
        for Planned { write, origin, .. } in planned {
            if let (Payload::Link(target), Origin::Outside) = (&write.payload, origin) {
                let link = (write.path.clone(), target.to_string_lossy().into());
                self.local.memory.links.insert(link);
            }
        }
    }
}

fn change_of(write: &Write, action: Action) -> PathChange {
    let replaced = !write.found.is_absent() && !write.found.is_folder();
    PathChange {
        replaced: (action != Action::Deleted).then_some(replaced),
        ..PathChange::new(write.path.clone(), action)
    }
}

/// Whether the write puts another file in the place of one that has several names.
fn splits_hard_links(write: &Write) -> bool {
    let replaces_a_file = write.found.stat().is_some_and(|stat| stat.is_file())
        && !matches!(write.payload, Payload::Nothing);
    replaces_a_file
        && write.found.place.symlink_metadata().is_ok_and(|it| platform::hard_links(&it) > 1)
}

/// A file that was written in place still has all its names.
fn has_new_inode(found: &Found) -> bool {
    Stat::at(&found.place).ok().flatten().map(|now| now.inode) != found.stat().map(|old| old.inode)
}
