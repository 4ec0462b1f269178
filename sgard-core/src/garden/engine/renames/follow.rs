//! Moves files to the names that the repository has given them, edits and all. A file that cannot
//! be moved is treated as deleted under one name and added under the other, which loses nothing.

use std::{collections::HashSet, path::PathBuf};

use super::new_files::take_new_files_along;
use crate::{
    garden::engine::{
        decide::Command,
        pass::Pass,
        scan::{Scanner, SkipReason},
        session::Session,
    },
    machine::Base,
    model::{Code, Entry, Error, Flag, ManifestPath, Result, Texts},
    worktree::{Found, has_no_files, is_spelled_so},
};

enum Verdict {
    Move(Found),
    /// The file is at its new path already, so only its base moves.
    IsThere,
    /// For a later command, perhaps after its user has done something.
    Wait(Option<Error>),
    GiveUp,
}

/// Carries out the awaited moves that are this pass's to make.
pub(crate) fn follow_renames(session: &mut Session, pass: &Pass) -> Result<()> {
    let awaited = session.local.memory.moves.clone();
    let scanner = session.scanner();
    let places = awaited.keys().filter_map(|from| scanner.guard().locate(from).ok());
    let leaving: HashSet<PathBuf> = places.collect();
    let verdicts: Vec<Verdict> = awaited
        .iter()
        .map(|(from, to)| judge(&scanner, pass, [from, to], &leaving).unwrap_or(Verdict::GiveUp))
        .collect();
    drop(scanner);
    let mut moves = Vec::new();
    let mut arrived = Vec::new();
    for ((from, to), verdict) in awaited.into_iter().zip(verdicts) {
        match verdict {
            Verdict::Move(found) => moves.push((from, found, to)),
            Verdict::IsThere => arrived.push((from, to)),
            Verdict::Wait(Some(error)) => session.report.note(to, error),
            Verdict::Wait(None) => {}
            Verdict::GiveUp => {
                session.local.memory.moves.remove(&from);
                // What is at the new path may yet be this file, edited, so it is not replaced unasked.
                if !session.workspace.has(&from) && session.workspace.has(&to) {
                    session.local.bases.mark_former(to);
                }
            }
        }
    }
    move_bases(session, &arrived)?;
    take_new_files_along(session, &moves)?;
    for (from, error) in move_files(session, moves)? {
        // No rename crosses two file systems. After any other failure, the next command tries again.
        if error.code() == Code::Unsupported {
            session.local.memory.moves.remove(&from);
        } else {
            session.report.note(from, error);
        }
    }
    Ok(())
}

fn judge(
    scanner: &Scanner,
    pass: &Pass,
    [from, to]: [&ManifestPath; 2],
    leaving: &HashSet<PathBuf>,
) -> Result<Verdict> {
    let (Some(base), Some(entry)) =
        (scanner.bases.get(from.as_str()), scanner.manifest.entries.get(to.as_str()))
    else {
        return Ok(Verdict::GiveUp);
    };
    match scanner.skip_reason(entry)? {
        Some(SkipReason::Forbidden(_)) => return Ok(Verdict::Wait(None)),
        None if !scanner.was_for_others(from) && scanner.check_allowed(from).is_ok() => {}
        _ => return Ok(Verdict::GiveUp),
    }
    let source = scanner.look(from)?;
    let target = scanner.look(to)?;
    let is_untouched = scanner.is_untouched(base, &source);
    let is_one_file = from.folded() == to.folded() && !has_both_spellings(scanner, from, to)?;
    let is_vacant = target.is_absent()
        || leaving.contains(&target.place)
        || target.is_folder() && has_no_files(&target.place, &|place| leaving.contains(place));
    let is_blocked =
        target.place.ancestors().skip(1).any(|above| above.is_file() && !leaving.contains(above));
    let begun = scanner.memory.moves_begun.get(from);
    let was_moved_before_a_crash =
        !is_one_file && target.stat().is_some_and(|stat| Some(&stat.inode) == begun);
    let was_moved_by_hand = || {
        source.is_absent()
            && scanner.bases.get(to.as_str()).is_none()
            && scanner.resembles(base, &target)
    };
    if was_moved_before_a_crash || was_moved_by_hand() {
        return Ok(Verdict::IsThere);
    } else if source.version().is_none()
        || source.is_folder()
        || !is_vacant && !is_one_file
        || is_blocked
    {
        return Ok(Verdict::GiveUp);
    }
    // A checkpoint leaves an outdated file alone, but has to move one whose edit it records.
    let is_due = pass.command != Command::Checkpoint || !is_untouched;
    let is_in_scope = pass.scope.covers(from) || pass.scope.covers(to);
    if !is_due || !is_in_scope || !pass.writes_files || pass.busy.contains(from) {
        return Ok(Verdict::Wait(None));
    }
    Ok(match may_hold_its_secrets(scanner, base, entry) {
        Ok(true) => Verdict::Move(source),
        Err(error) if error.code().is_lack_of_key() || error.code() == Code::Untrusted => {
            Verdict::Wait(Some(error))
        }
        Ok(false) | Err(_) => Verdict::GiveUp,
    })
}

/// Whether two paths that differ only in case are two files here.
fn has_both_spellings(scanner: &Scanner, from: &ManifestPath, to: &ManifestPath) -> Result<bool> {
    let [first, second] = [scanner.workspace.place(from)?, scanner.workspace.place(to)?];
    let mut differing = first.ancestors().zip(second.ancestors()).take_while(|(a, b)| a != b);
    Ok(differing.all(|(first, second)| is_spelled_so(first) && is_spelled_so(second)))
}

/// Anyone who can push can claim a rename, so a secret goes only where it would be written anyway:
/// to an entry that opens at that path, or to a template that is trusted there.
fn may_hold_its_secrets(scanner: &Scanner, base: &Base, entry: &Entry) -> Result<bool> {
    if !base.entry.is_encrypted() && !scanner.memory.is_secret(base.path()) {
        return Ok(true);
    }
    let fetches_them = || entry.is(Flag::Template) && !scanner.is_open(entry);
    if !entry.is_encrypted() && (base.entry.is_encrypted() || !fetches_them()) {
        return Ok(false);
    }
    scanner.contents.output(entry).map(|_| true)
}

/// Moves files, and their bases with them. Returns those that stay, each with the reason.
pub(crate) fn move_files(
    session: &mut Session,
    moves: Vec<(ManifestPath, Found, ManifestPath)>,
) -> Result<Vec<(ManifestPath, Error)>> {
    let outcomes = session.apply_moves(&moves)?;
    let mut moved = Vec::new();
    let mut failed = Vec::new();
    for ((from, _, to), outcome) in moves.into_iter().zip(outcomes) {
        match outcome {
            Ok(()) => moved.push((from, to)),
            Err(error) => failed.push((from, error)),
        }
    }
    move_bases(session, &moved).map(|()| failed)
}

/// Moves what this machine knows of some files to their new paths.
pub(crate) fn move_bases(
    session: &mut Session,
    moved: &[(ManifestPath, ManifestPath)],
) -> Result<()> {
    // All leave before any arrives, since one may take another's place.
    let mut arriving = Vec::new();
    for (from, to) in moved {
        let memory = &mut session.local.memory;
        memory.moves.remove(from);
        let was_spared = memory.spared.remove(from);
        let links = memory.links.extract_if(.., |(link, _)| link == from);
        let links: Vec<_> = links.map(|(_, target)| (to.clone(), target)).collect();
        arriving.push((to, session.local.bases.get(from.as_str()).cloned(), was_spared, links));
        memory.inherit_secrecy(from, to);
    }
    for (from, _) in moved {
        session.local.bases.put(from.clone(), None);
    }
    for (to, base, was_spared, links) in arriving {
        session.local.memory.links.extend(links);
        if was_spared {
            session.local.memory.spared.insert(to.clone());
        }
        let Some(mut base) = base else {
            session.local.bases.mark_former(to.clone());
            continue;
        };
        base.entry = session.contents.moved(&base.entry, to)?.unwrap_or_else(|| base.entry.at(to));
        session.local.bases.set(base);
    }
    Ok(())
}
