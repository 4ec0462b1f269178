//! Merges text, keeping its bytes as they are: by line, and by key where the lines of a JSON or
//! TOML file clash.

mod appends;
mod edits;
mod format;
mod json;
mod keys;
mod lines;
mod markers;
mod merged;
#[cfg(test)]
mod replay;
mod saving;
#[cfg(test)]
mod tests;
mod toml;
mod tree;
mod yaml;

use self::{
    format::Syntax,
    keys::{merge_keys, misplaces_a_value},
    lines::{LineMerge, Side},
    saving::saved_alike,
};
pub(crate) use self::{
    markers::{has_markers, with_markers},
    merged::Merged,
};
use super::rules::three_way;

/// Text in any 8-bit encoding counts; what has a NUL byte does not.
pub(crate) fn is_text(bytes: &[u8]) -> bool {
    !bytes.contains(&0)
}

/// `name` tells the file's format. If both sides are valid in it, so is every text that results.
pub(crate) fn merge_text(name: &str, base: &[u8], earlier: &[u8], later: &[u8]) -> Merged {
    if let Some(settled) = three_way(base, earlier, later) {
        return Merged::Clean(settled.to_vec());
    }
    if ![base, earlier, later].into_iter().all(is_text) {
        let reason = "both sides changed it, and it is not text";
        return Merged::Clash { later: later.into(), earlier: earlier.into(), reason };
    }
    let ([base, earlier, later], mark) = saved_alike([base, earlier, later]);
    let marked = |text: Vec<u8>| [mark, &text].concat();
    match merge_alike(name, &base, &earlier, &later) {
        Merged::Clean(text) => Merged::Clean(marked(text)),
        Merged::Clash { later, earlier, reason } => {
            Merged::Clash { later: marked(later), earlier: marked(earlier), reason }
        }
    }
}

/// Whether `result` is invalid in a format in which both `versions` are valid.
pub(crate) fn breaks_the_format(name: &str, versions: [&[u8]; 2], result: &[u8]) -> bool {
    Syntax::shared_by(name, versions[0], versions).is_some_and(|syntax| !syntax.accepts(result))
}

fn merge_alike(name: &str, base: &[u8], earlier: &[u8], later: &[u8]) -> Merged {
    let lines = LineMerge::new(base, earlier, later);
    let syntax = Syntax::shared_by(name, base, [earlier, later]);
    let is_valid = |text: &[u8]| syntax.as_ref().is_none_or(|syntax| syntax.accepts(text));
    let [earlier_lines, later_lines] =
        Side::BOTH.map(|side| lines.valid_favouring(side, &is_valid));
    let is_clean = earlier_lines == later_lines;
    if is_clean && !lines.has_close_edits {
        return Merged::Clean(later_lines);
    }
    // Close edits may merge by line and still put a key in the wrong table.
    let versions = [earlier, later, &earlier_lines, &later_lines];
    if let Some(merged) =
        syntax.as_ref().and_then(|it| merge_keys(it, base, versions, lines.busier_side()))
    {
        return merged;
    } else if is_clean && syntax.is_some_and(|it| misplaces_a_value(&it, base, versions)) {
        let reason = "together, the two changes would put a value under another key";
        return Merged::Clash { later: later.into(), earlier: earlier.into(), reason };
    } else if is_clean {
        return Merged::Clean(later_lines);
    }
    let reason = if lines.has_clashes() {
        "both sides changed the same lines"
    } else {
        "each side is valid, but the two changes together are not"
    };
    Merged::Clash { later: later_lines, earlier: earlier_lines, reason }
}
