//! This machine's own settings: the values that templates see, and the command that fetches
//! secrets. They never sync, so no other machine can choose what runs here.

use std::{collections::BTreeMap, path::Path};

use crate::{
    disk,
    model::{Code, Error, Result, text},
};

pub(crate) const DATA: &str = "data.";
pub(crate) const SECRET_COMMAND: &str = "secret.command";
const FIRST_LINE: &str = "# sgard config 1";

pub(crate) fn check_key(key: &str) -> Result<()> {
    let is_name = |name: &str| {
        name.starts_with(|c: char| !c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    if key == SECRET_COMMAND || key.strip_prefix(DATA).is_some_and(is_name) {
        return Ok(());
    }
    Err(Error::new(
        Code::Invalid,
        format!("{key:?} is not a setting"),
        "there are secret.command, and data.NAME with letters, digits and _ in NAME",
    ))
}

fn parse_line(line: &str) -> Result<(String, String)> {
    let (key, value) =
        line.split_once('=').ok_or_else(|| Error::invalid("it has no =", "write KEY = VALUE"))?;
    let key = key.trim();
    let value = value.trim();
    check_key(key)?;
    let value = if value.starts_with('"') {
        serde_json::from_str(value).map_err(|_| {
            Error::invalid("its quotes do not enclose the value", "write it as a JSON string")
        })?
    } else {
        value.to_owned()
    };
    Ok((key.to_owned(), value))
}

pub(super) fn read(path: &Path) -> Result<BTreeMap<String, String>> {
    let text = disk::read_text(path)?.unwrap_or_default();
    let first = text.lines().next().unwrap_or("");
    if first.starts_with("# sgard config ") && first.trim_end() != FIRST_LINE {
        return Err(Error::too_new(format!("{} is in a later format", path.display())));
    }
    text::meaningful_lines(&text)
        .map(|(number, line)| {
            parse_line(line)
                .map_err(|error| error.about(format!("{}, line {number}", path.display())))
        })
        .collect()
}

/// Keeps the other lines as their author left them, comments included.
pub(super) fn write(path: &Path, key: &str, value: Option<&str>) -> Result<()> {
    check_key(key)?;
    // Refuse to rewrite a file that has a fault or is in a later format.
    read(path)?;
    let text = disk::read_text(path)?.unwrap_or(FIRST_LINE.into());
    let mut lines: Vec<String> = text
        .lines()
        .filter(|line| !parse_line(line).is_ok_and(|(other, _)| other == key))
        .map(Into::into)
        .collect();
    if let Some(value) = value {
        lines.push(format!("{key} = {}", serde_json::Value::from(value)));
    }
    disk::write_private(path, (lines.join("\n") + "\n").as_bytes())
}
