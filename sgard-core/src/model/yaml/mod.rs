//! The one way in which YAML is parsed, here and in the daemon. It bounds the nesting and what
//! aliases expand to, before anything is built. clippy.toml forbids calling the parser elsewhere.
#![allow(clippy::disallowed_methods, reason = "this is the entry that the rule points to")]

mod expansion;
mod nesting;

use serde::{Deserialize, de::DeserializeOwned};

use self::expansion::invalid;
pub use self::nesting::check_yaml_nesting;
use super::error::Result;

/// The parser holds every event of a document in memory, at about a hundred bytes each.
const LONGEST_TO_VALIDATE: usize = 1 << 20;

/// Parses one YAML document. It fails with `TooLarge` if the text nests too deeply or its aliases
/// stand for too much, and with `Invalid` if it is not a `T`.
pub fn parse_yaml<T: DeserializeOwned>(text: &str) -> Result<T> {
    check_bounds(text)?;
    serde_yaml::from_str(text).map_err(invalid)
}

/// Whether every document of a text is known to be valid. One past a limit is not.
pub(crate) fn is_valid(text: &str) -> bool {
    documents_in(text).is_some()
}

/// `None` unless they are all valid.
pub(crate) fn documents_in(text: &str) -> Option<Vec<serde_yaml::Value>> {
    if text.len() > LONGEST_TO_VALIDATE || check_bounds(text).is_err() {
        return None;
    }
    // Read into values, not skipped over, so that a key which appears twice counts as a fault.
    serde_yaml::Deserializer::from_str(text)
        .map(|document| serde_yaml::Value::deserialize(document).ok())
        .collect()
}

fn check_bounds(text: &str) -> Result<()> {
    check_yaml_nesting(text)?;
    expansion::check(text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::code::Code;

    #[test]
    fn aliases_may_repeat_a_little_but_not_multiply() {
        let list = |item: &str, count| format!("[{}]", vec![item; count].join(","));
        let wide = format!("a: &a {}\nb: {}\n", list("1", 10_000), list("*a", 10_000));
        let long = format!("a: &a {}\nb: {}\n", "x".repeat(100_000), list("*a", 10_000));
        let tagged = format!("a: &a !t {}\nb: {}\n", list("1", 10_000), list("*a", 10_000));
        for bomb in [wide, long, tagged] {
            assert_eq!(parse_yaml::<serde_yaml::Value>(&bomb).unwrap_err().code(), Code::TooLarge);
            assert!(!is_valid(&bomb) && !is_valid(&format!("first: 1\n---\n{bomb}")));
        }
        let modest = format!("a: &a {{k: !t [1, ~, 2.5]}}\nb: {}\n", list("*a", 1000));
        assert!(is_valid(&modest) && parse_yaml::<serde_yaml::Value>(&modest).is_ok());
        assert_eq!(
            parse_yaml::<serde_yaml::Value>("a: &a [*a]").unwrap_err().code(),
            Code::Invalid
        );
    }
}
