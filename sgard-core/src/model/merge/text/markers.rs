//! Conflict markers, for the draft in which a person resolves a conflict.

use super::edits::{hunks, split_lines};

/// Both texts in one, with git's markers around each place where they differ.
pub(crate) fn with_markers(texts: [&[u8]; 2], [first_label, second_label]: [&str; 2]) -> Vec<u8> {
    let [first, second] = texts.map(split_lines);
    let mut marked = Vec::new();
    let mut done = 0;
    for (in_first, in_second) in hunks(&first, &second) {
        marked.extend(first[done..in_first.start].concat());
        done = in_first.end;
        put_marker(&mut marked, &format!("<<<<<<< {first_label}"));
        marked.extend(first[in_first].concat());
        put_marker(&mut marked, "=======");
        marked.extend(second[in_second].concat());
        put_marker(&mut marked, &format!(">>>>>>> {second_label}"));
    }
    marked.extend(first[done..].concat());
    marked
}

fn put_marker(text: &mut Vec<u8>, marker: &str) {
    if text.last().is_some_and(|&last| last != b'\n') {
        text.push(b'\n');
    }
    // A label has a machine's name, which could be anything.
    text.extend(marker.replace(char::is_control, " ").as_bytes());
    text.push(b'\n');
}

/// Whether `text` has a marker that is no line of either version.
pub(crate) fn has_markers(text: &[u8], versions: [&[u8]; 2]) -> bool {
    let own: Vec<&[u8]> = versions.into_iter().flat_map(markers_in).collect();
    markers_in(text).any(|marker| !own.contains(&marker))
}

fn markers_in(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let starts: [&[u8]; 3] = [b"<<<<<<<", b"|||||||", b">>>>>>>"];
    let lines = split_lines(text).into_iter().map(<[u8]>::trim_ascii_end);
    lines.filter(move |line| *line == b"=======" || starts.iter().any(|it| line.starts_with(it)))
}
