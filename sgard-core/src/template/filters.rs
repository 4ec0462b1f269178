//! The filters that dotfiles need and MiniJinja lacks. Each gives what its counterpart in chezmoi
//! does, so that an imported template writes the same file.

use base64::{Engine, engine::general_purpose::STANDARD};
use minijinja::{Environment, Error, ErrorKind, Value, value::ValueKind};
use regex::{Regex, RegexBuilder};

use super::names::{LastMissing, engine_value};
use crate::model::{self, limits, sha256};

/// A search cannot be interrupted, and at worst takes the pattern's size times the square of the text's.
const REGEX_BYTES: usize = 256 << 10;
const SEARCHED_BYTES: usize = 8 << 10;

pub(super) fn add_filters(environment: &mut Environment) {
    environment.add_filter("text", |value: &Value| Ok(text(&plain(value)?)));
    environment.add_filter("quote", |value: &Value| Ok(quoted(&text(&plain(value)?))));
    environment.add_filter("tojson", to_json);
    environment.add_filter("fromjson", |text: &str| {
        let value = serde_json::from_str(text).map_err(|_| invalid("it is not JSON"))?;
        Ok(engine_value("the JSON", &value, &LastMissing::default()))
    });
    environment.add_filter("toyaml", |value: &Value| {
        serde_yaml::to_string(&plain(value)?).map_err(|_| invalid("it cannot be written as YAML"))
    });
    environment.add_filter("size", |value: &Value| {
        let size = value.as_str().map(str::len).or(value.len());
        size.ok_or_else(|| {
            invalid(if value.is_undefined() { "it is undefined" } else { "it has none" })
        })
    });
    environment.add_filter("initial_caps", initial_caps);
    environment.add_filter("entries", entries);
    environment.add_filter("sha256", |text: &str| hex::encode(sha256(text.as_bytes())));
    environment.add_filter("b64encode", |text: &str| STANDARD.encode(text));
    environment.add_filter("b64decode", |text: &str| {
        let decoded = STANDARD.decode(text).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        decoded.ok_or_else(|| invalid("it is not text in base64"))
    });
    environment.add_filter("removeprefix", |text: &str, start: &str| {
        text.strip_prefix(start).unwrap_or(text).to_owned()
    });
    environment.add_filter("removesuffix", |text: &str, end: &str| {
        text.strip_suffix(end).unwrap_or(text).to_owned()
    });
    environment.add_filter("normpath", normal_path);
    environment.add_filter("regex_replace", replace_matches);
    environment.add_filter("regex_find", |text: &str, pattern: &str| {
        Ok(regex_for(text, pattern)?.find(text).map_or("", |found| found.as_str()).to_owned())
    });
    environment.add_test("matching", |text: &str, pattern: &str| {
        Ok(regex_for(text, pattern)?.is_match(text))
    });
}

fn invalid(why: &'static str) -> Error {
    Error::new(ErrorKind::InvalidOperation, why)
}

/// Every value has been weighed as it was made, so this neither runs away nor nests deeply.
fn plain(value: &Value) -> Result<model::Value, Error> {
    Ok(match value.kind() {
        ValueKind::Undefined => return Err(ErrorKind::UndefinedError.into()),
        ValueKind::None => model::Value::Null,
        ValueKind::Bool => model::Value::Bool(value.is_true()),
        ValueKind::Number => match value.as_i64().filter(|_| value.is_integer()) {
            Some(whole) => model::Value::Int(whole),
            None => model::Value::Float(f64::try_from(value.clone())?.to_bits()),
        },
        ValueKind::Seq | ValueKind::Iterable => model::Value::List(
            value.try_iter()?.map(|item| plain(&item)).collect::<Result<_, _>>()?,
        ),
        ValueKind::Map => {
            let field = |key: Value| Ok((key.to_string(), plain(&value.get_item(&key)?)?));
            model::Value::Map(value.try_iter()?.map(field).collect::<Result<_, Error>>()?)
        }
        _ => model::Value::text(value),
    })
}

/// As Go prints it: `true` rather than `True`, and `1` for `1.0`.
fn text(value: &model::Value) -> String {
    match value {
        model::Value::Null => "<no value>".into(),
        model::Value::Float(bits) => f64::from_bits(*bits).to_string(),
        model::Value::List(items) => {
            format!("[{}]", items.iter().map(text).collect::<Vec<_>>().join(" "))
        }
        model::Value::Map(fields) => {
            let pairs = fields.iter().map(|(name, value)| format!("{name}:{}", text(value)));
            format!("map[{}]", pairs.collect::<Vec<_>>().join(" "))
        }
        scalar => scalar.shown(),
    }
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Unlike Jinja's `title`, it leaves the other letters as they are.
fn initial_caps(text: &str) -> String {
    let mut is_in_a_word = false;
    let mut result = String::new();
    for next in text.chars() {
        result.push(if is_in_a_word { next } else { next.to_uppercase().next().unwrap_or(next) });
        is_in_a_word = next.is_alphanumeric() || next == '_';
    }
    result
}

fn to_json(value: &Value, is_indented: Option<bool>) -> Result<String, Error> {
    let json = plain(value)?.to_json();
    if is_indented == Some(true) {
        return Ok(format!("{json:#}\n"));
    }
    Ok(json.to_string().replace('<', "\\u003c").replace('>', "\\u003e").replace('&', "\\u0026"))
}

/// Pairs of a key and a value: a mapping's by name, a list's by position, and a number's by count.
fn entries(value: &Value) -> Result<Value, Error> {
    let pair = |key: Value, value: Value| Value::from(vec![key, value]);
    let pairs: Vec<Value> = match value.kind() {
        ValueKind::Undefined => return Err(ErrorKind::UndefinedError.into()),
        ValueKind::None => Vec::new(),
        ValueKind::Number => {
            let count = u16::try_from(value.clone())?;
            (0..count).map(|at| pair(at.into(), at.into())).collect()
        }
        ValueKind::Map => {
            let mut keys: Vec<Value> = value.try_iter()?.collect();
            keys.sort();
            let with_value = |key: Value| value.get_item(&key).map(|found| pair(key, found));
            keys.into_iter().map(with_value).collect::<Result<_, _>>()?
        }
        ValueKind::Seq | ValueKind::Iterable => {
            value.try_iter()?.enumerate().map(|(at, item)| pair(at.into(), item)).collect()
        }
        _ => return Err(invalid("it has no entries")),
    };
    Ok(pairs.into())
}

/// Without doubled slashes, `.` and `..`. The disk is not looked at.
fn normal_path(path: &str) -> String {
    let start = if path.starts_with('/') { "/" } else { "" };
    let mut names = Vec::new();
    for name in path.split('/') {
        match name {
            "" | "." => {}
            ".." if names.last().is_some_and(|last| *last != "..") => drop(names.pop()),
            ".." if !start.is_empty() => {}
            name => names.push(name),
        }
    }
    let normal = format!("{start}{}", names.join("/"));
    if normal.is_empty() { ".".into() } else { normal }
}

fn regex_for(text: &str, pattern: &str) -> Result<Regex, Error> {
    if text.len().max(pattern.len()) > SEARCHED_BYTES {
        return Err(invalid("the text is too long to search"));
    }
    let built = RegexBuilder::new(pattern).size_limit(REGEX_BYTES).build();
    built.map_err(|_| invalid("the regular expression is malformed or too large"))
}

fn replace_matches(text: &str, pattern: &str, replacement: &str) -> Result<String, Error> {
    // Each `$1` of each match may bring the whole text.
    if (text.len() as u64 + 1) * replacement.len() as u64 > limits::TEXT_BYTES {
        return Err(invalid("the replacement is too long"));
    }
    Ok(regex_for(text, pattern)?.replace_all(text, replacement).into())
}
