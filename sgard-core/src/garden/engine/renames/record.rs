//! Records renames that were made on this machine, by `sg mv` or by hand.

use super::follow::move_bases;
use crate::{
    garden::engine::{
        capture::{capture_all, track_tight_parents},
        file_reader::CaptureRequest,
        notes::note_two_names,
        once_hooks::follow_script,
        pass::{CaptureOptions, Pass},
        scan::Moved,
        session::Session,
    },
    model::{
        Code, Entry, Error, Flag, ManifestPath, Result, Scope, Texts, limits,
        manifest::settings::{ENCRYPTED_MIRRORS, EXCLUDE, MIRRORS, RELEASED},
    },
    worktree::{Walked, is_pattern, literal_pattern},
};

/// Records what has been moved by hand within `area`, and the links that have taken a folder's
/// place there. Returns what lies in the area then.
pub(crate) fn record_moves_on_disk(
    session: &mut Session,
    pass: &Pass,
    area: &Scope,
) -> Result<Walked> {
    let mut walked = session.scanner().walk_folders(area)?;
    let Moved { mut files, mut folders, rewritten_secrets } =
        session.scanner().find_moved(&walked.leaves, area)?;
    for (path, secret) in rewritten_secrets {
        session
            .local
            .memory
            .held
            .entry(path)
            .or_insert(format!("it may be the secret {secret}, moved and changed"));
    }
    files.retain(|(from, to)| {
        let is_busy = pass.busy.contains(from) || pass.busy.contains(to);
        !is_busy && (pass.records(from) || session.scanner().has_moved_on(from))
    });
    let manifest = session.transaction.manifest.clone();
    folders.retain(|from, _| files.iter().any(|(file, _)| file.is_within(from.as_str())));
    for (from, to) in &folders {
        record_folder_rename(session, from, to)?;
    }
    for (from, to) in &files {
        let recorded = record_moved_file(session, from, to);
        // It must not be picked up as a new file either.
        if session.report.or_note(to, recorded).is_none() {
            session.plan.unrecorded.insert(to.clone());
        }
    }
    for (from, to) in &folders {
        keep_left_out(session, from, to)?;
    }
    let has_new_rules = [EXCLUDE, RELEASED, ENCRYPTED_MIRRORS].iter().any(|section| {
        manifest.settings.section(section) != session.transaction.manifest.settings.section(section)
    });
    if has_new_rules {
        walked = session.scanner().walk_folders(area)?;
    }
    if !files.is_empty() {
        session.same_files = None;
        session.learn_secrets(&[])?;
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
        let other = session.transaction.manifest.renamed_to(from);
        if let Some(other) = &other {
            session.local.memory.inherit_secrecy(other, to);
        }
        let entry = entry_at(session, &base.entry, to)?;
        session.transaction.manifest.track(entry);
        if let Some(other) = &other {
            note_two_names(&mut session.report, from, [to, other]);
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
    follow_script(manifest, &mut session.report, &entry.path, to);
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
    session.local.memory.inherit_secrecy(&entry.path, to);
    Ok(moved)
}

/// Gives a folder's new path the settings and the folder entries of its old one.
pub(crate) fn record_folder_rename(
    session: &mut Session,
    from: &ManifestPath,
    to: &ManifestPath,
) -> Result<()> {
    let manifest = &mut session.transaction.manifest;
    for section in [MIRRORS, ENCRYPTED_MIRRORS, EXCLUDE, RELEASED] {
        let moved =
            |member: &str| Some((member.to_owned(), moved_member(section, member, from, to)?));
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
    }
    follow_script(manifest, &mut session.report, from, to);
    Ok(())
}

/// A member of a list of paths or patterns, if it lies in the folder `from`, as it is in `to`.
fn moved_member(
    section: &str,
    member: &str,
    from: &ManifestPath,
    to: &ManifestPath,
) -> Option<String> {
    if section != EXCLUDE || !is_pattern(member) {
        let path = member.parse::<ManifestPath>().ok().filter(|it| it.is_within(from.as_str()))?;
        let moved = path.moved(from, to).ok()?;
        let would_be_a_pattern = section == EXCLUDE && is_pattern(moved.as_str());
        return Some(if would_be_a_pattern { literal_pattern(&moved) } else { moved.to_string() });
    }
    let (sign, pattern) = member.split_at(usize::from(member.starts_with('!')));
    let rest = pattern
        .strip_prefix(&literal_pattern(from))
        .filter(|it| it.is_empty() || it.starts_with('/'))?;
    Some(format!("{sign}{}{rest}", literal_pattern(to)))
}

/// Once a folder has moved, releases what was left out under its old path only.
pub(crate) fn keep_left_out(
    session: &mut Session,
    from: &ManifestPath,
    to: &ManifestPath,
) -> Result<()> {
    let scanner = session.scanner();
    let walk = scanner.walk();
    let Walked { leaves, folders, .. } = scanner.walk_folders(&Scope::from_iter([to.clone()]))?;
    let is_ignored_by_git = |path: &ManifestPath, is_folder| {
        scanner.guard().locate(path).is_ok_and(|place| walk.git.ignores(&place, is_folder))
    };
    let folders =
        folders.into_iter().filter(|it| !scanner.manifest.is_folder(it)).map(|it| (it, true));
    let mut left_out: Vec<ManifestPath> = Vec::new();
    for (path, is_folder) in folders.chain(leaves.into_iter().map(|it| (it, false))) {
        if !scanner.is_stray(&path) || left_out.iter().any(|above| path.is_within(above.as_str())) {
            continue;
        }
        let old = path.moved(to, from)?;
        if scanner.memory.keeps_out(&old)
            || matches!(walk.rules_for(&old, is_folder), Ok(None))
            || is_ignored_by_git(&old, is_folder) && !is_ignored_by_git(&path, is_folder)
        {
            left_out.push(path);
        }
    }
    drop(walk);
    drop(scanner);
    for path in left_out {
        session.transaction.manifest.settings.add_member(RELEASED, path.as_str());
        let hint = format!("`sg add {}` tracks it", path.quoted());
        session.report.skip(path, "it was ignored before its folder moved, so it stays out", hint);
    }
    Ok(())
}
