//! Whole folders: `mirror up`, `mirror down`, and the new files in mirrored ones.

use std::path::PathBuf;

use super::{add::without_left_out, restore::RestoreOptions};
use crate::{
    garden::{
        Garden,
        engine::{Command, Pass, Surveyor},
        workspace::not_tracked,
    },
    model::{
        Code, Error, IoContext, Manifest, ManifestPath, Report, Result, Scope,
        manifest::settings::{DELETED, MIRRORS, RELEASED},
    },
    worktree::{Walk, Walked, is_hollow},
};

impl Garden {
    /// The folders whose new files are picked up, without those inside another.
    pub(crate) fn mirrors(&self, manifest: &Manifest) -> Vec<ManifestPath> {
        if self.is_checkout {
            return vec![ManifestPath::root()];
        }
        let all: Vec<ManifestPath> =
            manifest.settings.keys(MIRRORS).filter_map(|folder| folder.parse().ok()).collect();
        let nested = |inner: &ManifestPath| {
            all.iter().any(|outer| outer != inner && inner.is_within(outer.as_str()))
        };
        all.iter().filter(|folder| !nested(folder)).cloned().collect()
    }

    /// Makes the repository match the folders: adds, updates, and records as deleted what was
    /// here and is gone. A folder that is itself absent is an error, since it may be unmounted.
    pub fn mirror_up(&self, folders: &[PathBuf]) -> Result<Report> {
        self.require_repository()?;
        let scope = self.scope(folders)?;
        for place in scope.paths().map(|folder| folder.on_disk(&self.root)) {
            place.metadata().doing("mirror", &place).map_err(|error| {
                error.with_hint(
                    "check the path; `sg remove --delete` records that all of it is gone",
                )
            })?;
        }
        let mut session = self.begin("mirror up")?;
        session.memory.outside.extend(scope.paths().filter(|path| path.is_absolute()).cloned());
        let leaves = session.gather(&scope, true)?;
        let mut wanted = session.run(&Pass::new(Command::MirrorUp, &scope))?.wanted;
        let surveyor = session.surveyor();
        let new: Vec<ManifestPath> =
            leaves.iter().filter(|path| surveyor.is_new(path)).cloned().collect();
        drop(surveyor);
        for path in new {
            wanted.extend(session.newcomer(path, false)?);
        }
        session.capture_all(&without_left_out(wanted, &leaves))?;
        session.announce_conflicts();
        session.finish()
    }

    /// Makes the folders match the repository: restores, and deletes what is not tracked.
    /// Excluded and removed files stay, and everything can be undone.
    pub fn mirror_down(&self, folders: &[PathBuf], options: &RestoreOptions) -> Result<Report> {
        self.require_repository()?;
        let mut session = self.begin("mirror down")?;
        // With nothing tracked beneath it, a mistyped folder would simply be emptied.
        let scope = self.scope(folders)?;
        let known = |folder: &ManifestPath| {
            let deleted = session
                .manifest
                .settings
                .keys(DELETED)
                .any(|path| path.starts_with(&format!("{folder}/")));
            deleted || session.manifest.entries.within(folder.as_str()).next().is_some()
        };
        if let Some(unknown) = scope.paths().find(|folder| !known(folder)) {
            return Err(not_tracked(unknown));
        }
        session.update_files(&Pass::restoring(&scope, options))?;
        let surveyor = session.surveyor();
        let Walked { leaves, folders, left_out } = surveyor.walk_folders(&scope)?;
        let strays = leaves
            .into_iter()
            .filter(|path| surveyor.is_stray(path) && !session.leaving.contains(path));
        let strays: Vec<_> = strays.map(|path| (surveyor.look(&path, false), path)).collect();
        let empty = folders
            .into_iter()
            .filter(|folder| surveyor.is_stray(folder) && !session.manifest.is_folder(folder));
        let empty: Vec<_> = empty
            .filter_map(|folder| Some((surveyor.look(&folder, false).ok()?, folder)))
            .collect();
        drop(surveyor);
        left_out.into_iter().for_each(|(path, error)| session.report.note(path, error));
        for (found, path) in strays {
            let Some(found) =
                session.report.or_note(&path, found).filter(|found| !found.is_absent())
            else {
                continue;
            };
            if session.rival(&path, &found).is_some() {
                continue;
            } else if session.confirmed(options, || format!("Delete {path}, which is not tracked?"))
            {
                session.plan_deletion(path, found);
            } else {
                session.report.note(
                    path,
                    Error::new(
                        Code::Unconfirmed,
                        "it is not tracked, and would be deleted",
                        "`sg add` keeps it; --force deletes it, undoably",
                    ),
                );
            }
        }
        let leaving: std::collections::HashSet<PathBuf> = session
            .planned
            .iter()
            .filter(|it| session.leaving.contains(&it.write.path))
            .map(|it| it.write.found.place.clone())
            .collect();
        for (found, folder) in empty {
            let planned = session.planned.iter().any(|it| it.write.path == folder);
            if found.is_folder()
                && !planned
                && is_hollow(&found.place, &|place| leaving.contains(place))
            {
                session.plan_deletion(folder, found);
            }
        }
        session.finish()
    }
}

/// Swap, lock and backup files, which come and go while a file is edited. `4913` is Vim's probe.
fn is_editors_scratch(name: &str) -> bool {
    let is_swap =
        name.starts_with('.') && [".swp", ".swo", ".swx"].iter().any(|end| name.ends_with(end));
    is_swap
        || name == "4913"
        || name.starts_with(".#")
        || name.len() > 1 && (name.ends_with('~') || name.starts_with('#') && name.ends_with('#'))
}

/// The file of which this one is a swap or backup file, going by its name.
pub(crate) fn scratch_of(path: &ManifestPath) -> Option<ManifestPath> {
    let (folder, name) = path.split();
    let without = |ends: &[&str]| ends.iter().find_map(|end| name.strip_suffix(end));
    let of_swap = without(&[".swp", ".swo", ".swx"]).and_then(|name| name.strip_prefix('.'));
    let of_emacs = name.strip_prefix('#').and_then(|name| name.strip_suffix('#'));
    let original = of_swap
        .or(of_emacs)
        .or_else(|| without(&["~", ".bak", ".orig", ".old", ".save", ".tmp"]))?;
    format!("{folder}/{original}").parse().ok()
}

impl Surveyor<'_> {
    /// Neither tracked, nor removed on purpose, nor this machine's own at a path that was for others.
    fn is_stray(&self, path: &ManifestPath) -> bool {
        let released = self.manifest.settings.section(RELEASED);
        self.manifest.entries.get(path.as_str()).is_none()
            && !self.was_for_others(path)
            && (released.is_empty()
                || !path
                    .ancestors()
                    .chain([path.as_str(), "~"])
                    .any(|above| released.contains_key(above)))
    }

    /// A copy that waits to be deleted is not new, and nor is an editor's scratch file or what stands
    /// in an entry's way.
    fn is_new(&self, path: &ManifestPath) -> bool {
        self.is_stray(path)
            && !(self.manifest.is_deleted(path) && self.bases.get(path.as_str()).is_some())
            && !is_editors_scratch(path.split().1)
    }

    fn walk_folders(&self, scope: &Scope) -> Result<Walked> {
        let (walk, mut all) = (Walk::new(self.guard(), self.manifest), Walked::default());
        let nested = |inner: &ManifestPath| {
            scope.paths().any(|outer| outer != inner && inner.is_within(outer.as_str()))
        };
        for folder in
            scope.paths().filter(|folder| !nested(folder) && self.check_allowed(folder).is_ok())
        {
            if self.guard().folder(folder.as_str()).is_ok_and(|place| place.is_dir()) {
                let walked = walk.beneath(folder)?;
                all.leaves.extend(walked.leaves);
                all.folders.extend(walked.folders);
                all.left_out.extend(walked.left_out);
            }
        }
        Ok(all)
    }

    /// The files that a checkpoint would pick up, and the folders that could not be read.
    pub(super) fn new_in_mirrors(&self) -> Result<Walked> {
        let mirrors = self.garden.mirrors(self.manifest);
        if mirrors.is_empty() {
            return Ok(Default::default());
        }
        let Walked { mut leaves, mut left_out, folders } =
            self.walk_folders(&mirrors.into_iter().collect())?;
        // Picking up a file would end the entries in its way, which takes an explicit `add`.
        let in_the_way = |path: &ManifestPath| {
            self.manifest.is_folder(path)
                || path.ancestors().any(|folder| {
                    self.manifest.entries.get(folder).is_some_and(|entry| !entry.is_directory())
                })
        };
        leaves.retain(|path| self.is_new(path));
        // Sockets and `.git` folders would otherwise be named at every checkpoint.
        left_out.retain(|(_, error)| {
            error.code() != Code::Skipped || error.message().contains("UTF-8")
        });
        for path in leaves
            .extract_if(.., |path| in_the_way(path))
            .filter(|path| self.manifest.is_folder(path))
        {
            let hint =
                format!("`sg add {}` keeps it, and deletes the folder's entries", path.quoted());
            left_out.push((
                path.to_string(),
                Error::new(Code::Skipped, "it is a file where a tracked folder was", hint),
            ));
        }
        Ok(Walked { leaves, folders, left_out })
    }

    /// The folders in mirrors, for a watcher.
    pub(super) fn mirrored_folders(&self) -> Result<Vec<ManifestPath>> {
        let mut mirrors = self.garden.mirrors(self.manifest);
        mirrors.extend(self.walk_folders(&mirrors.iter().cloned().collect())?.folders);
        Ok(mirrors)
    }
}
