//! Reads those of sgard's own files that people edit, however their editor saved them.

use super::error::{Error, Result};

/// The numbered lines that say something: trimmed, without blanks and `#` comments.
pub fn meaningful_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    // Also the invisible marks that editors leave: a byte order mark, a zero-width space, Ctrl-Z.
    let blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    (1..)
        .zip(text.lines().map(move |line| line.trim_matches(blank)))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// The numbered values of a file with one on each line, where a comment may follow the value.
pub(crate) fn values(text: &str) -> impl Iterator<Item = (usize, &str)> {
    meaningful_lines(text).map(|(number, line)| {
        let comment = [" #", "\t#"].iter().filter_map(|mark| line.find(mark)).min();
        (number, line[..comment.unwrap_or(line.len())].trim_end())
    })
}

/// Reads UTF-8 or UTF-16, without any byte order mark, and with every line ending as LF.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err(not_text(1, "is in UTF-32")),
        // With no byte order mark, UTF-16 shows in the zero byte of a first character in ASCII.
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => std::str::from_utf8(bytes).map(str::to_owned).map_err(|fault| {
            let breaks = bytes[..fault.valid_up_to()].iter().filter(|&&byte| byte == b'\n');
            not_text(breaks.count() + 1, "is not UTF-8")
        }),
    }?;
    let body = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    if body.contains('\r') {
        Ok(body.replace("\r\n", "\n").replace('\r', "\n"))
    } else if body.len() == text.len() {
        Ok(text)
    } else {
        Ok(body.to_owned())
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    let broken = |text: &str| not_text(text.matches('\n').count() + 1, "is broken UTF-16");
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.map_err(|_| broken(&text))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(broken(&text)) }
}

fn not_text(line: usize, why: &str) -> Error {
    Error::invalid(format!("line {line} {why}"), "save the file as UTF-8")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let wide =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let saved: [Vec<u8>; 6] = [
            "\u{feff}a\r\né\r\n".into(),
            "a\ré\r".into(),
            wide("\u{feff}a\r\né\r\n", u16::to_le_bytes),
            wide("\u{feff}a\né\n", u16::to_be_bytes),
            wide("a\né\n", u16::to_le_bytes),
            wide("a\né\n", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode_text(&bytes).unwrap(), "a\né\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_by_line() {
        assert_eq!(decode_text(b"a\nb\ncaf\xe9").unwrap_err().message(), "line 3 is not UTF-8");
    }

    #[test]
    fn comments_and_blanks_are_not_values() {
        let found: Vec<_> = values("# note\n\n work # mine\nhome\u{a0}\n").collect();
        assert_eq!(found, [(3, "work"), (4, "home")]);
    }
}
