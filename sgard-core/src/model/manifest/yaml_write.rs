//! Writes manifest.yaml, without a YAML library: the file is rewritten at every revision, and for a
//! large one a library would take longer than the whole checkpoint may. Text is quoted unless no
//! YAML reader, of version 1.1 or 1.2, could take it for anything else.
//!
//! Writing to a `String` cannot fail, so the results of `write!` are ignored throughout.

use std::{convert::Infallible, fmt::Write};

use super::{
    Manifest,
    entry::{Content, Entry},
    settings::{ENCRYPTION, KEY_SLOTS, LOOSE, SETS},
    written_for::WrittenFor,
};
use crate::model::{
    time::Timestamp,
    value::{Fields, Value},
};

const PART_BYTES: usize = 60 << 10;

impl Manifest {
    /// Tells a file that was cut short from one whose last entry was deleted on purpose.
    pub(crate) const LAST_LINE: &str = "# end\n";

    pub(crate) fn to_yaml(&self) -> String {
        let mut whole = String::new();
        let Ok(()) = self.write_yaml(None, |part| {
            whole.push_str(part);
            Ok::<_, Infallible>(())
        });
        whole
    }

    /// Gives the text to `sink` in parts. One buffer is reused, because allocating room for the
    /// whole text would cost more than writing it.
    pub(crate) fn write_yaml<E>(
        &self,
        written_for: Option<WrittenFor>,
        mut sink: impl FnMut(&str) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut out = String::new();
        let stamp = &self.stamp;
        out.push_str("version: 1\n");
        out.extend(written_for.map(|comment| comment.line()));
        let _ = write!(out, "created: {}\nupdated: {}\n", stamp.created, stamp.updated);
        if !stamp.message.is_empty() {
            field(&mut out, 0, "message", &Value::text(&stamp.message));
        }
        out.push_str(if self.entries.len() == 0 { "files: []\n" } else { "files:\n" });
        // Neighbours often have the same time, so it is formatted only when it changes.
        let mut last_time = None::<Timestamp>;
        let mut updated = String::new();
        for entry in self.entries.iter() {
            if last_time != Some(entry.updated) {
                last_time = Some(entry.updated);
                updated = entry.updated.to_string();
            }
            write_entry(&mut out, entry, &updated);
            if out.len() >= PART_BYTES {
                sink(&out)?;
                out.clear();
            }
        }
        for (name, value) in &self.top_level_settings() {
            field(&mut out, 0, name, value);
        }
        out.push_str(Self::LAST_LINE);
        sink(&out)
    }

    fn top_level_settings(&self) -> Fields {
        let mut top = self.settings.section(LOOSE).clone();
        for (name, fields) in self.settings.sections() {
            let value = match name.as_str() {
                LOOSE | KEY_SLOTS => continue,
                set if SETS.contains(&set) => Value::texts(fields.keys()),
                _ => Value::Map(fields.clone()),
            };
            top.insert(name.clone(), value);
        }
        let slots = self.settings.section(KEY_SLOTS);
        if !slots.is_empty() {
            let mut encryption = self.settings.section(ENCRYPTION).clone();
            encryption.insert("kek_slots".into(), Value::Map(slots.clone()));
            top.insert(ENCRYPTION.into(), Value::Map(encryption));
        }
        top
    }
}

fn write_entry(out: &mut String, entry: &Entry, updated: &str) {
    out.push_str("  - path: ");
    scalar(out, entry.path.as_str());
    if let Content::File(hash) = &entry.version.content {
        // The Go program and sgard both read this field as text, even if it is all digits.
        let _ = write!(out, "\n    hash: {hash}");
    }
    out.push_str("\n    type: ");
    out.push_str(entry.type_name());
    out.push_str("\n    mode: \"");
    out.extend(entry.version.mode.digits().map(char::from));
    out.push('"');
    if let Some(target) = entry.target() {
        out.push_str("\n    target: ");
        scalar(out, target);
    }
    out.push_str("\n    updated: ");
    out.push_str(updated);
    out.push('\n');
    for (name, value) in entry.attributes() {
        field(out, 4, name, value);
    }
}

fn field(out: &mut String, indent: usize, name: &str, value: &Value) {
    let margin = " ".repeat(indent);
    out.push_str(&margin);
    let start = out.len();
    scalar(out, name);
    // YAML needs `? ` in front of a key of over 1,024 characters.
    if out.len() - start > 1000 {
        out.insert_str(start, "? ");
        out.extend(["\n", &margin]);
    }
    out.push(':');
    nested(out, indent + 2, value);
}

/// Writes what follows a `key:` or a `-`.
fn nested(out: &mut String, indent: usize, value: &Value) {
    let _ = match value {
        Value::Map(fields) if !fields.is_empty() => {
            out.push('\n');
            for (name, value) in fields {
                field(out, indent, name, value);
            }
            return;
        }
        Value::List(items) if !items.is_empty() => {
            out.push('\n');
            for item in items {
                out.extend([&" ".repeat(indent), "-"]);
                nested(out, indent + 2, item);
            }
            return;
        }
        Value::Map(_) => writeln!(out, " {{}}"),
        Value::List(_) => writeln!(out, " []"),
        Value::Null => writeln!(out, " null"),
        Value::Bool(flag) => writeln!(out, " {flag}"),
        Value::Int(number) => writeln!(out, " {number}"),
        Value::Float(bits) => writeln!(out, " {}", serde_yaml::Number::from(f64::from_bits(*bits))),
        Value::Text(text) => {
            out.push(' ');
            scalar(out, text);
            writeln!(out)
        }
    };
}

/// Whether the text needs no quotes.
fn is_plain(text: &str) -> bool {
    const WORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let starts_safely = text.starts_with("~/")
        || text.starts_with('/')
        || text.starts_with(|c: char| c.is_ascii_alphabetic())
            && !WORDS.iter().any(|word| word.eq_ignore_ascii_case(text));
    let safe = |byte: u8| {
        byte.is_ascii_alphanumeric()
            | matches!(byte, b'/' | b'.' | b'_' | b'-' | b'~' | b'+' | b'=' | b':')
    };
    starts_safely && !text.ends_with(':') && text.bytes().fold(true, |all, byte| all & safe(byte))
}

fn scalar(out: &mut String, text: &str) {
    if is_plain(text) {
        out.push_str(text);
        return;
    }
    // `check_yaml_nesting` counts unclosed brackets even inside quotes, so those are escaped.
    let unclosed = text.matches(['[', '{']).count() > text.matches([']', '}']).count();
    out.push('"');
    for c in text.chars() {
        let unprintable = c.is_control()
            || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}');
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            '\n' => out.push_str("\\n"),
            _ if unprintable || unclosed && matches!(c, '[' | '{') => {
                let _ = write!(out, "\\u{:04x}", u32::from(c));
            }
            _ => out.push(c),
        }
    }
    out.push('"');
}
