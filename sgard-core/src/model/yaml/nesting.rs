//! Bounds the nesting of YAML before it is parsed, because the parser takes quadratic time on
//! deep nesting: seconds for a few kilobytes of `[`.

use crate::model::{error::Result, limits};

/// Unclosed brackets allowed even where they seem to be plain text. The writer escapes the
/// brackets in scalars, so only a file from outside can reach this.
const UNCLOSED_ANYWHERE: usize = 2000;

/// Refuses YAML whose brackets or dashes nest so deeply that parsing would be slow. It reads
/// just enough to tell structure from the same characters inside a scalar or a comment.
pub fn check_yaml_nesting(text: &str) -> Result<()> {
    let mut brackets = 0;
    let mut quote = None;
    // A second count that ignores quotes and comments, in case this rough reading mistakes them.
    let mut unclosed = 0;
    for (number, line) in (1..).zip(text.lines()) {
        let mut dashes = 0;
        let mut at_start = true;
        let mut escaped = false;
        let bytes = line.as_bytes();
        for (at, &byte) in bytes.iter().enumerate() {
            let before_space = || bytes.get(at + 1).is_none_or(u8::is_ascii_whitespace);
            match byte {
                b'[' | b'{' => unclosed += 1,
                b']' | b'}' => unclosed -= usize::from(unclosed > 0),
                _ => {}
            }
            match (quote, byte) {
                (Some(_), _) if escaped => escaped = false,
                (Some(b'"'), b'\\') => escaped = true,
                (Some(open), _) => quote = (open != byte).then_some(open),
                (None, b' ' | b'\t') => {}
                (None, b'#') if at == 0 || bytes[at - 1].is_ascii_whitespace() => break,
                (None, b'"' | b'\'') if at_start => quote = Some(byte),
                (None, b'[' | b'{') if at_start || brackets > 0 => {
                    brackets += 1;
                    at_start = true;
                }
                (None, b']' | b'}') if brackets > 0 => brackets -= 1,
                (None, b',') if brackets > 0 => at_start = true,
                (None, b'-' | b'?') if at_start && before_space() => dashes += 1,
                (None, b':') if brackets > 0 || before_space() => at_start = true,
                (None, _) => at_start = false,
            }
            if (brackets + dashes) as u64 > limits::NESTING || unclosed > UNCLOSED_ANYWHERE {
                // `usize::MAX` makes the check fail, with its usual message.
                return limits::check("levels of nesting", usize::MAX, limits::NESTING)
                    .map_err(|error| error.about(format_args!("line {number}")));
            }
        }
    }
    Ok(())
}
