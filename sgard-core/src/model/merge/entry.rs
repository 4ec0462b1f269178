//! Merges two sides' versions of one path. Content, mode and attributes merge separately, and
//! only content can lose.

use super::{
    content::{MergedContent, has_same_content, merge_content},
    dating::first_with_clashing_lines,
    rules::{Party, Texts, three_way},
    variants::join_own_files,
};
use crate::{
    model::{
        error::{Error, Result},
        manifest::{Conflict, Entry, Flag, Made, Origin, key_named_in},
        value::Fields,
        variants::source_for,
    },
    safeguard::Safeguard,
};

pub(crate) struct Outcome {
    pub(crate) entry: Entry,
    pub(crate) conflict: Option<Conflict>,
}

pub(crate) fn merge_entry(
    base: Option<&Entry>,
    ours: &Entry,
    theirs: &Entry,
    texts: &dyn Texts,
) -> Result<Outcome> {
    let clean = |entry: &Entry| Ok(Outcome { entry: entry.clone(), conflict: None });
    let unchanged = |side: &Entry| base.is_some_and(|base| base.same_state(side));
    if let Some(Some(settled)) = three_way(base, Some(ours), Some(theirs)) {
        return clean(settled);
    }
    let (earlier, later) = if rank(ours) < rank(theirs) { (ours, theirs) } else { (theirs, ours) };
    if unchanged(earlier) || earlier.same_state(later) {
        clean(later)
    } else if unchanged(later) {
        clean(earlier)
    } else if base.is_none()
        && let Some(joined) = join_own_files([earlier, later], texts)?
    {
        clean(&joined)
    } else {
        let party_of = |entry: &Entry| if entry == ours { Party::Ours } else { Party::Theirs };
        merge_in_order(base, [earlier, later].map(|entry| (party_of(entry), entry)), texts)
    }
}

/// Merges, and for a conflict lets the side stand whose clashing lines are the later.
fn merge_in_order(
    base: Option<&Entry>,
    mut sides: [(Party, &Entry); 2],
    texts: &dyn Texts,
) -> Result<Outcome> {
    let mut outcome = merge_both_changed(base, sides[0].1, sides[1].1, texts)?;
    let Some(conflict) = &outcome.conflict else { return Ok(outcome) };
    let mut firsts = sides.map(|(_, entry)| entry.clone());
    // A clash of modes alone goes by the latest change.
    if !has_same_content(&outcome.entry, &conflict.other) && conflict.other != *sides[1].1 {
        firsts = [
            first_with_clashing_lines(sides[0], base, [&conflict.other, &outcome.entry], texts)?,
            first_with_clashing_lines(sides[1], base, [&outcome.entry, &conflict.other], texts)?,
        ];
    }
    if firsts[0].updated > firsts[1].updated {
        sides.reverse();
        firsts.reverse();
        outcome = merge_both_changed(base, sides[0].1, sides[1].1, texts)?;
    }
    if let Some(conflict) = &mut outcome.conflict {
        // The earlier side stands if the later cannot take its form.
        let [other, kept] = if conflict.other == *sides[1].1 { [1, 0] } else { [0, 1] };
        let made = |at: usize| {
            let by = texts.machine_of(sides[at].0, &firsts[at])?;
            Ok::<_, Error>(Made { by, at: Some(firsts[at].updated) })
        };
        conflict.origin =
            Origin { kept: made(kept)?, other: made(other)?, base: base.map(|it| it.updated) };
    }
    Ok(outcome)
}

/// Whether a person has edited the file since `base`. A new key, a lock or a label is no edit.
pub(crate) fn is_edited(base: &Entry, side: &Entry, texts: &dyn Texts) -> Result<bool> {
    if !Safeguard::OnlyEditsBeatDeletions.is_on() {
        return Ok(!base.same_state(side));
    }
    if base.version.mode != side.version.mode || base.is(Flag::Template) != side.is(Flag::Template)
    {
        return Ok(true);
    }
    if has_same_content(base, side) {
        return Ok(false);
    }
    // If both are in the clear, or under one key, different hashes mean different content.
    let is_under_one_key = base.is_encrypted()
        && side.is_encrypted()
        && key_of(base).is_some()
        && key_of(base) == key_of(side);
    if !base.is_encrypted() && !side.is_encrypted() || is_under_one_key {
        return Ok(true);
    }
    Ok(match (texts.load(base)?, texts.load(side)?) {
        (Ok(old), Ok(new)) => old != new,
        // The contents cannot be compared, so go by the time, which re-encrypting does not change.
        _ => base.updated != side.updated,
    })
}

fn key_of(entry: &Entry) -> Option<&str> {
    entry.plaintext_hash().and_then(key_named_in)
}

/// The later time stands, and at equal times the order is fixed by what the entries hold.
fn rank(entry: &Entry) -> impl Ord {
    (entry.updated, &entry.version.content, entry.version.mode, entry.attributes())
}

fn merge_both_changed(
    base: Option<&Entry>,
    earlier: &Entry,
    later: &Entry,
    texts: &dyn Texts,
) -> Result<Outcome> {
    let mut merged = later.clone();
    merged.set_attributes(merge_attributes(base, earlier, later));
    let modes = three_way(
        base.map(|base| base.version.mode),
        Some(earlier.version.mode),
        Some(later.version.mode),
    );
    merged.version.mode = modes.flatten().unwrap_or(later.version.mode);
    let (content, clash) = match merge_content(base, earlier, later, texts)? {
        MergedContent::Clean(content) => (content, None),
        MergedContent::OnlyOneIsWritten(written) => {
            merged.take_content_of(&written);
            merged.version.mode = written.version.mode;
            merged.updated = written.updated;
            return Ok(Outcome { entry: merged, conflict: None });
        }
        MergedContent::Partly { standing, other, reason } => (standing, Some((other, reason))),
        MergedContent::Not(reason) => return keep_both(merged, earlier, later, reason, texts),
    };
    merged.take_content_of(&content);
    // A machine with no key tells an edit by its time, so other content needs another time.
    if !has_same_content(&content, later) {
        let later_has_base_time = base.is_some_and(|base| base.updated == later.updated);
        merged.updated =
            if later_has_base_time { earlier.updated } else { later.updated.just_after() };
    }
    // A link's mode does not count, so it cannot conflict.
    let modes_clash = modes.is_none() && later.target().is_none();
    let clash = clash.or(modes_clash.then_some((content, "both sides changed its mode")));
    let conflict = clash.map(|(content, reason)| {
        let mut other = merged.clone();
        other.take_content_of(&content);
        other.version.mode = modes.flatten().unwrap_or(earlier.version.mode);
        other.updated = earlier.updated;
        Conflict::new(other, reason)
    });
    Ok(Outcome { entry: merged, conflict })
}

/// The later content stands, encrypted or as a template if either side had it so.
fn keep_both(
    mut merged: Entry,
    earlier: &Entry,
    later: &Entry,
    reason: &str,
    texts: &dyn Texts,
) -> Result<Outcome> {
    if !Safeguard::OnlyContentLoses.is_on() {
        let conflict = Some(Conflict::new(earlier.clone(), reason));
        return Ok(Outcome { entry: later.clone(), conflict });
    }
    // If it cannot take that form, as with no key at hand, the side that has the form stands.
    let (standing, other) = match in_form_of(later, earlier, texts)? {
        Some(standing) => (standing, earlier),
        None => (earlier.clone(), later),
    };
    if earlier.type_name() != later.type_name() {
        merged.version.mode = standing.version.mode;
    }
    merged.take_content_of(&standing);
    merged.updated = standing.updated;
    Ok(Outcome { entry: merged, conflict: Some(Conflict::new(other.clone(), reason)) })
}

/// The entry, also encrypted and a template if `other` is; or `None` if that cannot be done.
pub(crate) fn in_form_of(entry: &Entry, other: &Entry, texts: &dyn Texts) -> Result<Option<Entry>> {
    let gains = |flag| other.is(flag) && !entry.is(flag);
    if !gains(Flag::Encrypted) && !gains(Flag::Template) {
        return Ok(Some(entry.clone()));
    }
    let needs_key = entry.is_encrypted() || other.is_encrypted();
    if entry.blob().is_none() || needs_key && !texts.can_seal()? {
        return Ok(None);
    }
    let Ok(mut bytes) = texts.load(entry)? else { return Ok(None) };
    if gains(Flag::Template) {
        let Ok(text) = std::str::from_utf8(&bytes) else { return Ok(None) };
        bytes = source_for(text).into();
    }
    let mut result = entry.clone();
    for flag in [Flag::Encrypted, Flag::Template] {
        result.set(flag, entry.is(flag) || other.is(flag));
    }
    texts.save(result, &bytes).map(Some)
}

/// `entry` with the changes of attributes that led from `base` to `other`. Its content, and whether
/// it is encrypted or a template, stay as they are.
pub(crate) fn with_attribute_changes(base: &Entry, entry: &Entry, other: &Entry) -> Entry {
    let mut result = entry.clone();
    result.set_attributes(merge_attributes(Some(base), other, entry));
    result.take_content_of(entry);
    result
}

fn merge_attributes(base: Option<&Entry>, earlier: &Entry, later: &Entry) -> Fields {
    let merge = |name: &String| {
        let first = earlier.attributes().get(name);
        let second = later.attributes().get(name);
        let value = three_way(base.and_then(|base| base.attributes().get(name)), first, second)
            .unwrap_or(second);
        Some((name.clone(), value?.clone()))
    };
    earlier.attributes().keys().chain(later.attributes().keys()).filter_map(merge).collect()
}
