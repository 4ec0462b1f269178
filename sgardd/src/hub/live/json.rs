//! An Automerge document as JSON, and back.

use std::collections::HashMap;

use automerge::{
    AutoCommit, Automerge, ObjId, ObjType, ROOT, ReadDoc, ScalarValue, TextEncoding, hydrate,
    transaction::Transactable,
};
use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};

use crate::{
    budget,
    model::errors::{internal, invalid},
};

/// As deep as a JSON reader goes.
const DEEPEST: usize = 100;

/// Every two bytes of JSON can be an operation, which takes about a kilobyte while it is made.
const BYTE_COST: u64 = 500;

/// It takes about as much memory as an anonymous client's largest sync message.
const ANONYMOUS_BYTES: usize = 64 << 10;

pub(super) fn check_anonymous_content(content: &str) -> Result<()> {
    if content.len() <= ANONYMOUS_BYTES {
        return Ok(());
    }
    Err(Error::new(
        Code::TooLarge,
        format!(
            "without signing in, a document starts with at most {ANONYMOUS_BYTES} bytes of JSON"
        ),
        "sign in, or start with less",
    ))
}

pub(super) fn to_json(document: &Automerge) -> Result<Value> {
    object(document, &ROOT, ObjType::Map, 0)
}

fn object(document: &Automerge, id: &ObjId, kind: ObjType, depth: usize) -> Result<Value> {
    if depth > DEEPEST {
        return Err(Error::new(
            Code::TooLarge,
            format!("the document nests more than {DEEPEST} deep"),
            "read it with an Automerge client",
        ));
    }
    let value = |found: Option<(automerge::Value, ObjId)>| match found {
        Some((automerge::Value::Object(kind), id)) => object(document, &id, kind, depth + 1),
        Some((automerge::Value::Scalar(scalar), _)) => Ok(match &*scalar {
            ScalarValue::Counter(counter) => i64::from(counter).into(),
            ScalarValue::Timestamp(millis) => jiff::Timestamp::from_millisecond(*millis)
                .map_or(Value::Null, |at| at.to_string().into()),
            plain => serde_json::to_value(plain).unwrap_or_default(),
        }),
        None => Ok(Value::Null),
    };
    match kind {
        ObjType::Text => document.text(id).map(Into::into).map_err(internal),
        ObjType::List => document.values(id).map(Some).map(value).collect(),
        _ => document
            .keys(id)
            .map(|key| Ok((key.clone(), value(document.get(id, key).map_err(internal)?)?)))
            .collect(),
    }
}

/// A document of one change. Even an empty one needs that, or no client would take it for found.
pub(super) fn first_change(content: &str) -> Result<Vec<u8>> {
    budget::reserve(content.len() as u64 * BYTE_COST)?;
    let fields: Option<Map<String, Value>> = if content.is_empty() {
        None
    } else {
        serde_json::from_str(content).map_err(|_| {
            invalid("the content is not a JSON object", "write it as {\"text\": \"…\"}")
        })?
    };
    let mut document = AutoCommit::new();
    let fields = fields.unwrap_or_default();
    let encoding = document.text_encoding();
    // One by one, each value would cost time in proportion to those before it.
    document.init_root_from_hydrate(&map_of(&fields, encoding)).map_err(internal)?;
    if document.commit().is_none() {
        document.empty_change(Default::default());
    }
    Ok(document.save())
}

fn map_of(fields: &Map<String, Value>, encoding: TextEncoding) -> hydrate::Map {
    let pairs = fields.iter().map(|(key, value)| (key.clone(), hydrated(value, encoding)));
    pairs.collect::<HashMap<_, _>>().into()
}

fn hydrated(value: &Value, encoding: TextEncoding) -> hydrate::Value {
    match value {
        Value::Null => ScalarValue::Null.into(),
        Value::Bool(flag) => ScalarValue::Boolean(*flag).into(),
        Value::Number(number) => {
            number.as_i64().map_or_else(|| number.as_f64().unwrap_or_default().into(), Into::into)
        }
        Value::String(text) => hydrate::Value::text(encoding, text),
        Value::Array(items) => {
            Vec::from_iter(items.iter().map(|item| hydrated(item, encoding))).into()
        }
        Value::Object(fields) => map_of(fields, encoding).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_comes_back_as_it_went_in() {
        for text in ["{}", r#"{"a":[1,-2.5,"é",null,[true],{"b":""}],"c":{}}"#] {
            let document = Automerge::load(&first_change(text).unwrap()).unwrap();
            assert_eq!(
                (to_json(&document).unwrap().to_string(), document.get_heads().len()),
                (text.into(), 1)
            );
        }
    }
}
