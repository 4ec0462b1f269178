//! Writes the unsent revisions anew without what must not leave, and tells their user.

use std::collections::BTreeMap;

use super::{
    check::{CheckBefore, HeldVersion, HeldVersions, HoldReason, Judge},
    replacements::Replacements,
    texts::WITHHELD,
};
use crate::{
    garden::{
        content::{Contents, Suspicion},
        engine::{local_state::LocalState, session::Session},
    },
    machine::{Base, undo::Record},
    model::{
        BlobId, Entry, Flag, Manifest, Report, Result, RevisionId, limits,
        manifest::settings::HOOKS,
    },
    repository::Draft,
};

/// Takes what must not leave out of the revisions that none of `sent` leads to. Call it before
/// anything is changed or planned.
pub(crate) fn clean_unsent(
    session: &mut Session,
    sent: &[RevisionId],
    occasion: CheckBefore,
) -> Result<()> {
    let unsent =
        session.workspace.repository.revisions_since(session.transaction.recorded.head, sent)?;
    let mut held = Judge::of(session).find_held_versions(&unsent, sent, occasion)?;
    if held.is_empty() {
        return Ok(());
    }
    Judge::of(session).add_purged_versions(&unsent, &mut held)?;
    // Files that match the repository get their bases, which show that they have its version.
    session.scan(&held.keys().map(|(path, _)| path.clone()).collect())?;
    let replacements = Judge::of(session).replacements(&held, sent)?;
    save_withdrawn(session, &held, &replacements)?;
    let before = session.transaction.manifest.clone();
    session.contents.blobs.keep(|| replacements.blobs(), &*session.transaction.batch)?;
    let dropped: Vec<BlobId> = held.keys().map(|&(_, blob)| blob).collect();
    let change =
        |draft: &mut Draft, before: &Manifest| replacements.apply(&mut draft.manifest, before);
    rewrite_unsent(session, &unsent, &change, &dropped)?;
    move_bases(
        &session.transaction.manifest,
        &mut session.local,
        &session.contents,
        &replacements,
    )?;
    note_what_is_held(session, &before, &held);
    Ok(())
}

/// Writes the unsent revisions anew, without the blobs in `dropped`.
pub(super) fn rewrite_unsent(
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
            "what is now kept from leaving may have reached the daemon, in a push that failed",
            "change the secret; a day after that push, `sg prune --remote` clears its remains",
        );
    }
    Ok(())
}

/// Saves the versions that go for what is in them, since most of each is no secret. A file that
/// still has one is no safe place: its user takes it for recorded.
pub(super) fn save_withdrawn(
    session: &mut Session,
    held: &HeldVersions,
    replacements: &Replacements,
) -> Result<()> {
    let mut withdrawn = Vec::new();
    for (key, HeldVersion { entry, reason_held }) in held {
        let is_dropped = replacements.in_entries.get(key) == Some(&None);
        if let HoldReason::Content(reason) = reason_held
            && is_dropped
            && !Judge::of(session).is_in_conflict(entry)
        {
            withdrawn.push((entry, reason));
        }
    }
    withdrawn.sort_by_key(|(entry, _)| entry.updated);
    let mut latest = BTreeMap::new();
    for (entry, reason) in withdrawn.into_iter().filter(|_| !session.workspace.is_dry_run()) {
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

/// A base of a version that is encrypted now follows it. One of a version that is gone goes
/// back to what the path had before, so that the file counts as an edit of that.
pub(super) fn move_bases(
    manifest: &Manifest,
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
            None => base_after_withdrawal(manifest, local, &base),
        };
        local.bases.put(path.clone(), moved);
    }
    local.bases.compact();
    Ok(())
}

fn base_after_withdrawal(manifest: &Manifest, local: &mut LocalState, old: &Base) -> Option<Base> {
    let path = old.path();
    let now = manifest.entries.get(path.as_str())?;
    let was_the_newest = !old.entry.is(Flag::Template)
        && !now.is(Flag::Template)
        && now.updated <= old.entry.updated;
    // It holds a person's edit, since it was once added as it is.
    if now.is(Flag::Locked) {
        local.memory.spared.insert(path.clone());
    }
    if !was_the_newest && !old.entry.is(Flag::Template) {
        local.memory.note_diverged(now);
    }
    was_the_newest.then(|| Base::edited(now.clone()))
}

pub(super) fn note_what_is_held(session: &mut Session, before: &Manifest, held: &HeldVersions) {
    for HeldVersion { entry, reason_held } in held.values() {
        let path = &entry.path;
        let stood = before.entries.get(path.as_str()).is_some_and(|old| old.blob() == entry.blob());
        let is_sealed = session
            .transaction
            .manifest
            .entries
            .get(path.as_str())
            .is_some_and(Entry::is_encrypted);
        if let (HoldReason::Content(reason), true) =
            (reason_held, stood && !Judge::of(session).stands(entry) && !is_sealed)
        {
            if session.transaction.manifest.entries.get(path.as_str()).is_none() {
                session.local.memory.held.insert(path.clone(), reason.clone());
            }
            session.report.recorded.retain(|change| change.path != *path);
            session.report.note(path, session.contents.held_back(path, reason));
        }
    }
}

/// The message to record. It was judged as it was typed, but reading the files may have taught
/// a secret that it quotes, and the edits are worth recording all the same.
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

/// Takes such texts out of the revisions that none of `sent` leads to. A hook that is still in
/// use is its user's to remove, so `check_hooks` refuses it until then.
pub(crate) fn clean_unsent_texts(session: &mut Session, sent: &[RevisionId]) -> Result<()> {
    let unsent =
        session.workspace.repository.revisions_since(session.transaction.recorded.head, sent)?;
    let mut exposed = Judge::of(session).exposed_in(&unsent)?;
    exposed.hooks.retain(|id, _| !session.transaction.manifest.settings.has(HOOKS, id));
    if exposed.messages.is_empty() && exposed.hooks.is_empty() {
        return Ok(());
    }
    rewrite_unsent(session, &unsent, &|draft, _| exposed.take_out_of(draft), &[])?;
    if let Some(suspicion) = exposed.messages.values().next() {
        note_withheld(&mut session.report, suspicion);
    }
    Ok(())
}
