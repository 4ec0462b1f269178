//! Writes the unsent revisions anew without what must not leave, and tells their user.

use std::collections::BTreeMap;

use super::{
    check::{BlockCause, BlockedVersion, BlockedVersions, CheckBefore, Judge},
    replacements::Replacements,
};
use crate::{
    garden::{
        content::{Contents, Suspicion},
        engine::{local_state::LocalState, session::Session},
    },
    machine::{Base, undo::Record},
    model::{BlobId, Entry, Flag, Manifest, Report, Result, RevisionId, limits},
    repository::Draft,
    secrets::WITHHELD,
};

/// Takes what must not leave out of the revisions that are not in the history of `sent`. Call it
/// before anything is changed or planned.
pub(crate) fn clean_unsent(
    session: &mut Session,
    sent: &[RevisionId],
    occasion: CheckBefore,
) -> Result<()> {
    let unsent =
        session.workspace.repository.revisions_since(session.transaction.recorded.head, sent)?;
    let mut blocked = Judge::of(session).find_blocked_versions(&unsent, sent, occasion)?;
    if blocked.is_empty() {
        return Ok(());
    }
    Judge::of(session).add_purged_versions(&unsent, &mut blocked)?;
    // The scan gives a base to each file that matches the repository, which `is_live` goes by.
    session.scan(&blocked.keys().map(|(path, _)| path.clone()).collect())?;
    let replacements = Judge::of(session).replacements(&blocked, sent)?;
    save_withdrawn(session, &blocked, &replacements)?;
    let before = session.transaction.manifest.clone();
    session.contents.blobs.keep(|| replacements.blobs(), &*session.transaction.batch)?;
    let dropped: Vec<BlobId> = blocked.keys().map(|&(_, blob)| blob).collect();
    let change =
        |draft: &mut Draft, before: &Manifest| replacements.apply(&mut draft.manifest, before);
    rewrite_unsent(session, &unsent, &change, &dropped)?;
    move_bases(
        [&before, &session.transaction.manifest],
        &mut session.local,
        &session.contents,
        &replacements,
    )?;
    note_held_back(session, &before, &blocked);
    Ok(())
}

/// Writes the unsent revisions anew, without the blobs in `dropped`.
fn rewrite_unsent(
    session: &mut Session,
    unsent: &[RevisionId],
    change: &dyn Fn(&mut Draft, &Manifest),
    dropped: &[BlobId],
) -> Result<()> {
    session.move_head(|transaction, _| transaction.rewrite(unsent, change, dropped))?;
    // A daemon keeps what arrived of a push that then failed.
    let offered = session.workspace.offered_head().filter(|offered| unsent.contains(offered));
    if session.workspace.repository.descends(session.transaction.recorded.head, offered) != Ok(true)
    {
        session.report.skip(
            "~",
            "what is now kept from leaving may have reached the daemon, git host or folder, in a push that failed",
            "change the secret; on a daemon, `sg prune --remote` clears the remains a day after that push",
        );
    }
    Ok(())
}

/// Saves, as sealed undo copies, the versions that are dropped for their content, since most of
/// each is no secret. It does so even if the file still has the version, because its user believes
/// that to be recorded.
fn save_withdrawn(
    session: &mut Session,
    blocked: &BlockedVersions,
    replacements: &Replacements,
) -> Result<()> {
    let mut withdrawn = Vec::new();
    for (key, BlockedVersion { entry, cause }) in blocked {
        let is_dropped = replacements.in_entries.get(key) == Some(&None);
        if let BlockCause::Content(reason) = cause
            && is_dropped
            && !Judge::of(session).is_in_conflict(entry)
        {
            withdrawn.push((entry, reason));
        }
    }
    if session.workspace.is_dry_run() {
        return Ok(());
    }
    withdrawn.sort_by_key(|(entry, _)| entry.updated);
    let mut latest = BTreeMap::new();
    for (entry, reason) in withdrawn {
        let path = &entry.path;
        let bytes = match session.contents.read(entry, limits::ENCRYPTED_BYTES) {
            Ok(bytes) => bytes,
            Err(error) if Judge::of(session).is_live(entry) => {
                let why = format!("its recorded version is taken out of history: {error}");
                session.report.skip(path, why, "keep the file, which is its only copy");
                continue;
            }
            Err(error) => {
                let hint = format!("`sg prune --purge {}` drops its old versions", path.quoted());
                return Err(error.about(path).with_hint(hint));
            }
        };
        let sealed = session.workspace.machine.local_key()?.seal(&bytes)?;
        let record =
            Record::of_withdrawn(&session.local.folder, entry, &sealed, session.workspace.now())?;
        latest.insert(path, (record.id, reason));
    }
    for (path, (id, reason)) in latest {
        session.report.skip(
            path,
            format!("a recorded version is taken out of history, unsent: {reason}"),
            format!("`sg undo {id}` writes it to the file"),
        );
    }
    Ok(())
}

/// Updates the bases of the replaced versions. If the version is now encrypted, so is its base. If
/// it is gone, the base goes back to what the path had before, and the file counts as an edit of
/// that.
fn move_bases(
    manifests: [&Manifest; 2],
    local: &mut LocalState,
    contents: &Contents,
    replacements: &Replacements,
) -> Result<()> {
    for ((path, blob), sealed) in &replacements.in_entries {
        let base = local.bases.get(path.as_str());
        let Some(mut base) = base.filter(|base| base.entry.blob() == Some(*blob)).cloned() else {
            continue;
        };
        let moved = match sealed {
            Some(sealed) if base.entry.is_opaque() => {
                base.entry.take_content_of(sealed);
                Some(base)
            }
            Some(sealed) => {
                let on_disk = base.version_on_disk().clone();
                base.entry.take_content_of(sealed);
                Some(contents.base(base.entry, on_disk, base.stat)?)
            }
            None => base_after_withdrawal(manifests, local, &base),
        };
        local.bases.put(path.clone(), moved);
    }
    local.bases.compact();
    Ok(())
}

fn base_after_withdrawal(
    [before, manifest]: [&Manifest; 2],
    local: &mut LocalState,
    old: &Base,
) -> Option<Base> {
    let path = old.path();
    let now = manifest.entries.get(path.as_str())?;
    let was_the_newest = !old.entry.is(Flag::Template)
        && !now.is(Flag::Template)
        && before.entries.get(path.as_str()).is_some_and(|it| it.blob() == old.entry.blob());
    // The file holds an edit that was once added on purpose, so it must not count as drift.
    if now.is(Flag::Locked) {
        local.memory.spared.insert(path.clone());
    }
    if !was_the_newest && !old.entry.is(Flag::Template) {
        local.memory.note_diverged(now);
    }
    was_the_newest.then(|| Base::edited(now.clone()))
}

fn note_held_back(session: &mut Session, before: &Manifest, blocked: &BlockedVersions) {
    for BlockedVersion { entry, cause } in blocked.values() {
        let path = &entry.path;
        let was_current =
            before.entries.get(path.as_str()).is_some_and(|old| old.blob() == entry.blob());
        let entries = &session.transaction.manifest.entries;
        let is_sealed = entries.get(path.as_str()).is_some_and(Entry::is_encrypted);
        if let BlockCause::Content(reason) = cause
            && was_current
            && !Judge::of(session).is_current(entry)
            && !is_sealed
        {
            if entries.get(path.as_str()).is_none() {
                session.local.memory.held.insert(path.clone(), reason.clone());
            }
            session.report.recorded.retain(|change| change.path != *path);
            session.report.note(path, session.contents.held_back(path, reason));
        }
    }
}

/// The message to record, or a stand-in if it has a secret. It was checked when it was typed, but
/// reading the files may have revealed a secret that it quotes. The edits are recorded either way.
pub(crate) fn safe_message<'m>(
    contents: &Contents,
    report: &mut Report,
    message: &'m str,
) -> Result<&'m str> {
    if message.is_empty() {
        return Ok(message);
    }
    let Some(suspicion) = contents.gate.credential_in(message)? else { return Ok(message) };
    note_withheld(report, &suspicion);
    Ok(WITHHELD)
}

fn note_withheld(report: &mut Report, suspicion: &Suspicion) {
    report.skip(
        "~",
        format!("a message is kept out of history: {}", suspicion.reason()),
        "`sg log` shows where it stood",
    );
}

/// Takes the messages and settings that have a credential out of the revisions that are not in the
/// history of `sent`. One that is still in use stays, and `check_settings` refuses to send it
/// until its user removes it.
pub(crate) fn clean_unsent_texts(session: &mut Session, sent: &[RevisionId]) -> Result<()> {
    let unsent =
        session.workspace.repository.revisions_since(session.transaction.recorded.head, sent)?;
    let mut exposed = Judge::of(session).exposed_in(&unsent)?;
    exposed.settings.retain(|setting| !setting.is_in(&session.transaction.manifest));
    if exposed.messages.is_empty() && exposed.settings.is_empty() {
        return Ok(());
    }
    rewrite_unsent(session, &unsent, &|draft, _| exposed.take_out_of(draft), &[])?;
    if let Some(suspicion) = exposed.messages.values().next() {
        note_withheld(&mut session.report, suspicion);
    }
    Ok(())
}
