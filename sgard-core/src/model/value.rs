//! Free-form data, for settings and for fields that a later version may add. Keeping it in one
//! canonical form is what lets this version hash and carry what it does not understand.

use std::{collections::BTreeMap, fmt};

use serde::de::{self, Deserialize, Deserializer};

use super::{
    codec::{Put, Reader, malformed},
    error::Result,
    ids::BlobId,
    limits,
};

pub(crate) type Fields = BTreeMap<String, Value>;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Value {
    Null,
    Bool(bool),
    Int(i64),
    /// The bits of an IEEE 754 double.
    Float(u64),
    Text(String),
    List(Vec<Value>),
    Map(Fields),
}

impl Value {
    pub(crate) fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub(crate) fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Self {
        Self::List(items.into_iter().map(Self::text).collect())
    }

    pub(crate) fn map<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::Map(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    pub(crate) fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub(crate) fn as_int(&self) -> Option<i64> {
        if let Self::Int(number) = self { Some(*number) } else { None }
    }

    pub(crate) fn as_map(&self) -> Option<&Fields> {
        if let Self::Map(fields) = self { Some(fields) } else { None }
    }

    pub(crate) fn items(&self) -> &[Value] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Value> {
        self.as_map()?.get(name)
    }

    pub(crate) fn text_at(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_text()
    }

    /// Collects the hashes in fields named `blob`. That name is how any setting, known or not,
    /// keeps content from being pruned and has it synced.
    pub(crate) fn collect_blobs(&self, blobs: &mut Vec<BlobId>) {
        if let Some(hash) = self.text_at("blob")
            && let Ok(blob) = hash.parse()
        {
            blobs.push(blob);
        }
        let fields = self.as_map().into_iter().flat_map(Fields::values);
        for value in fields.chain(self.items()) {
            value.collect_blobs(blobs);
        }
    }

    fn depth(&self) -> usize {
        let fields = self.as_map().into_iter().flat_map(Fields::values);
        fields.chain(self.items()).map(|inner| inner.depth() + 1).max().unwrap_or(0)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.push(0),
            Self::Bool(flag) => out.push(1 + u8::from(*flag)),
            Self::Int(number) => {
                out.push(3);
                out.put_signed(*number);
            }
            Self::Float(bits) => {
                out.push(4);
                out.extend(bits.to_le_bytes());
            }
            Self::Text(text) => {
                out.push(5);
                out.put_text(text);
            }
            Self::List(items) => {
                out.push(6);
                out.put_count(items.len());
                for item in items {
                    item.encode(out);
                }
            }
            Self::Map(fields) => {
                out.push(7);
                encode_fields(fields, out);
            }
        }
    }

    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        Self::decode_at(from, 0)
    }

    fn decode_at(from: &mut Reader, depth: usize) -> Result<Self> {
        check_depth(depth)?;
        Ok(match from.byte()? {
            0 => Self::Null,
            tag @ (1 | 2) => Self::Bool(tag == 2),
            3 => Self::Int(from.signed()?),
            4 => Self::Float(u64::from_le_bytes(from.array()?)),
            5 => Self::Text(from.text()?.to_owned()),
            6 => {
                let items = (0..item_count(from)?).map(|_| Self::decode_at(from, depth + 1));
                Self::List(items.collect::<Result<_>>()?)
            }
            7 => Self::Map(decode_fields_at(from, depth + 1)?),
            _ => return Err(malformed("an unknown kind of value")),
        })
    }
}

/// A value sits up to three levels deep in manifest.yaml, and must be readable there too.
fn check_depth(depth: usize) -> Result<()> {
    limits::check("levels of nesting in a value", depth, limits::NESTING - 8)
}

fn item_count(from: &mut Reader) -> Result<usize> {
    let count = from.count()?;
    limits::check("items in a value", count, limits::ENTRIES)?;
    Ok(count)
}

pub(crate) fn encode_fields(fields: &Fields, out: &mut Vec<u8>) {
    out.put_count(fields.len());
    for (name, value) in fields {
        out.put_text(name);
        value.encode(out);
    }
}

pub(crate) fn decode_fields(from: &mut Reader) -> Result<Fields> {
    decode_fields_at(from, 0)
}

fn decode_fields_at(from: &mut Reader, depth: usize) -> Result<Fields> {
    let mut fields = Fields::new();
    for _ in 0..item_count(from)? {
        let name = from.text()?;
        if fields.last_key_value().is_some_and(|(last, _)| last.as_str() >= name) {
            return Err(malformed("fields are out of order"));
        }
        fields.insert(name.to_owned(), Value::decode_at(from, depth)?);
    }
    Ok(fields)
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let value = from.deserialize_any(ValueVisitor)?;
        check_depth(value.depth()).map_err(de::Error::custom)?;
        Ok(value)
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a scalar, a list or a mapping")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Int(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.try_into().map_or_else(|_| Value::text(number), Value::Int))
    }

    fn visit_u128<E>(self, number: u128) -> Result<Value, E> {
        Ok(Value::text(number))
    }

    fn visit_i128<E>(self, number: i128) -> Result<Value, E> {
        Ok(Value::text(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Float(number.to_bits()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::text(text))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut from: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = from.next_element()? {
            items.push(item);
        }
        Ok(Value::List(items))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut from: A) -> Result<Value, A::Error> {
        let mut fields = Fields::new();
        while let Some((name, value)) = from.next_entry::<String, Value>()? {
            if fields.insert(name.clone(), value).is_some() {
                return Err(de::Error::custom(format!("the key {name:?} appears twice")));
            }
        }
        Ok(Value::Map(fields))
    }
}
