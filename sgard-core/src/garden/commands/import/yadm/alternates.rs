//! yadm's alternates: the names with `##` in them, and the one file that those of a path become.

use std::path::{Path, PathBuf};

use super::{
    labels::part_for,
    template::{Processor, Translated, translate},
};
use crate::{
    garden::commands::import::condition::Condition,
    model::{
        label::Label,
        variants::{Body, Variants},
    },
};

/// Alternates in this folder are linked to the same names in the work tree.
const ALTERNATES_FOLDER: &str = ".config/yadm/alt";

pub(super) struct Alternate {
    /// From the top of the work tree: its own name, the path that it is for, and where yadm's link is.
    pub(super) name: PathBuf,
    pub(super) target: PathBuf,
    pub(super) link: PathBuf,
    /// `None` for the default.
    pub(super) label: Option<Label>,
    pub(super) processor: Option<Processor>,
}

impl Alternate {
    /// `None` if yadm would not understand the name either.
    pub(super) fn read(name: &Path) -> Option<Self> {
        let (start, rest) = name.to_str()?.split_once("##")?;
        let (conditions, within) = rest.split_once('/').unwrap_or((rest, ""));
        let link =
            Path::new(start).strip_prefix(ALTERNATES_FOLDER).unwrap_or(start.as_ref()).to_owned();
        let mut parts = Vec::new();
        let mut processor = None;
        for condition in conditions.split(',') {
            let (attribute, value) = condition.split_once('.').unwrap_or((condition, ""));
            match attribute.strip_prefix('~') {
                Some(negated) => parts.push(part_for(negated, value)?.negated()),
                None if matches!(attribute, "e" | "extension" | "default") => {}
                None if matches!(attribute, "t" | "template" | "yadm") => {
                    processor = Some(Processor::named(value))
                }
                None => parts.push(part_for(attribute, value)?),
            }
        }
        let is_usable = !start.is_empty() && !start.ends_with('/') && !within.contains("##");
        is_usable.then(|| Self {
            name: name.into(),
            target: link.components().chain(Path::new(within).components()).collect(),
            link,
            label: (!parts.is_empty()).then(|| Label::of(parts)),
            processor,
        })
    }

    /// Whether it wins on a machine that both are for.
    pub(super) fn outranks(&self, other: &Self) -> bool {
        self.label.is_some() && (other.label.is_none() || self.label < other.label)
    }

    pub(super) fn condition(&self) -> Condition {
        self.label.as_ref().map_or_else(Condition::always, Condition::of)
    }
}

/// A path's alternates as one file's versions.
#[derive(Default)]
pub(super) struct Combined {
    pub(super) variants: Variants,
    /// What is known of its templates, but for their sources.
    pub(super) translated: Option<Translated>,
    /// The names of those that another outranks on every machine.
    pub(super) unreachable: Vec<PathBuf>,
}

/// `read` gives an alternate's text, and that of what it includes. `None` if one has none.
pub(super) fn combine(
    alternates: &[Alternate],
    class: &str,
    read: &dyn Fn(&Path) -> Option<String>,
) -> Option<Combined> {
    let mut combined = Combined::default();
    // Wherever a template applies, yadm takes it over any other alternate.
    let has_a_template_for_all =
        alternates.iter().any(|it| it.processor.is_some() && it.label.is_none());
    for alternate in alternates {
        let label = alternate.label.as_ref();
        if has_a_template_for_all && alternate.processor.is_none()
            || combined.variants.get(label).is_some()
        {
            combined.unreachable.push(alternate.name.clone());
            continue;
        }
        let text = read(&alternate.name)?;
        let body = match alternate.processor {
            Some(processor) => {
                let all = combined.translated.get_or_insert_default();
                Body::of_source(&translate(&text, processor, &alternate.name, class, read, all))
            }
            None => Body::of_text(&text),
        };
        // The entry's own label says all there is to say of a single one.
        combined.variants.set(label.filter(|_| alternates.len() > 1), Some(body));
    }
    Some(combined)
}
