//! Formats text for people: colours, escapes, counts, sizes and ages.

use std::borrow::Cow;

/// A style of text. Each value is its ANSI code.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Colour {
    Plain = 0,
    Bold = 1,
    Faint = 2,
    Italic = 3,
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

impl Colour {
    pub(super) fn wrap(self, text: &str, enabled: bool) -> String {
        if enabled && self != Self::Plain {
            format!("\x1b[{}m{text}\x1b[0m", self as u8)
        } else {
            text.into()
        }
    }
}

/// Characters that could move the cursor, or make a name read as another.
pub(super) fn is_hidden(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{2028}' | '\u{2029}')
}

/// Names and messages come from other machines, so they must not be able to drive the terminal.
pub(crate) fn escaped(text: &str) -> Cow<'_, str> {
    if !text.contains(is_hidden) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_hidden(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub(crate) fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

pub(super) fn ago(seconds: i64) -> String {
    let units = [(365 * 86_400, "y"), (30 * 86_400, "mo"), (86_400, "d"), (3600, "h"), (60, "min")];
    match units.iter().find(|(length, _)| seconds.abs() >= *length) {
        None => "just now".into(),
        Some((length, unit)) if seconds < 0 => format!("in {}{unit}", -seconds / length),
        Some((length, unit)) => format!("{}{unit} ago", seconds / length),
    }
}
