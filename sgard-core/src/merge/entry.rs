//! Merges two sides' versions of one path.

use super::{Conflict, Texts, merge_text, three_way};
use crate::{
    Result,
    manifest::{Entry, Flag, entry::PLAINTEXT_HASH},
    value::Fields,
};

pub(crate) struct Outcome {
    pub(crate) entry: Option<Entry>,
    pub(crate) conflict: Option<Conflict>,
}

pub(crate) fn merge_entry(
    base: Option<&Entry>,
    ours: Option<&Entry>,
    theirs: Option<&Entry>,
    texts: &dyn Texts,
) -> Result<Outcome> {
    let clean = |entry: Option<&Entry>| Ok(Outcome { entry: entry.cloned(), conflict: None });
    let unchanged = |side: &Entry| base.is_some_and(|base| base.same_state(side));
    if let Some(settled) = three_way(base, ours, theirs) {
        return clean(settled);
    }
    match (ours, theirs) {
        (None, None) => clean(None),
        (Some(side), None) | (None, Some(side)) => {
            clean(Some(side).filter(|side| !unchanged(side)))
        }
        (Some(ours), Some(theirs)) => {
            let (earlier, later) =
                if rank(ours) < rank(theirs) { (ours, theirs) } else { (theirs, ours) };
            if unchanged(earlier) || earlier.same_state(later) {
                clean(Some(later))
            } else if unchanged(later) {
                clean(Some(earlier))
            } else {
                merge_both_changed(base, earlier, later, texts)
            }
        }
    }
}

/// The later time stands, and at equal times the order is fixed by what the entries hold.
fn rank(entry: &Entry) -> impl Ord {
    (entry.updated, &entry.version.content, entry.version.mode, entry.attributes())
}

/// What an entry's content is, as far as can be told without reading it.
fn identity(entry: &Entry) -> impl PartialEq {
    match entry.plaintext_hash().filter(|_| entry.is(Flag::Encrypted)) {
        Some(hash) => (Ok(hash), entry.is(Flag::Template)),
        None => (Err(&entry.version.content), entry.is(Flag::Template)),
    }
}

fn merge_both_changed(
    base: Option<&Entry>,
    earlier: &Entry,
    later: &Entry,
    texts: &dyn Texts,
) -> Result<Outcome> {
    let lose = |reason| {
        // Standing in the clear must not be how a file stops being encrypted.
        let exposes = earlier.is(Flag::Encrypted) && !later.is(Flag::Encrypted);
        let (kept, other) = if exposes { (earlier, later) } else { (later, earlier) };
        Ok(Outcome {
            entry: Some(kept.clone()),
            conflict: Some(Conflict::new(other.clone(), reason)),
        })
    };
    let same_as_base = |side| base.is_some_and(|base| identity(base) == identity(side));
    let source = if identity(earlier) == identity(later) || same_as_base(earlier) {
        Some(later)
    } else {
        same_as_base(later).then_some(earlier)
    };
    if earlier.type_name() != later.type_name() {
        return lose("one side changed its type");
    }
    let mut merged = source.unwrap_or(later).clone();
    merged.updated = later.updated;
    let modes = three_way(
        base.map(|base| base.version.mode),
        Some(earlier.version.mode),
        Some(later.version.mode),
    );
    let mode_agreed = modes.is_some() || later.target().is_some();
    merged.version.mode = modes.flatten().unwrap_or(later.version.mode);
    let mut attributes = merge_attributes(base, earlier, later);
    // These describe the blob, so they go with it.
    for name in [PLAINTEXT_HASH, Flag::Encrypted.name(), Flag::Template.name()] {
        attributes.remove(name);
        attributes
            .extend(merged.attributes().get(name).map(|value| (name.to_owned(), value.clone())));
    }
    merged.set_attributes(attributes);
    if source.is_none() {
        if later.blob().is_none() {
            return lose("both sides changed the link's target");
        }
        // Plain text may mean something else as a template's source.
        if earlier.is(Flag::Template) != later.is(Flag::Template) {
            return lose("one side made it a template, and the other edited it");
        }
        let bytes = match merge_contents(base, earlier, later, texts)? {
            Ok(bytes) => bytes,
            Err(reason) => return lose(reason),
        };
        merged.set(Flag::Encrypted, earlier.is(Flag::Encrypted) || later.is(Flag::Encrypted));

        merged = texts.save(merged, &bytes)?;
    }
    let conflict = (!mode_agreed).then(|| {
        let mut other = merged.clone();
        (other.version.mode, other.updated) = (earlier.version.mode, earlier.updated);
        Conflict::new(other, "both sides changed its mode")
    });
    Ok(Outcome { entry: Some(merged), conflict })
}

fn merge_attributes(base: Option<&Entry>, earlier: &Entry, later: &Entry) -> Fields {
    let merge = |name: &String| {
        let (first, second) = (earlier.attributes().get(name), later.attributes().get(name));
        let value = three_way(base.and_then(|base| base.attributes().get(name)), first, second)
            .unwrap_or(second);
        Some((name.clone(), value?.clone()))
    };
    earlier.attributes().keys().chain(later.attributes().keys()).filter_map(merge).collect()
}

fn merge_contents(
    base: Option<&Entry>,
    earlier: &Entry,
    later: &Entry,
    texts: &dyn Texts,
) -> Result<Result<Vec<u8>, &'static str>> {
    let (first, second) = match (texts.load(earlier)?, texts.load(later)?) {
        (Ok(first), Ok(second)) => (first, second),
        (Err(reason), _) | (_, Err(reason)) => return Ok(Err(reason)),
    };
    if first == second {
        return Ok(Ok(first));
    }
    let Some(base) = base.filter(|base| base.blob().is_some()) else {
        return Ok(Err("both sides added it, with different contents"));
    };
    Ok(texts.load(base)?.and_then(|old| merge_text(later.path.as_str(), &old, &first, &second)))
}
