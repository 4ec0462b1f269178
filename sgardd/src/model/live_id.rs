//! The id of a live document as Automerge has it, and the names that people and apps give one.

use std::{fmt, str::FromStr};

use sgard_core::{Error, Result};

use super::{
    errors::invalid,
    names::{random, words},
};

/// Base58 with a checksum, as on the wire.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LiveId(String);

words! {
    LiveKind "a kind of live document" {
        Stored = "doc",
        App = "app",
        Ephemeral = "eph",
    }
}

impl LiveId {
    pub(crate) fn of_bytes(bytes: &[u8]) -> Self {
        Self(bs58::encode(bytes).with_check().into_string())
    }

    fn of_uuid(text: &str) -> Option<Self> {
        let has_form = text.split('-').map(str::len).eq([8, 4, 4, 4, 12]);
        if !has_form {
            return None;
        }
        let bytes = hex::decode(text.replace('-', "")).ok()?;
        Some(Self::of_bytes(&bytes))
    }

    /// A new id, and the same as a UUID.
    pub(crate) fn fresh() -> Result<(Self, String)> {
        let mut bytes = random::<16>()?;
        // The version and variant bits of a random UUID.
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        let uuid =
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-");
        Ok((Self::of_bytes(&bytes), uuid))
    }
}

impl FromStr for LiveId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // Decoding Base58 takes quadratic time, so long text is refused unread.
        if text.len() > 100 {
            return Err(not_an_id(text));
        }
        match bs58::decode(text).with_check(None).into_vec() {
            Ok(bytes) if !bytes.is_empty() => Ok(Self::of_bytes(&bytes)),
            _ => Err(not_an_id(text)),
        }
    }
}

impl fmt::Display for LiveId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn not_an_id(text: &str) -> Error {
    invalid(
        format!("\"{text:.100}\" is not the id of a live document"),
        "write doc:UUID, app:NAME, eph:NAME, or its automerge: URL",
    )
}

/// How a caller names a live document.
pub(crate) enum LiveName {
    Id(LiveId),
    /// Such as `app:notes`. It stands for an id that the daemon has chosen.
    Alias(String),
}

impl LiveName {
    /// Also gives the kind, if the text says it.
    pub(crate) fn parse(text: &str) -> Result<(Option<LiveKind>, Self)> {
        let (kind, rest) = match text.split_once(':') {
            None => (None, text),
            Some(("automerge", rest)) => (None, rest),
            Some((prefix, rest)) => (Some(prefix.parse().map_err(|_| not_an_id(text))?), rest),
        };
        let is_alias = (1..=200).contains(&rest.len())
            && rest.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        // After `app:` a name is an alias even if it reads as an id. After `eph:` the id wins.
        match (kind, LiveId::of_uuid(rest).or_else(|| rest.parse().ok())) {
            (Some(kind @ LiveKind::App), _) | (Some(kind @ LiveKind::Ephemeral), None)
                if is_alias =>
            {
                Ok((Some(kind), Self::Alias(format!("{kind}:{rest}"))))
            }
            (kind, Some(id)) => Ok((kind, Self::Id(id))),
            _ => Err(not_an_id(text)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_the_same_id() {
        const ID: &str = "FjzVJ5qMDH5SXgHhdV2DAgXwvmd";
        for text in [
            "doc:123e4567-e89b-42d3-a456-426614174000".into(),
            format!("doc:{ID}"),
            format!("automerge:{ID}"),
            ID.into(),
        ] {
            assert!(
                matches!(LiveName::parse(&text), Ok((_, LiveName::Id(id))) if id.0 == ID),
                "{text}"
            );
        }
        for text in ["", "doc:", "doc:name", "app:a/b", "x:y", &ID.replace('F', "G")] {
            assert!(LiveName::parse(text).is_err(), "{text}");
        }
    }
}
