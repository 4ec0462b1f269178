//! Merges a file's variants label by label, so that machines which edit or add their own never clash.

use std::collections::BTreeSet;

use super::{
    rules::three_way,
    text::{Merged, merge_text},
};
use crate::model::{
    label::Label,
    variants::{Body, Variants},
};

pub(super) struct MergedVariants {
    /// Where the sides clash, it has the later one's lines.
    pub(super) standing: Variants,
    /// The same with the earlier one's.
    pub(super) other: Variants,
    pub(super) clash: Option<&'static str>,
}

/// `None` if together the sides would leave no version at all.
pub(super) fn merge_variants(
    name: &str,
    base: &Variants,
    [earlier, later]: [&Variants; 2],
) -> Option<MergedVariants> {
    let mut merged =
        MergedVariants { standing: Variants::default(), other: Variants::default(), clash: None };
    let labels: BTreeSet<&Label> = earlier.by_label.keys().chain(later.by_label.keys()).collect();
    for label in labels.into_iter().map(Some).chain([None]) {
        // An edit from when all machines had one version was meant for a new variant too.
        let [old, first, second] = [base, earlier, later].map(|side| {
            side.get(label).or(side.default.as_ref().filter(|_| base.by_label.is_empty()))
        });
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
