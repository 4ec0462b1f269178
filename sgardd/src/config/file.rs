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
        let flag = flag.ok_or_else(|| wrong(format!("there is no setting \"{key}\"")))?;
        let is_list = matches!(flag.get_action(), clap::ArgAction::Append);
        let words = match value {
            Value::Array(items) if is_list => items.iter().map(word).collect(),
            Value::Table(fields) if is_list => fields
                .iter()
                .flat_map(|(name, values)| {
                    let values =
                        values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice);
                    values.iter().map(move |value| Some(format!("{name}={}", word(value)?)))
                })
                .collect(),
            other => word(&other).map(|word| vec![word]),
        };
        let words: Vec<String> =
            words.ok_or_else(|| wrong(format!("\"{key}\" takes one plain value")))?;
        // Clap would take a bad default for a fault of the program, so each is tried as a value
        // first.
        for word in &words {
            try_value(flag, word).map_err(wrong)?;
        }
        command = command.mut_arg(id, |flag| flag.default_values(words));
    }
    Ok(command.get_matches())
}

/// Has clap parse `word` as the flag's value, and gives the first line of its complaint.
fn try_value(flag: &clap::Arg, word: &str) -> Result<(), String> {
    let argument = format!("--{}={word}", flag.get_id().as_str().replace('_', "-"));
    let flag = flag.clone().env(None).action(clap::ArgAction::Set);
    match clap::Command::new("").arg(flag).try_get_matches_from(["", &argument]) {
        Ok(_) => Ok(()),
        Err(cause) => {
            let complaint = cause.to_string();
            let first_line = complaint.lines().next().unwrap_or_default();
            Err(first_line.trim_start_matches("error: ").into())
        }
    }
}

/// A plain value, as it would be written after a flag.
fn word(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(_) | Value::Boolean(_) => Some(value.to_string()),
        _ => None,
    }
}
