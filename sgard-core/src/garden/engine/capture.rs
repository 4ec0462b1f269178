//! Takes what is on disk into the repository.

use std::collections::BTreeSet;

use super::{
    file_reader::{CaptureRequest, Captured, Destination, FileReader},
    once_hooks::{once_hooks_in, trust_own_edit},
    pass::{CaptureOptions, Pass},
    secret_files::hold_moved_secrets,
    session::Session,
    write_plan::BaseUpdate,
};
use crate::{
    context::Progress,
    garden::workspace::Workspace,
    machine::{Base, Bases, ShownOnDisk},
    model::{
        Action, Code, Conflict, Content, Entry, Flag, ManifestPath, Mode, Report, Result, Version,
    },
    parallel,
};

/// Reads one path into memory, to be merged.
pub(super) fn capture_edit(
    session: &mut Session,
    request: &CaptureRequest,
    pass: &Pass,
) -> Result<Option<Captured>> {
    let captured = file_reader(session, pass.capture, Destination::Buffer).capture(request)?;
    Ok(note_unless_captured(
        session.workspace,
        &mut session.local.bases,
        &mut session.report,
        &request.path,
        captured,
    ))
}

/// Stores the paths as they are on disk, and tracks them so.
pub(crate) fn capture_all(
    session: &mut Session,
    requests: &[CaptureRequest],
    options: CaptureOptions,
) -> Result<()> {
    session.workspace.progress(Progress::Stage { name: "reading", total: requests.len() });
    hold_moved_secrets(
        session.workspace,
        &session.transaction,
        &mut session.local,
        requests.iter().map(|request| &request.path),
    );
    let reader = file_reader(session, options, Destination::Batch);
    // Secrets go first, so that a copy of one is recognised in the same command.
    let (opaque, plain): (Vec<&CaptureRequest>, Vec<&CaptureRequest>) =
        requests.iter().partition(|request| reader.shape(request).is_opaque());
    let capture = |request: &&CaptureRequest| {
        reader.scanner.workspace.progress(Progress::Advanced(1));
        reader.capture(request)
    };
    let mut results = parallel::map(&opaque, parallel::FILES, capture);
    results.extend(parallel::map(&plain, parallel::FILES, capture));
    drop(reader);
    let mut folders = BTreeSet::new();
    let once_hooks = once_hooks_in(&session.transaction.manifest);
    for (request, result) in opaque.into_iter().chain(plain).zip(results) {
        let Some(Captured { entry, base, found }) = note_unless_captured(
            session.workspace,
            &mut session.local.bases,
            &mut session.report,
            &request.path,
            result?,
        ) else {
            continue;
        };
        if session.transaction.manifest.entries.get(entry.path.as_str()).is_none()
            && !folders.contains(entry.path.split().0)
        {
            folders.extend(request.path.ancestors());
        }
        displace(session, &entry);
        session.transaction.manifest.track(entry.clone());
        if entry.is(Flag::Template)
            && request.like.as_ref().is_none_or(|like| !like.is(Flag::Template))
        {
            // The file was the source, and its output now takes its place.
            session.local.bases.set(Base {
                shown: base.shown.map(|shown| ShownOnDisk { inputs: 0, ..*shown }.into()),
                ..base
            });
            session.plan_write(&entry, found, BaseUpdate::Match(entry.clone()), Action::Written);
        } else {
            trust_own_edit(session.workspace, &mut session.local, &once_hooks, &base)?;
            session.local.bases.set(base);
        }
    }
    track_tight_parents(session, folders)
}

/// Notes why a path was not captured. If its edit could not be carried back into its template,
/// that is recorded in the base, for `status`.
fn note_unless_captured(
    workspace: &Workspace,
    bases: &mut Bases,
    report: &mut Report,
    path: &ManifestPath,
    result: Result<Captured>,
) -> Option<Captured> {
    if result.as_ref().is_err_and(|error| error.code() == Code::Skipped)
        && let Some(mut base) =
            bases.get(path.as_str()).filter(|base| base.entry.is(Flag::Template)).cloned()
        && let (Some(shown), Some(stat)) = (&mut base.shown, workspace.stat(path))
    {
        shown.drifted_at = stat.modified;
        bases.set(base);
    }
    report.or_note(path, result)
}

/// A file that is now where a folder was ends the entries beneath it.
fn displace(session: &mut Session, entry: &Entry) {
    if !entry.is_directory() {
        let beneath: Vec<ManifestPath> = session
            .transaction
            .manifest
            .entries
            .beneath(entry.path.as_str())
            .map(|inner| inner.path.clone())
            .collect();
        for path in &beneath {
            end_in_the_way(session, path);
        }
    }
}

/// Deletes an entry that is in another's way. A version that this machine never had is someone
/// else's edit, and is kept as a conflict. So is a template, whose file showed only this machine's
/// lines.
fn end_in_the_way(session: &mut Session, path: &ManifestPath) {
    let base = session.local.bases.get(path.as_str());
    let unseen = |entry: &&Entry| {
        let never_had_it = base.is_none_or(|base| base.entry.version != entry.version);
        entry.is(Flag::Template) || (never_had_it && !entry.is_directory())
    };
    if let Some(entry) =
        session.transaction.manifest.entries.get(path.as_str()).filter(unseen).cloned()
    {
        Conflict::new(entry, "a file and a folder took each other's place")
            .record_in(&mut session.transaction.manifest);
    }
    session.delete_entry(path);
}

/// Records the folders that are tighter than usual, so that `.ssh` comes back private. One
/// that was tracked as a file has become a folder, which ends that entry.
pub(crate) fn track_tight_parents<'p>(
    session: &mut Session,
    folders: impl IntoIterator<Item = &'p str>,
) -> Result<()> {
    for folder in folders {
        let path: ManifestPath = folder.parse()?;
        match session.transaction.manifest.entries.get(folder) {
            Some(entry) if entry.is_directory() => continue,
            Some(_) => end_in_the_way(session, &path),
            None => {}
        }
        let Some(stat) = session
            .workspace
            .stat(&path)
            .filter(|stat| stat.mode().withholds_from(Mode::FOLDER) && !path.is_absolute())
        else {
            continue;
        };
        let version = Version { content: Content::Directory, mode: stat.mode() };
        let mut entry = Entry::new(path, version.clone(), session.workspace.now());
        entry.set(Flag::Parent, true);
        session.transaction.manifest.track(entry.clone());
        session.local.bases.set(Base::new(entry, version, None));
    }
    Ok(())
}

fn file_reader<'a>(
    session: &'a Session,
    options: CaptureOptions,
    destination: Destination,
) -> FileReader<'a> {
    FileReader {
        scanner: session.scanner(),
        batch: &*session.transaction.batch,
        options,
        destination,
        now: session.workspace.now(),
    }
}
