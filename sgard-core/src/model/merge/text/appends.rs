//! Joins what both sides appended to a text.

use super::edits::{Line, is_heading, split_lines};

/// The earlier passage comes first. Each stays whole, since two that start alike, with `if` say,
/// each need their own start.
pub(super) fn both_appended(earlier: &[u8], later: &[u8]) -> Vec<u8> {
    let [earlier, later] = [earlier, later].map(split_lines);
    let has = |whole: &[Line], part: &[Line]| whole.starts_with(part) || whole.ends_with(part);
    if has(&earlier, &later) {
        return earlier.concat();
    } else if has(&later, &earlier) {
        return later.concat();
    }
    // Lines that go on with the file's last section must not end up in the other side's new one.
    let has_headings = earlier.iter().any(|line| is_heading(line));
    let opens_a_section =
        |line: Line| if has_headings { is_heading(line) } else { !is_indented(line) };
    let [(earlier_rest, earlier_new), (later_rest, later_new)] =
        [&earlier, &later].map(|lines| lines.split_at(rest_of_section(lines, opens_a_section)));
    [earlier_rest, later_rest, earlier_new, later_new].concat().concat()
}

/// How many lines come before the first new section, and before the blanks and comments above it.
fn rest_of_section(lines: &[Line], opens_a_section: impl Fn(Line) -> bool) -> usize {
    let is_filler = |line: Line| matches!(line.trim_ascii().first(), None | Some(b'#' | b';'));
    let opening = lines.iter().position(|line| !is_filler(line) && opens_a_section(line));
    let before = &lines[..opening.unwrap_or(lines.len())];
    before.iter().rposition(|line| !is_filler(line)).map_or(0, |last| last + 1)
}

fn is_indented(line: Line) -> bool {
    line.starts_with(b" ") || line.starts_with(b"\t")
}
