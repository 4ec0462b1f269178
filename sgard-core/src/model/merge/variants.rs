//! Merges a file's variants label by label, so that machines which edit or add their own never clash.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    rules::{Texts, three_way},
    text::{Merged, merge_text},
};
use crate::model::{
    error::Result,
    label::{Kind, Label},
    manifest::{Entry, Flag, NEVER, ONLY},
    variants::{Body, Variants},
};

pub(super) struct MergedVariants {
    /// Where the sides clash, it has the later one's lines.
    pub(super) standing: Variants,
    /// The same with the earlier one's.
    pub(super) other: Variants,
    pub(super) clash: Option<&'static str>,
}

/// `None` if together the sides would leave no version at all. `was_for` are the machines that the
/// base was for, if it named them.
pub(super) fn merge_variants(
    name: &str,
    base: &Variants,
    was_for: Option<&BTreeSet<Label>>,
    [earlier, later]: [&Variants; 2],
) -> Option<MergedVariants> {
    let mut merged =
        MergedVariants { standing: Variants::default(), other: Variants::default(), clash: None };
    let labels: BTreeSet<&Label> = earlier.by_label.keys().chain(later.by_label.keys()).collect();
    for label in labels.into_iter().map(Some).chain([None]) {
        // An edit from when its machines had one version was meant for their new variants too.
        let is_a_stranger = label
            .is_some_and(|label| is_a_name(label) && was_for.is_some_and(|it| !it.contains(label)));
        let had_the_default = base.by_label.is_empty() && !is_a_stranger;
        let is_superseded = |side: &Variants| {
            side.default.is_none()
                && was_for
                    .is_some_and(|names| names.iter().all(|it| side.by_label.contains_key(it)))
        };
        if label.is_none() && had_the_default && [earlier, later].into_iter().any(is_superseded) {
            continue;
        }
        let [old, first, second] = [base, earlier, later]
            .map(|side| side.get(label).or(side.default.as_ref().filter(|_| had_the_default)));
        let [standing, other] = match (three_way(old, first, second), first, second) {
            (Some(settled), ..) => [settled.cloned(), settled.cloned()],
            (None, Some(first), Some(second)) => {
                merge_bodies(name, old, [first, second], &mut merged.clash).map(Some)
            }
            // An edit beats a removal.
            (None, ..) => [first.or(second).cloned(), first.or(second).cloned()],
        };
        merged.standing.set(label, standing);
        merged.other.set(label, other);
    }
    (merged.standing != Variants::default()).then_some(merged)
}

/// The standing body, and the other.
fn merge_bodies(
    name: &str,
    old: Option<&Body>,
    [earlier, later]: [&Body; 2],
    clash: &mut Option<&'static str>,
) -> [Body; 2] {
    let Some(old) = old else {
        *clash = Some("both sides added the same variant, with different contents");
        return [later.clone(), earlier.clone()];
    };
    // As plain texts if they are, so that JSON and TOML merge by key.
    let (texts, body_of): (_, fn(&str) -> Body) = match [old, earlier, later].map(Body::text) {
        [Some(old), Some(earlier), Some(later)] => ([old, earlier, later], Body::of_text),
        _ => ([old, earlier, later].map(|body| body.source().to_owned()), Body::of_source),
    };
    let results =
        match merge_text(name, texts[0].as_bytes(), texts[1].as_bytes(), texts[2].as_bytes()) {
            Merged::Clean(text) => [text.clone(), text],
            Merged::Clash { later, earlier, reason } => {
                *clash = Some(reason);
                [later, earlier]
            }
        };
    results.map(|text| body_of(&String::from_utf8_lossy(&text)))
}

/// For a path that each side has added for machines of its own, by name: one entry with a variant for
/// each. `None` if they are not such, or cannot be opened.
pub(super) fn join_own_files(
    [earlier, later]: [&Entry; 2],
    texts: &dyn Texts,
) -> Result<Option<Entry>> {
    let is_encrypted = earlier.is_encrypted() || later.is_encrypted();
    let is_alike = |flag| earlier.is(flag) == later.is(flag);
    if earlier.version.mode != later.version.mode
        || ![Flag::Locked, Flag::Create, Flag::AllowSecret].into_iter().all(is_alike)
    {
        return Ok(None);
    }
    let (Some(first), Some(second)) = (by_machine(earlier, texts)?, by_machine(later, texts)?)
    else {
        return Ok(None);
    };
    if first.keys().any(|name| second.contains_key(name)) || is_encrypted && !texts.can_seal()? {
        return Ok(None);
    }
    let variants = Variants { by_label: first.into_iter().chain(second).collect(), default: None };
    let mut joined = later.clone();
    joined.set_labels(ONLY, &Vec::from_iter(variants.by_label.keys().map(Label::to_string)));
    joined.set(Flag::Template, true);
    joined.set(Flag::Encrypted, is_encrypted);
    joined.updated = later.updated.just_after();
    texts.save(joined, variants.stored().text.as_bytes()).map(Some)
}

/// The version of each machine that the entry names, if it is for no others and each has its own.
fn by_machine(entry: &Entry, texts: &dyn Texts) -> Result<Option<BTreeMap<Label, Body>>> {
    let Some(names) = machines_named_by(entry).filter(|_| entry.blob().is_some()) else {
        return Ok(None);
    };
    let content = texts.load(entry)?.ok();
    let Some(mut variants) = content.and_then(|it| Variants::of(&it, entry.is(Flag::Template)))
    else {
        return Ok(None);
    };
    if let Some(common) = variants.default.take() {
        let Some(name) = names.iter().find(|it| !variants.by_label.contains_key(it)) else {
            return Ok(None);
        };
        variants.by_label.insert(name.clone(), common);
    }
    Ok(variants.by_label.keys().eq(&names).then_some(variants.by_label))
}

/// `None` unless the entry is for some machines only, and names each.
pub(super) fn machines_named_by(entry: &Entry) -> Option<BTreeSet<Label>> {
    let names: BTreeSet<Label> = entry.labels(ONLY).map(Label::read).collect();
    let has_only_names = names.iter().all(is_a_name) && entry.labels(NEVER).next().is_none();
    (has_only_names && !names.is_empty()).then_some(names)
}

fn is_a_name(label: &Label) -> bool {
    label.as_basic().is_some_and(|part| part.kind == Kind::Name)
}
