//! The formats whose files a merge keeps valid.

use std::collections::BTreeSet;

use super::{
    json, toml,
    tree::{Changes, Document},
    yaml,
};
use crate::model::{text::decode_text, yaml::is_valid as is_valid_yaml};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Json,
    Toml,
    Yaml,
}

/// A format as both sides of a merge write it.
pub(super) struct Syntax {
    format: Format,
    /// What they do that not every reader accepts, such as comments in JSON. A merge adds none.
    liberties: BTreeSet<String>,
}

impl Syntax {
    /// `None` if the format is not known, or a side is not valid in it.
    pub(super) fn shared_by(name: &str, base: &[u8], sides: [&[u8]; 2]) -> Option<Self> {
        let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
        let format = match extension.to_ascii_lowercase().as_str() {
            "json" | "jsonc" => Format::Json,
            "toml" => Format::Toml,
            "yaml" | "yml" => Format::Yaml,
            // One with a single record would pass for JSON.
            "jsonl" | "ndjson" => return None,
            // Many programs keep JSON under another name, such as `Preferences` or `.eslintrc`.
            _ if decode_text(base).is_ok_and(|text| json::is_object(&text)) => Format::Json,
            _ => return None,
        };
        let [earlier, later] = sides.map(|side| format.liberties_in(side));
        Some(Self { format, liberties: &earlier? | &later? })
    }

    pub(super) fn accepts(&self, text: &[u8]) -> bool {
        self.format.liberties_in(text).is_some_and(|taken| taken.is_subset(&self.liberties))
    }

    /// `None` for a text whose keys cannot be told.
    pub(super) fn read(&self, text: &str) -> Option<Document> {
        match self.format {
            Format::Json => json::read(text),
            Format::Toml => toml::read(text),
            Format::Yaml => yaml::read(text),
        }
    }

    /// `text` with the changes, and otherwise as it is.
    pub(super) fn change(&self, text: &str, changes: &Changes, donors: &[&str]) -> Option<String> {
        match self.format {
            Format::Json => json::change(text, changes, donors),
            Format::Toml => toml::change(text, changes, donors),
            Format::Yaml => None,
        }
    }
}

impl Format {
    /// `None` if the text is not valid.
    fn liberties_in(self, bytes: &[u8]) -> Option<BTreeSet<String>> {
        let text = decode_text(bytes).ok()?;
        match self {
            Self::Json => json::liberties_in(&text),
            Self::Toml => toml::is_valid(&text).then(BTreeSet::new),
            Self::Yaml => is_valid_yaml(&text).then(BTreeSet::new),
        }
    }
}
