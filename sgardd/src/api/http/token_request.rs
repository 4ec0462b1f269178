//! The other ways in which a request over REST may say what an API token is for.

use serde_json::{Map, Value, json};
use sgard_core::{Error, Result};

use crate::{model::errors::invalid, policy::Scope};

/// Adds them to the request's description.
pub(super) fn describe(fields: &mut Map<String, Value>) {
    let about = "In place of `scope` and `limit_to`: read, propose or write, and at most one live document, as doc:ID.";
    let scopes = json!({ "type": "array", "items": { "type": "string" }, "description": about });
    fields.insert("scopes".into(), scopes);
    fields.insert(
        "description".into(),
        json!({ "type": "string", "description": "It is added to the name." }),
    );
}

/// Rewrites them as the request's own fields. A token that names no scope has its owner's rights.
pub(super) fn translate(fields: &mut Map<String, Value>) -> Result<()> {
    let (mut scope, mut limit) = (None, None);
    for word in listed(fields.remove("scopes"))? {
        // As in `read:doc:ID`, a scope may come before a document.
        let (own, document) =
            match word.split_once(':').map(|(first, rest)| (scope_of(first), rest)) {
                Some((Ok(own), rest)) => (Some(own), Some(rest)),
                Some(_) => (None, Some(word.as_str())),
                None => (Some(scope_of(&word)?), None),
            };
        scope = scope.max(own);
        if let Some(document) = document
            && limit.replace(document.to_owned()).is_some_and(|earlier| earlier != document)
        {
            return Err(invalid(
                "a token can be limited to only one document",
                "make one for each",
            ));
        }
    }
    if scope.is_some() && fields.contains_key("scope")
        || limit.is_some() && fields.contains_key("limit_to")
    {
        return Err(invalid(
            "the token's rights are given twice",
            "give `scopes`, or `scope` and `limit_to`",
        ));
    }
    fields.entry("scope").or_insert(scope.unwrap_or(Scope::Write).word().into());
    fields.extend(limit.map(|limit| ("limit_to".into(), limit.into())));
    if let Some(Value::String(description)) = fields.remove("description")
        && !description.is_empty()
    {
        let name = fields.get("name").and_then(Value::as_str);
        let name = name.map_or(description.clone(), |name| format!("{name}: {description}"));
        fields.insert("name".into(), name.into());
    }
    Ok(())
}

fn listed(scopes: Option<Value>) -> Result<Vec<String>> {
    match scopes {
        None => Ok(Vec::new()),
        Some(Value::String(text)) => {
            Ok(text.replace(',', " ").split_whitespace().map(Into::into).collect())
        }
        Some(list) => serde_json::from_value(list)
            .map_err(|_| invalid("`scopes` is not a list of texts", "write it as [\"read\"]")),
    }
}

fn scope_of(word: &str) -> Result<Scope, Error> {
    match word.to_lowercase().replace(['-', '_'], "").as_str() {
        "readonly" => Ok(Scope::Read),
        "readwrite" => Ok(Scope::Write),
        _ => word.parse(),
    }
}
