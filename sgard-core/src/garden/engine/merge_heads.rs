//! Brings a remote's head, or a fork, into this repository's history, by moving up to it or by merging.

use super::{
    authors::{Attributed, Source},
    awaited_moves::note_renames,
    first_contact::deleted_copies,
    notes::note_two_names,
    outgoing::{CheckBefore, clean_unsent},
    revivals::revive_attributes,
    session::Session,
};
use crate::{
    garden::{content::Contents, workspace::Workspace},
    machine::Bases,
    model::{
        Entry, Manifest, Reason, Report, Result, RevisionId, Scope, Settings, limits,
        merge::{merge_renamed, merge_settings},
    },
    repository::PurgeOf,
    secrets::{LEFT_BEHIND, slots_left_behind},
};

/// Brings other heads into this repository's history. The history of `sent` covers every revision
/// that has ever been sent.
pub(crate) fn merge_heads(
    session: &mut Session,
    heads: &[RevisionId],
    sent: &[RevisionId],
) -> Result<()> {
    // Refresh bases that are behind, or a file that matches the head would count as an edit.
    let head = session.transaction.recorded.head;
    if session.local.bases.head.is_some_and(|known| Some(known) != head) {
        session.scan(&Scope::default())?;
    }
    let mut waiting = heads.to_vec();
    while let Some(theirs) = next_to_merge(session, &mut waiting)? {
        session.transaction.writer()?.forks.clone_from(&waiting);
        merge_head(session, theirs, sent)?;
    }
    Ok(())
}

/// Takes a head out of `waiting`. Twins of this machine's head come last, and are joined into one.
fn next_to_merge(session: &Session, waiting: &mut Vec<RevisionId>) -> Result<Option<RevisionId>> {
    let repository = &session.workspace.repository;
    let ours = session.transaction.recorded.head;
    for (at, &theirs) in waiting.iter().enumerate() {
        if !ours.map_or(Ok(false), |ours| repository.are_twins(ours, theirs))? {
            return Ok(Some(waiting.remove(at)));
        }
    }
    let twins = std::mem::take(waiting);
    ours.filter(|_| !twins.is_empty()).map(|ours| repository.join_twins(ours, &twins)).transpose()
}

fn merge_head(session: &mut Session, theirs: RevisionId, sent: &[RevisionId]) -> Result<()> {
    let repository = &session.workspace.repository;
    let head = session.transaction.recorded.head;
    let new = repository.revisions_since(Some(theirs), head.as_slice())?;
    if new.is_empty() {
        return Ok(());
    }
    session.report.pulled += new.len();
    let other_side = repository.manifest_at(theirs)?;
    let mut known = session.transaction.recorded.head;
    match session.transaction.recorded.head {
        Some(ours) if !repository.descends(Some(theirs), Some(ours))? => {
            let mut base =
                merge_base_manifest(session.workspace, &session.contents, &[ours], &[theirs])?;
            // Merging content may need keys that only their side has.
            let settings = merge_settings(
                &base.settings,
                &session.transaction.manifest.settings,
                &other_side.settings,
            );
            session.contents.keyring.use_settings(&settings);
            note_other_names(session, [ours, theirs])?;
            clean_unsent(
                session,
                sent,
                CheckBefore::Merge { base: &base, theirs: &other_side, their_head: theirs },
            )?;
            hold_bases_before_purge(
                session.workspace,
                &session.transaction.manifest,
                &session.local.bases,
                &session.contents,
                &other_side,
            )?;
            let mine = session.transaction.manifest.clone();
            // `clean_unsent` may have rewritten our side.
            let ours = session.transaction.recorded.head.unwrap_or(ours);
            if repository.merge_bases(&[ours], &[theirs])?.is_empty() {
                base = deleted_copies(session.workspace, &mine, (theirs, &other_side))?;
            }
            session.transaction.manifest =
                merge_sides(session, &base, [(ours, &mine), (theirs, &other_side)])?;
            known = Some(ours);
            revive_attributes(
                session.workspace,
                &mut session.transaction.manifest,
                &session.contents,
                &base,
                [(ours, &mine), (theirs, &other_side)],
            )?;
            session.record(&Reason::new(format!("merge {}", theirs.short())), Some(theirs))?;
            note_plaintext_of_secrets(session, &base, [&mine, &other_side])?;
            note_edits_of_purged(session, &base, [&mine, &other_side])?;
            note_slots_left_behind(
                &session.transaction.manifest,
                &mut session.report,
                &mine.settings,
            );
        }
        _ => {
            hold_bases_before_purge(
                session.workspace,
                &session.transaction.manifest,
                &session.local.bases,
                &session.contents,
                &other_side,
            )?;
            session.move_head(|transaction, _| transaction.fast_forward(theirs))?;
        }
    }
    note_renames(
        repository,
        &mut session.local,
        &session.transaction.manifest,
        known,
        Some(theirs),
    )?;
    session.learn_secrets(&[])
}

/// A file that the two sides have given two names keeps both, and is secret under ours if it is
/// under theirs.
fn note_other_names(session: &mut Session, [ours, theirs]: [RevisionId; 2]) -> Result<()> {
    let repository = &session.workspace.repository;
    let their_names = repository.renames_since(Some(theirs), &[ours])?.to_map();
    for (from, to) in repository.renames_since(Some(ours), &[theirs])?.iter() {
        if let Some(other) = their_names.get(from).filter(|other| *other != to) {
            session.local.memory.inherit_secrecy(other, to);
            note_two_names(&mut session.report, from, [to, other]);
        }
    }
    Ok(())
}

/// Each side is a head with its manifest, ours first.
fn merge_sides(
    session: &mut Session,
    base: &Manifest,
    [(ours, mine), (theirs, other_side)]: [(RevisionId, &Manifest); 2],
) -> Result<Manifest> {
    let workspace = session.workspace;
    let repository = &workspace.repository;
    let renames = [
        repository.renames_since(Some(ours), &[theirs])?,
        repository.renames_since(Some(theirs), &[ours])?,
    ];

    let texts = Attributed {
        workspace,
        contents: &session.contents,
        ours: &session.authors,
        theirs: &Source::history(Some(theirs)),
    };
    merge_renamed(base, [mine, other_side], renames.each_ref(), &texts)
}

/// Copies into memory the bases of edited files that `theirs` has purged. The purge takes effect
/// as the head moves, but merging an edit still needs the version that it started from.
fn hold_bases_before_purge(
    workspace: &Workspace,
    manifest: &Manifest,
    bases: &Bases,
    contents: &Contents,
    theirs: &Manifest,
) -> Result<()> {
    let repository = &workspace.repository;
    let purges = repository.purges_between(manifest, theirs, None)?;
    if purges.is_empty() {
        return Ok(());
    }
    for base in bases.iter() {
        if let Some(blob) = base.entry.blob().filter(|&blob| purges.covers(blob))
            && workspace.stat(base.path()) != base.stat
            && let Ok(bytes) = repository.read_blob(blob, limits::TEXT_BYTES)
        {
            contents.blobs.hold(bytes);
        }
    }
    Ok(())
}

/// The base for a merge. Where criss-cross merges have left several, they are merged into one,
/// which gives the result that each side reached at the time.
fn merge_base_manifest(
    workspace: &Workspace,
    contents: &Contents,
    left: &[RevisionId],
    right: &[RevisionId],
) -> Result<Manifest> {
    let repository = &workspace.repository;
    let bases = repository.merge_bases(left, right)?;
    let mut merged = repository.manifest_or_empty(bases.first().copied())?;
    for (at, &next) in bases.iter().enumerate().skip(1) {
        let base = merge_base_manifest(workspace, contents, &bases[..at], &[next])?;
        let renames = [
            repository.renames_since(bases.first().copied(), &[next])?,
            repository.renames_since(Some(next), &bases[..at])?,
        ];
        merged = merge_renamed(
            &base,
            [&merged, &repository.manifest_at(next)?],
            renames.each_ref(),
            contents,
        )?;
    }
    Ok(merged)
}

/// Names the files that one side encrypted while the other recorded an edit in the clear, which it
/// is too late to keep from leaving.
fn note_plaintext_of_secrets(
    session: &mut Session,
    base: &Manifest,
    sides: [&Manifest; 2],
) -> Result<()> {
    for pair in sides[0].entries.differences(&sides[1].entries) {
        let (Some(one), Some(other)) = pair else { continue };
        let plain = if one.is_encrypted() { other } else { one };
        let was = base.entries.get(plain.path.as_str()).and_then(Entry::blob);
        let is_secret = session.local.memory.is_encrypted(&plain.path);
        if is_secret
            && one.is_encrypted() != other.is_encrypted()
            && plain.plain_blob().is_some_and(|blob| Some(blob) != was)
            && session.contents.blobs.is_stored(plain)?
        {
            let why = "one machine recorded it in the clear while another encrypted it";
            let hint = format!("`sg prune --purge {}` drops its old versions", plain.path.quoted());
            session.report.skip(&plain.path, why, hint);
        }
    }
    Ok(())
}

/// Names the files that one side purged while the other edited the purged version, and sent that.
fn note_edits_of_purged(
    session: &mut Session,
    base: &Manifest,
    [one, other]: [&Manifest; 2],
) -> Result<()> {
    for (purging, editing) in [(one, other), (other, one)] {
        let purges =
            session.workspace.repository.purges_between(base, purging, Some(PurgeOf::Paths))?;
        let changes =
            if purges.is_empty() { Vec::new() } else { base.entries.differences(&editing.entries) };
        for (old, new) in changes.into_iter().filter_map(|(old, new)| old.zip(new)) {
            if old.blob().is_some_and(|blob| purges.covers(blob))
                && new.plain_blob().is_some_and(|blob| !purges.covers(blob))
                && session.contents.blobs.is_stored(new)?
            {
                let why = "someone has edited the version that was purged, so history may have its content again";
                let hint =
                    format!("`sg prune --purge {}` drops its old versions", new.path.quoted());
                session.report.skip(&new.path, why, hint);
            }
        }
    }
    Ok(())
}

fn note_slots_left_behind(manifest: &Manifest, report: &mut Report, before: &Settings) {
    let (why, hint) = LEFT_BEHIND;
    for name in slots_left_behind(&manifest.settings) {
        if slots_left_behind(before).all(|known| known != name) {
            report.skip(name, format!("this slot {why}"), hint);
        }
    }
}
