//! The configuration file: TOML whose keys are the flags' names. It only changes their defaults,
//! so a flag or a variable wins over it, and all three are checked alike.

use std::path::Path;

use sgard_core::{Code, Error, Result, read_text};
use toml::Value;

pub(super) fn with_defaults_from(
    mut command: clap::Command,
    path: &Path,
) -> Result<clap::ArgMatches> {
    let wrong = |why: String| {
        Error::new(
            Code::Usage,
            format!("{}: {why}", path.display()),
            "its keys are the flags of `sgardd --help`, as in mode = \"roles\"",
        )
    };
    let text =
        read_text(path)?.ok_or_else(|| Error::io("read", path, std::io::ErrorKind::NotFound))?;
    // The parser's own text would quote the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|cause: toml::de::Error| {
        let line = cause.span().map_or(1, |span| {
            text.bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1
        });
        wrong(format!("line {line}: {}", cause.message()))
    })?;
    for (key, value) in table {
        let id = key.replace('-', "_");
        let flag = command.get_arguments().find(|flag| flag.get_id() == &id && id != "config");
        let is_list = matches!(
            flag.ok_or_else(|| wrong(format!("there is no setting \"{key}\"")))?.get_action(),
            clap::ArgAction::Append
        );
        let words = match value {
            Value::Array(items) if is_list => items.iter().map(word).collect(),
            Value::Table(fields) if is_list => fields
                .iter()
                .map(|(name, value)| Some(format!("{name}={}", word(value)?)))
                .collect(),
            other => word(&other).map(|word| vec![word]),
        };
        let words: Vec<String> =
            words.ok_or_else(|| wrong(format!("\"{key}\" takes one plain value")))?;
        // A bad default would be taken for a fault of the program, so each is tried as a value first.
        for word in &words {
            let flag = command
                .get_arguments()
                .filter(|flag| flag.get_id() == &id)
                .map(|flag| flag.clone().env(None).action(clap::ArgAction::Set));
            let tried = clap::Command::new("")
                .args(flag)
                .try_get_matches_from(["", &format!("--{}={word}", id.replace('_', "-"))]);
            tried.map_err(|cause| {
                wrong(
                    cause
                        .to_string()
                        .lines()
                        .next()
                        .unwrap_or_default()
                        .trim_start_matches("error: ")
                        .into(),
                )
            })?;
        }
        command = command.mut_arg(id, |flag| flag.default_values(words));
    }
    Ok(command.get_matches())
}

fn word(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(_) | Value::Boolean(_) => Some(value.to_string()),
        _ => None,
    }
}
