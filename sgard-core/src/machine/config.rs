//! This machine's own settings: the values that templates see, and the command that fetches
//! secrets. They never sync, so no other machine can choose what runs here.

use std::{collections::BTreeMap, path::Path};

use crate::{
    disk,
    model::{Code, Error, Result, Value, ValueType, data, text},
};

pub(crate) const DATA: &str = "data.";
pub(crate) const SECRET_COMMAND: &str = "secret.command";
const HEADER: &str = "# sgard config ";
const FIRST_LINE: &str = "# sgard config 1";
/// Written only once there is a typed value or a dotted name, which the first format lacks.
const FIRST_LINE_WITH_TYPES: &str = "# sgard config 2";

pub(crate) fn check_key(key: &str) -> Result<()> {
    if key == SECRET_COMMAND || key.strip_prefix(DATA).is_some_and(data::is_name) {
        return Ok(());
    }
    Err(Error::new(
        Code::Invalid,
        format!("{key:?} is not a setting"),
        "there are secret.command, and data.NAME with letters, digits and _ in NAME",
    ))
}

/// `KEY = TEXT`, or `KEY := JSON`.
fn parse_line(line: &str) -> Result<(String, Value)> {
    let (key, value) =
        line.split_once('=').ok_or_else(|| Error::invalid("it has no =", "write KEY = VALUE"))?;
    let typed_key = key.strip_suffix(':');
    let key = typed_key.unwrap_or(key).trim();
    let value = value.trim();
    check_key(key)?;
    let value = if typed_key.is_some() {
        ValueType::Json.read(value)?
    } else if value.starts_with('"') {
        Value::Text(serde_json::from_str(value).map_err(|_| {
            Error::invalid("its quotes do not enclose the value", "write it as a JSON string")
        })?)
    } else {
        Value::text(value)
    };
    Ok((key.to_owned(), value))
}

pub(super) fn read(path: &Path) -> Result<BTreeMap<String, Value>> {
    let text = disk::read_text(path)?.unwrap_or_default();
    let first = text.lines().next().unwrap_or("").trim_end();
    if first.starts_with(HEADER) && ![FIRST_LINE, FIRST_LINE_WITH_TYPES].contains(&first) {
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
pub(super) fn write(path: &Path, key: &str, value: Option<&Value>) -> Result<()> {
    check_key(key)?;
    // Refuse to rewrite a file that has a fault or is in a later format.
    read(path)?;
    let text = disk::read_text(path)?.unwrap_or_default();
    let mut lines: Vec<String> = text
        .lines()
        .filter(|line| !line.starts_with(HEADER))
        .filter(|line| !parse_line(line).is_ok_and(|(other, _)| other == key))
        .map(Into::into)
        .collect();
    if let Some(value) = value {
        let sign = if value.as_text().is_some() { "=" } else { ":=" };
        lines.push(format!("{key} {sign} {}", value.to_json()));
    }
    let needs_types =
        |(key, value): (String, Value)| value.as_text().is_none() || key.matches('.').count() > 1;
    let has_types = lines.iter().flat_map(|line| parse_line(line)).any(needs_types);
    lines.insert(0, if has_types { FIRST_LINE_WITH_TYPES } else { FIRST_LINE }.into());
    disk::write_private(path, (lines.join("\n") + "\n").as_bytes())
}
