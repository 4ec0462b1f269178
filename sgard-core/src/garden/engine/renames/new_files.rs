//! When a mirrored folder has been renamed elsewhere, its new files here go along. Left at the old
//! path, they would never sync.

use std::collections::BTreeSet;

use crate::{
    garden::engine::session::Session,
    model::{Code, Error, ManifestPath, Result, Scope, manifest::settings::MIRRORS},
    worktree::Found,
};

type Move = (ManifestPath, Found, ManifestPath);

/// Call this before the tracked files move, while the folder still has its ignore files.
pub(super) fn take_new_files_along(session: &mut Session, tracked: &[Move]) -> Result<()> {
    for (old, new) in renamed_mirrors(session, tracked) {
        let scanner = session.scanner();
        let walked = scanner.walk_folders(&Scope::from_iter([old.clone()]))?;
        let mut moves = Vec::new();
        let mut staying = Vec::new();
        for from in walked.leaves {
            let is_known = scanner.bases.get(from.as_str()).is_some()
                || scanner.manifest.is_deleted(&from)
                || scanner.memory.held.contains_key(&from);
            if is_known || !scanner.is_new(&from) {
                continue;
            }
            let to = from.moved(&old, &new)?;
            match scanner.look(&from) {
                Ok(found) if scanner.is_stray(&to) && !session.workspace.has(&to) => {
                    moves.push((from, found, to))
                }
                Ok(_) => {
                    let why = format!("its folder is now {new}, where its name is taken");
                    let hint = "move it there under another name, and it syncs";
                    staying.push((from, Error::new(Code::Skipped, why, hint)));
                }
                Err(error) => staying.push((from, error)),
            }
        }
        drop(scanner);
        let outcomes = session.apply_moves(&moves)?;
        for ((from, _, to), outcome) in moves.into_iter().zip(outcomes) {
            session.local.memory.inherit_secrecy(&from, &to);
            staying.extend(outcome.err().map(|error| (from, error)));
        }
        for (path, error) in staying {
            session.report.note(path, error);
        }
    }
    Ok(())
}

/// Each folder that was a mirror when this machine last looked, with the new mirror that has its files.
fn renamed_mirrors(session: &Session, tracked: &[Move]) -> BTreeSet<(ManifestPath, ManifestPath)> {
    let (workspace, manifest) = (session.workspace, &session.transaction.manifest);
    let mut pairs = BTreeSet::new();
    let known = &session.local.memory.mirrors;
    for old in known.iter().filter(|old| !workspace.is_mirrored(manifest, old)) {
        let left = || tracked.iter().filter(|(from, ..)| from.is_within(old.as_str()));
        let has_them = |new: &ManifestPath| {
            left().any(|(from, _, to)| from.moved(old, new).is_ok_and(|it| it == *to))
        };
        let mut mirrors = manifest.settings.keys(MIRRORS).filter_map(|it| it.parse().ok());
        pairs.extend(mirrors.find(has_them).map(|new| (old.clone(), new)));
    }
    let Some(seen) = session.local.bases.head.filter(|_| !pairs.is_empty()) else {
        return BTreeSet::new();
    };
    // Without that revision, nothing shows that the files were meant to sync.
    let Ok(before) = workspace.repository.manifest_at(seen) else { return BTreeSet::new() };
    pairs.retain(|(old, new)| {
        workspace.is_mirrored(&before, old)
            && !before.settings.has(MIRRORS, new.as_str())
            && old.folded() != new.folded()
    });
    pairs
}
