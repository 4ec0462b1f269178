//! Merges text by line, keeping its bytes as they are.

use serde::de::IgnoredAny;
use similar::TextMerge;

use super::rules::three_way;
use crate::model::{text, yaml::is_valid};

/// Text in any 8-bit encoding counts; what has a NUL byte does not.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    !bytes.contains(&0)
}

/// Both sides' changes in one text, or why they do not fit together.
pub(crate) fn merge_text(
    name: &str,
    base: &[u8],
    first: &[u8],
    second: &[u8],
) -> Result<Vec<u8>, &'static str> {
    if let Some(settled) = three_way(base, first, second) {
        return Ok(settled.to_vec());
    }
    if ![base, first, second].into_iter().all(is_text) {
        return Err("both sides changed it, and it is not text");
    }
    let merge = TextMerge::from_lines(base, first, second);
    let mut merged = Vec::new();
    if merge.is_conflicted() || merge.to_writer(&mut merged).is_err() {
        return Err("both sides changed the same lines");
    }
    match parser_for(name) {
        Some(parses) if parses(first) && parses(second) && !parses(&merged) => {
            Err("each side is valid, but the two changes together are not")
        }
        _ => Ok(merged),
    }
}

fn parser_for(name: &str) -> Option<fn(&[u8]) -> bool> {
    match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
        "json" => Some(|bytes| {
            decoded(bytes).is_some_and(|text| serde_json::from_str::<IgnoredAny>(&text).is_ok())
        }),
        "toml" => {
            Some(|bytes| decoded(bytes).is_some_and(|text| text.parse::<toml::Table>().is_ok()))
        }
        "yaml" | "yml" => Some(|bytes| decoded(bytes).is_some_and(|text| is_valid(&text))),
        _ => None,
    }
}

fn decoded(bytes: &[u8]) -> Option<String> {
    text::decode_text(bytes).ok()
}
