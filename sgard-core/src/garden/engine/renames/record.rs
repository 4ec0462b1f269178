//! Records renames that were made on this machine, by `sg mv` or by hand.

use super::follow::move_bases;
use crate::{
    garden::engine::{
        capture::{capture_all, track_tight_parents},
        file_reader::CaptureRequest,
        notes::note_two_names,
        pass::{CaptureOptions, Pass},
        scan::Moved,
        session::Session,
    },
    model::{
        Code, Entry, Error, Flag, ManifestPath, Result, Scope, Texts, limits,
        manifest::settings::{ENCRYPTED_MIRRORS, EXCLUDE, MIRRORS, RELEASED},
    },
    worktree::{Walked, literal_pattern},
};

/// Records what has been moved by hand within `area`, and the links that have taken a folder's
/// place there. Returns what lies in the area then.
pub(crate) fn record_moves_on_disk(
    session: &mut Session,
    pass: &Pass,
    area: &Scope,
) -> Result<Walked> {
    let mut walked = session.scanner().walk_folders(area)?;
    let Moved { mut files, folders } = session.scanner().find_moved(&walked.leaves, area)?;
    files.retain(|(from, to)| {
        let is_busy = pass.busy.contains(from) || pass.busy.contains(to);
        !is_busy && (pass.records(from) || session.scanner().has_moved_on(from))
    });
    let manifest = session.transaction.manifest.clone();
    for (from, to) in &folders {
        if files.iter().any(|(file, _)| file.is_within(from.as_str())) {
            record_folder_rename(session, from, to)?;
        }
    }
    for (from, to) in &files {
        let recorded = record_moved_file(session, from, to);
        // It must not be picked up as a new file either.
        if session.report.or_note(to, recorded).is_none() {
            session.plan.unrecorded.insert(to.clone());
        }
    }
    let has_new_rules = [EXCLUDE, RELEASED, ENCRYPTED_MIRRORS].iter().any(|section| {
        manifest.settings.section(section) != session.transaction.manifest.settings.section(section)
    });
    if has_new_rules {
        walked = session.scanner().walk_folders(area)?;
    }
    if !files.is_empty() {
        session.same_files = None;
        session.learn_secrets(None)?;
    }
    let links = session.scanner().links_in_place_of_folders(&walked.leaves);
    let links = links.into_iter().filter(|link| pass.records(link));
    let requests: Vec<CaptureRequest> = links.map(CaptureRequest::new).collect();
    if !requests.is_empty() {
        capture_all(session, &requests, CaptureOptions::default())?;
    }
    Ok(walked)
}

fn record_moved_file(session: &mut Session, from: &ManifestPath, to: &ManifestPath) -> Result<()> {
    let Some(base) = session.local.bases.get(from.as_str()).cloned() else { return Ok(()) };
    if let Some(entry) = session.transaction.manifest.entries.get(from.as_str()).cloned() {
        record_rename(session, &entry, to)?;
    } else {
        // Another machine has deleted it, or given it another name. This name stays too.
        let entry = entry_at(session, &base.entry, to)?;
        session.transaction.manifest.track(entry);
        if let Some(other) = session.transaction.manifest.renamed_to(from) {
            note_two_names(&mut session.report, from, [to, &other]);
        }
    }
    move_bases(session, &[(from.clone(), to.clone())])?;
    if let Some(old) = session.transaction.recorded.manifest.entries.get(from.as_str()).cloned() {
        follow_encryption(session, &old, to)?;
    }
    track_tight_parents(session, to.ancestors())
}

/// A plain file that has moved into a secret folder is not outdated by being encrypted there.
pub(crate) fn follow_encryption(
    session: &mut Session,
    old: &Entry,
    to: &ManifestPath,
) -> Result<()> {
    let entry = session.transaction.manifest.entries.get(to.as_str());
    let base = session.local.bases.get(to.as_str());
    if let Some(entry) = entry.filter(|entry| entry.is_encrypted() && !old.is_opaque())
        && let Some(base) = base.filter(|base| base.entry.version == old.version)
    {
        let on_disk = base.version_on_disk().clone();
        session.local.bases.set(session.contents.base(entry.clone(), on_disk, None)?);
    }
    Ok(())
}

/// Gives an entry, and its open conflicts, a new path. Nothing changes if that fails.
pub(crate) fn record_rename(session: &mut Session, entry: &Entry, to: &ManifestPath) -> Result<()> {
    let renamed = entry_at(session, entry, to)?;
    let mut conflicts = session.transaction.manifest.conflicts();
    conflicts.retain(|conflict| conflict.other.path == entry.path);
    for conflict in &mut conflicts {
        conflict.other = entry_at(session, &conflict.other, to)?;
    }
    let manifest = &mut session.transaction.manifest;
    manifest.rename(&entry.path, renamed, session.workspace.now());
    for conflict in conflicts {
        conflict.record_in(manifest);
    }
    Ok(())
}

/// The entry at its new path: encrypted if either path is a secret one, and trusted if it was.
fn entry_at(session: &mut Session, entry: &Entry, to: &ManifestPath) -> Result<Entry> {
    let contents = &session.contents;
    let Some(mut moved) = contents.moved(entry, to)? else {
        let cause = contents.read(entry, limits::ENCRYPTED_BYTES).err();
        let no_key = || Error::new(Code::NoKey, "no key is at hand", "give the passphrase");
        return Err(cause.unwrap_or_else(no_key).about("it cannot be renamed without opening it"));
    };
    if moved.plain_blob().is_some() && session.local.memory.must_seal(&moved) {
        let why = "its new path is a secret one, so it is recorded only encrypted";
        moved = contents.encrypted(&moved).map_err(|error| error.about(why))?;
    }
    if entry.is(Flag::Template) {
        let trust = &contents.renderer.trust;
        let source = contents.read(entry, limits::TEXT_BYTES)?;
        if trust.is_trusted(&entry.path, &source)? {
            trust.trust(to, &source)?;
        }
    }
    let memory = &mut session.local.memory;
    if memory.is_secret(&entry.path) {
        memory.secrets.insert(to.clone());
    }
    Ok(moved)
}

/// Gives a folder's new path the settings and the folder entries of its old one.
pub(crate) fn record_folder_rename(
    session: &mut Session,
    from: &ManifestPath,
    to: &ManifestPath,
) -> Result<()> {
    let manifest = &mut session.transaction.manifest;
    let spellings = [
        (from.to_string(), to.to_string()),
        (literal_pattern(from), literal_pattern(to)),
        (format!("!{}", literal_pattern(from)), format!("!{}", literal_pattern(to))),
    ];
    for section in [MIRRORS, ENCRYPTED_MIRRORS, EXCLUDE, RELEASED] {
        let moved = |member: &str| {
            spellings.iter().find_map(|(old, new)| {
                let rest =
                    member.strip_prefix(old).filter(|it| it.is_empty() || it.starts_with('/'))?;
                Some((member.to_owned(), format!("{new}{rest}")))
            })
        };
        for (old, new) in manifest.settings.keys(section).filter_map(moved).collect::<Vec<_>>() {
            // The others stay, since other machines keep their untracked files at the old path.
            if section == MIRRORS {
                manifest.settings.remove_member(section, &old);
            }
            manifest.settings.add_member(section, &new);
        }
    }
    let folders = manifest.entries.within(from.as_str()).filter(|entry| entry.is_directory());
    for folder in folders.cloned().collect::<Vec<_>>() {
        let moved = folder.at(&folder.path.moved(from, to)?);
        manifest.rename(&folder.path, moved, session.workspace.now());
        session.local.bases.put(folder.path, None);
    }
    Ok(())
}
