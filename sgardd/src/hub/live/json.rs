//! An Automerge document as JSON, and back.

use automerge::{
    AutoCommit, Automerge, ObjId, ObjType, ROOT, ReadDoc, ScalarValue, transaction::Transactable,
};
use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};

use crate::model::errors::{internal, invalid};

/// As deep as a JSON reader goes.
const DEEPEST: usize = 100;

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
    let fields: Option<Map<String, Value>> = if content.is_empty() {
        None
    } else {
        serde_json::from_str(content).map_err(|_| {
            invalid("the content is not a JSON object", "write it as {\"text\": \"…\"}")
        })?
    };
    let mut document = AutoCommit::new();
    for (key, value) in fields.iter().flatten() {
        put(&mut document, &ROOT, key.as_str().into(), value).map_err(internal)?;
    }
    if document.commit().is_none() {
        document.empty_change(Default::default());
    }
    Ok(document.save())
}

fn put(
    document: &mut AutoCommit,
    into: &ObjId,
    at: automerge::Prop,
    value: &Value,
) -> Result<(), automerge::AutomergeError> {
    // `put` only overwrites, so a list needs a placeholder at the index first.
    if let automerge::Prop::Seq(index) = at {
        document.insert(into, index, ScalarValue::Null)?;
    }
    match value {
        Value::Null => document.put(into, at, ScalarValue::Null),
        Value::Bool(flag) => document.put(into, at, *flag),
        Value::Number(number) => document.put(
            into,
            at,
            number
                .as_i64()
                .map_or(ScalarValue::F64(number.as_f64().unwrap_or_default()), ScalarValue::Int),
        ),
        Value::String(text) => {
            let id = document.put_object(into, at, ObjType::Text)?;
            document.splice_text(id, 0, 0, text)
        }
        Value::Array(items) => {
            let id = document.put_object(into, at, ObjType::List)?;
            for (index, item) in items.iter().enumerate() {
                put(document, &id, index.into(), item)?;
            }
            Ok(())
        }
        Value::Object(fields) => {
            let id = document.put_object(into, at, ObjType::Map)?;
            for (key, field) in fields {
                put(document, &id, key.as_str().into(), field)?;
            }
            Ok(())
        }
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
