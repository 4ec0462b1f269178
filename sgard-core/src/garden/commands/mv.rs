//! `mv`: gives a tracked file or folder another path, here and on every other machine.

use std::path::Path;

use super::Garden;
use crate::{
    garden::{
        engine::{
            Command, Pass, Session, SkipReason, follow_encryption, follow_renames, keep_left_out,
            move_bases, move_files, note_renames, record_folder_rename, record_rename,
            render_dependents, track_tight_parents,
        },
        workspace::not_tracked,
    },
    machine::undo::Record,
    model::{
        Code, Entry, Error, ManifestPath, Reason, Report, Result, Scope,
        manifest::settings::MIRRORS,
    },
    worktree::{Found, check_at_rest, is_spelled_so, move_the_rest},
};

impl Garden {
    /// Moves a tracked path, with its attributes, its history and any edit. If `to` is a folder, it
    /// moves into that. If the file has been moved by hand already, that is only recorded.
    pub fn rename(&self, from: &Path, to: &Path) -> Result<Report> {
        self.workspace.require_repository()?;
        let session = self.begin("mv")?;
        let from = self.workspace.manifest_path(from)?;
        let to = destination(&session, &from, to)?;
        self.rename_in(session, from, to)
    }

    pub(super) fn rename_in(
        &self,
        mut session: Session,
        from: ManifestPath,
        to: ManifestPath,
    ) -> Result<Report> {
        let both = Scope::from_iter([from.clone(), to.clone()]);
        follow_renames(&mut session, &Pass::new(Command::Pull, &both))?;
        check_paths(&session, &from, &to)?;
        if to.is_absolute() {
            session.local.memory.outside.insert(to.clone());
        }

        let manifest = session.transaction.manifest.clone();
        let leaves = manifest.entries.within(from.as_str()).filter(|entry| !entry.is_directory());
        let mut moves = Vec::new();
        for entry in leaves {
            let target = entry.path.moved(&from, &to)?;
            if let Some(found) =
                file_to_move(&session, entry).map_err(|it| it.about(&entry.path))?
            {
                moves.push((entry.path.clone(), found, target.clone()));
            }
            record_rename(&mut session, entry, &target)
                .map_err(|error| error.about(&entry.path))?;
        }
        record_folder_rename(&mut session, &from, &to)?;
        track_tight_parents(&mut session, to.ancestors())?;
        let known = session.transaction.recorded.head;
        session.record_changes(Reason::default())?;

        // Whatever is not moved now is moved by a later command, as on any other machine.
        let recorded = &session.transaction.recorded;
        let repository = &self.workspace.repository;
        note_renames(repository, &mut session.local, &recorded.manifest, known, recorded.head)?;
        let failed = move_files(&mut session, moves)?;
        for old in manifest.entries.within(from.as_str()) {
            follow_encryption(&mut session, old, &old.path.moved(&from, &to)?)?;
        }

        if failed.is_empty() && manifest.entries.get(from.as_str()).is_none_or(Entry::is_directory)
        {
            let moved = move_untracked(&session, &from, &to);
            session.report.or_note(&from, moved);
            keep_left_out(&mut session, &from, &to)?;
            let folders = manifest.entries.within(from.as_str()).filter(|it| it.is_directory());
            let folders = folders.map(|it| Ok((it.path.clone(), it.path.moved(&from, &to)?)));
            let mut folders = folders.collect::<Result<Vec<_>>>()?;
            folders.retain(|(_, new)| self.workspace.has_folder(new));
            move_bases(&mut session, &folders)?;
        }
        if failed.is_empty() {
            // Files that were moved by hand only have their bases to move.
            follow_renames(&mut session, &Pass::new(Command::Checkpoint, &both))?;
            if let Some(id) = session.report.undo {
                Record::note_rename(&session.local.folder, id, [from, to.clone()])?;
            }
        }
        for (path, error) in failed {
            let hint = format!(
                "{}; the rename is recorded, and the next `sg sync` follows it",
                error.hint()
            );
            session.report.note(path, error.with_hint(hint));
        }
        // This names the templates that still include the old path.
        render_dependents(&mut session)?;
        session.finish()
    }
}

/// As for the system's `mv`, a folder that exists, or a trailing slash, means into that folder.
fn destination(session: &Session, from: &ManifestPath, typed: &Path) -> Result<ManifestPath> {
    let workspace = session.workspace;
    let to = workspace.manifest_path(typed)?;
    let is_a_folder = session.transaction.manifest.is_folder(from);
    let was_moved_by_hand =
        is_a_folder && !workspace.has(from) && !workspace.has(&to.join(from.split().1)?);
    let is_respelled = to != *from && to.folded() == from.folded();
    let means_into = if workspace.has_folder(&to) {
        !was_moved_by_hand && !is_respelled || to.is_root()
    } else {
        !is_a_folder && typed.as_os_str().as_encoded_bytes().ends_with(b"/")
    };
    if means_into { to.join(from.split().1) } else { Ok(to) }
}

fn check_paths(session: &Session, from: &ManifestPath, to: &ManifestPath) -> Result<()> {
    let workspace = session.workspace;
    let manifest = &session.transaction.manifest;
    let is_tracked = |path: &ManifestPath| manifest.entries.within(path.as_str()).next().is_some();
    if from == to {
        return Err(Error::invalid(format!("{from} is there already"), "name another path"));
    } else if from.is_root() || to.is_within(from.as_str()) {
        return Err(Error::invalid(
            format!("{from} cannot be moved to {to}"),
            "choose a path outside it",
        ));
    } else if !is_tracked(from) && !manifest.settings.has(MIRRORS, from.as_str()) {
        return Err(not_tracked(from));
    }
    let is_concerned =
        |path: &ManifestPath| [from, to].iter().any(|it| path.is_within(it.as_str()));
    if let Some((old, new)) =
        session.local.memory.moves.iter().find(|(old, new)| is_concerned(old) || is_concerned(new))
    {
        let message = format!("{old} has yet to be moved to {new} here, so nothing was moved");
        return Err(Error::new(
            Code::Unconfirmed,
            message,
            "`sg restore` moves it, or says why it cannot",
        ));
    }
    let folders = manifest.entries.beneath(from.as_str()).flat_map(|entry| entry.path.ancestors());
    let mut folders = folders
        .filter_map(|it| it.parse::<ManifestPath>().ok())
        .filter(|it| it.is_within(from.as_str()));
    if let Some(link) =
        folders.find(|folder| workspace.place(folder).is_ok_and(|it| it.is_symlink()))
    {
        let hint = format!(
            "move {} with `mv`, check that the link still leads there, and run this again",
            from.quoted()
        );
        return Err(Error::invalid(
            format!("{link} is a link to its folder, so nothing was moved"),
            hint,
        ));
    }
    let scanner = session.scanner();
    let place =
        scanner.guard().locate(to).map_err(|it| it.about(to).with_hint("choose another path"))?;
    scanner
        .guard()
        .check_replaceable(&scanner.guard().locate(from)?)
        .map_err(|it| it.about(from))?;
    if manifest.excludes(to) {
        let hint = format!("`sg include {}` lifts that", to.quoted());
        return Err(Error::invalid(format!("{to} is excluded"), hint));
    }
    let is_itself = to.folded() == from.folded() && !is_spelled_so(&place);
    let is_taken = is_tracked(to) || workspace.has(to) && workspace.has(from) && !is_itself;
    let is_no_folder = |path: &ManifestPath| match manifest.entries.get(path.as_str()) {
        Some(entry) => !entry.is_directory(),
        None => workspace.has(path) && !workspace.has_folder(path),
    };
    let blocker = to.ancestors().filter_map(|folder| folder.parse().ok()).find(is_no_folder);
    match blocker.as_ref().or(is_taken.then_some(to)) {
        Some(taken) => Err(Error::new(
            Code::AlreadyExists,
            format!("{taken} exists already, so nothing was moved"),
            "choose another path, or move that away first",
        )),
        None => Ok(()),
    }
}

/// What is at the entry's path, unless there is nothing, or the entry is for other machines.
fn file_to_move(session: &Session, entry: &Entry) -> Result<Option<Found>> {
    let scanner = session.scanner();
    if !matches!(scanner.skip_reason(entry), Ok(None | Some(SkipReason::Own))) {
        return Ok(None);
    }
    let found = scanner.look(&entry.path)?;
    check_at_rest(&found.place)?;
    Ok((found.version().is_some() && !found.is_folder()).then_some(found))
}

/// A folder takes its untracked files along, as it would with the system's `mv`.
fn move_untracked(session: &Session, from: &ManifestPath, to: &ManifestPath) -> Result<()> {
    if session.workspace.is_dry_run() {
        return Ok(());
    }
    let scanner = session.scanner();
    move_the_rest(&scanner.guard().locate(from)?, &scanner.guard().locate(to)?)
}
