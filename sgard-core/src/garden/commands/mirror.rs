//! `mirror up` and `mirror down`: make one side of a whole folder match the other.

use std::{collections::HashSet, path::PathBuf};

use super::{
    Garden,
    add::{Roots, gather_files, without_left_out},
};
use crate::{
    garden::{
        engine::{
            CaptureOptions, Command, Pass, Picked, RestoreOptions, capture_all, is_confirmed,
            new_file_request, run_pass, same_file_as, update_files,
        },
        workspace::not_tracked,
    },
    model::{Code, Error, IoContext, ManifestPath, Report, Result, manifest::settings::DELETED},
    worktree::{LeftOut, Walked, has_no_files},
};

impl Garden {
    /// Makes the repository match the folders: adds, updates, and records as deleted what was
    /// here and is gone. A folder that is itself absent is an error, since it may be unmounted.
    pub fn mirror_up(&self, folders: &[PathBuf]) -> Result<Report> {
        self.workspace.require_repository()?;
        let scope = self.workspace.scope(folders)?;
        for folder in scope.paths() {
            let place = self.workspace.place(folder)?;
            place.metadata().doing("mirror", &place).map_err(|error| {
                error.with_hint(
                    "check the path; `sg remove --delete` records that all of it is gone",
                )
            })?;
        }
        let mut session = self.begin("mirror up")?;
        let outside = scope.paths().filter(|path| path.is_absolute());
        session.local.memory.outside.extend(outside.cloned());
        let mut requests = run_pass(&mut session, &Pass::new(Command::MirrorUp, &scope))?.requests;
        // After the pass, which gives a moved folder the exclusions that it had.
        let leaves = gather_files(
            session.workspace,
            &session.transaction.manifest,
            &mut session.local.memory,
            &mut session.report,
            &scope,
            Roots::Mirrored,
        )?;
        let scanner = session.scanner();
        let new: Vec<ManifestPath> =
            leaves.iter().filter(|path| scanner.is_new(path)).cloned().collect();
        drop(scanner);
        let options = CaptureOptions::default();
        for path in new {
            if let Some(request) =
                new_file_request(&mut session, path, Picked::WithFolder, options)?
            {
                requests.push(request);
            }
        }
        capture_all(&mut session, &without_left_out(requests, &leaves), options)?;
        session.announce_conflicts();
        session.finish()
    }

    /// Makes the folders match the repository: restores, and deletes what is not tracked.
    /// Excluded and removed files stay, and everything can be undone.
    pub fn mirror_down(&self, folders: &[PathBuf], options: &RestoreOptions) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("mirror down")?;
        let scope = self.workspace.scope(folders)?;
        // Refuse a folder with nothing tracked beneath it: a mistyped one would simply be emptied.
        let known = |folder: &ManifestPath| {
            let manifest = &session.transaction.manifest;
            let deleted =
                manifest.settings.keys(DELETED).any(|path| path.starts_with(&format!("{folder}/")));
            deleted || manifest.entries.within(folder.as_str()).next().is_some()
        };
        if let Some(unknown) = scope.paths().find(|folder| !known(folder)) {
            return Err(not_tracked(unknown));
        }
        update_files(&mut session, &Pass::restoring(&scope, options))?;
        let scanner = session.scanner();
        let Walked { leaves, folders, left_out, .. } = scanner.walk_folders(&scope)?;
        let strays = leaves
            .into_iter()
            .filter(|path| scanner.is_stray(path) && !session.plan.leaving.contains(path));
        let strays: Vec<_> = strays.map(|path| (scanner.look(&path), path)).collect();
        let empty = folders.into_iter().filter(|folder| {
            scanner.is_stray(folder) && !session.transaction.manifest.is_folder(folder)
        });
        let empty: Vec<_> =
            empty.filter_map(|folder| Some((scanner.look(&folder).ok()?, folder))).collect();
        drop(scanner);
        for LeftOut { path, why, .. } in left_out {
            session.report.note(path, why);
        }
        for (found, path) in strays {
            let Some(found) =
                session.report.or_note(&path, found).filter(|found| !found.is_absent())
            else {
                continue;
            };
            if same_file_as(&mut session, &path, &found).is_some() {
                continue;
            }
            let question = || format!("Delete {path}, which is not tracked?");
            if is_confirmed(session.workspace, options, question) {
                session.plan.delete(path, found);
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
        let leaving: HashSet<PathBuf> = session
            .plan
            .iter()
            .filter(|it| session.plan.leaving.contains(&it.write.path))
            .map(|it| it.write.found.place.clone())
            .collect();
        for (found, folder) in empty {
            let planned = session.plan.touches(&folder);
            if found.is_folder()
                && !planned
                && has_no_files(&found.place, &|place| leaving.contains(place))
            {
                session.plan.delete(folder, found);
            }
        }
        session.finish()
    }
}
