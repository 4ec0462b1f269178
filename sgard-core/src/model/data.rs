//! The values that templates see as `data`: their names, their types, and how a machine's own lie
//! over the shared ones.

use super::{
    error::{Error, Result},
    value::{Fields, Value},
};

/// How deep a dotted name may lead.
const MOST_SEGMENTS: usize = 8;

/// How the text that a user gives for a value is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ValueType {
    /// As it is.
    Text,
    /// `true` or `false`.
    Bool,
    /// A whole or decimal number.
    Number,
    /// Any JSON, such as a list or a mapping.
    Json,
}

impl ValueType {
    pub(crate) fn read(self, text: &str) -> Result<Value> {
        let (what, hint) = match self {
            Self::Text => return Ok(Value::text(text)),
            Self::Bool => ("true or false", "write true or false"),
            Self::Number => ("a number", "write it as 42 or 1.5"),
            Self::Json => ("JSON", "write it as '[\"a\", \"b\"]' or '{\"name\": 1}'"),
        };
        match (self, serde_json::from_str(text)) {
            (Self::Bool, Ok(value @ Value::Bool(_)))
            | (Self::Number, Ok(value @ (Value::Int(_) | Value::Float(_))))
            | (Self::Json, Ok(value)) => Ok(value),
            (Self::Json, Err(cause)) => {
                Err(Error::invalid(format!("the value is not JSON: {cause}"), hint))
            }
            _ => Err(Error::invalid(format!("\"{text:.40}\" is not {what}"), hint)),
        }
    }
}

/// Whether a template can write it after `data.`. Dots lead into mappings.
pub(crate) fn is_name(name: &str) -> bool {
    let is_segment = |segment: &str| {
        segment.starts_with(|c: char| !c.is_ascii_digit())
            && segment.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    name.split('.').all(is_segment) && name.split('.').count() <= MOST_SEGMENTS
}

/// Lays values with dotted names over `data`. Mappings are joined, and anything else is replaced.
pub(crate) fn overlay<'a>(
    data: &mut Fields,
    values: impl IntoIterator<Item = (&'a str, &'a Value)>,
) {
    for (name, value) in values.into_iter().filter(|(name, _)| is_name(name)) {
        let nested = name.rsplit('.').fold(value.clone(), |inner, key| Value::map([(key, inner)]));
        if let Value::Map(nested) = nested {
            join(data, nested);
        }
    }
}

pub(crate) fn join(data: &mut Fields, over: Fields) {
    for (name, value) in over {
        match (data.get_mut(&name), value) {
            (Some(Value::Map(under)), Value::Map(over)) => join(under, over),
            (_, value) => drop(data.insert(name, value)),
        }
    }
}

pub(crate) fn find<'a>(data: &'a Fields, name: &str) -> Option<&'a Value> {
    let mut segments = name.split('.');
    let first = data.get(segments.next()?)?;
    segments.try_fold(first, Value::get)
}

impl Value {
    /// As a template's `if` judges it.
    pub(crate) fn is_true(&self) -> bool {
        match self {
            Self::Null => false,
            Self::Bool(flag) => *flag,
            Self::Int(number) => *number != 0,
            Self::Float(bits) => f64::from_bits(*bits) != 0.0,
            Self::Text(text) => !text.is_empty(),
            Self::List(items) => !items.is_empty(),
            Self::Map(fields) => !fields.is_empty(),
        }
    }

    pub(crate) fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Null => serde_json::Value::Null,
            Self::Bool(flag) => (*flag).into(),
            Self::Int(number) => (*number).into(),
            Self::Float(bits) => f64::from_bits(*bits).into(),
            Self::Text(text) => text.as_str().into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Map(fields) => fields.iter().map(|(name, it)| (name, it.to_json())).collect(),
        }
    }

    /// Text as it is, and anything else as JSON.
    pub(crate) fn shown(&self) -> String {
        self.as_text().map_or_else(|| self.to_json().to_string(), String::from)
    }

    /// Its texts, one to a line and each after its name, for the gate to read.
    pub(crate) fn lines(&self, name: &str) -> String {
        match self {
            Self::List(items) => items.iter().map(|item| item.lines(name)).collect(),
            Self::Map(fields) => fields.iter().map(|(name, value)| value.lines(name)).collect(),
            scalar => format!("{name} = {}\n", scalar.shown()),
        }
    }
}

impl serde::Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.to_json().serialize(to)
    }
}
