//! How a text was saved: its byte order mark and its line endings. They merge apart from its lines,
//! so that an editor which changes them does not change every line.

use std::borrow::Cow;

use crate::model::merge::rules::three_way;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Lf,
    CrLf,
}

/// `None` if it has both kinds, or no line ending at all.
fn ending_of(text: &[u8]) -> Option<Ending> {
    let mut endings = memchr::memchr_iter(b'\n', text)
        .map(|at| if text[..at].ends_with(b"\r") { Ending::CrLf } else { Ending::Lf });
    let first = endings.next()?;
    endings.all(|ending| ending == first).then_some(first)
}

fn with_ending(text: &[u8], wanted: Ending) -> Vec<u8> {
    let ending: &[u8] = if wanted == Ending::Lf { b"\n" } else { b"\r\n" };
    let mut converted = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        match line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")) {
            Some(bare) => converted.extend(bare.iter().chain(ending)),
            None => converted.extend(line),
        }
    }
    converted
}

/// The base and both sides with no byte order mark, and all with the line ending that one side has
/// changed to. Also the mark that their merge is to start with.
pub(super) fn saved_alike(texts: [&[u8]; 3]) -> ([Cow<'_, [u8]>; 3], &'static [u8]) {
    let [base, earlier, later] = texts.map(|text| text.starts_with(BYTE_ORDER_MARK));
    let mark = if three_way(base, earlier, later) == Some(true) { BYTE_ORDER_MARK } else { b"" };
    let texts = texts.map(|text| text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text));
    let changed_to = match texts.map(ending_of) {
        [Some(base), Some(earlier), Some(later)] => {
            three_way(base, earlier, later).filter(|it| *it != base)
        }
        _ => None,
    };
    (texts.map(|text| changed_to.map_or(text.into(), |it| with_ending(text, it).into())), mark)
}
