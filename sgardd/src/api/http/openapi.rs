//! The OpenAPI description, made from the same table as the routes.

use axum::http::Method;
use serde_json::{Value, json};
use sgard_proto::{Call, hub as api};

use super::{
    accept::Wanted,
    guard::API,
    raw::RAW_ROUTE,
    schema::{SCHEMA, reference},
    token_request,
};
use crate::api::operations::{OPERATIONS, Operation};

pub(super) fn description() -> Value {
    let mut paths = json!({});
    for operation in OPERATIONS.iter() {
        for (number, (method, path)) in operation.routes.iter().enumerate() {
            let method_name = method.as_str().to_lowercase();
            paths[openapi_path(path)][method_name] =
                describe(operation, number, method, path).into();
        }
    }
    // Raw files are streamed, so their route is not in the table.
    let text = |name: &str, place: &str| {
        json!({
            "name": name,
            "in": place,
            "required": place == "path",
            "schema": { "type": "string" },
        })
    };
    paths[openapi_path(RAW_ROUTE)]["get"] = json!({
        "operationId": "ReadFile",
        "x-grpc-path": "/sgard.v1.RevisionSync/ReadFile",
        "tags": ["Documents"],
        "summary": "Gives a file's bytes, exactly.",
        "parameters": [text("owner", "path"), text("slug", "path"), text("path", "path"), text("revision", "query")],
        "responses": failures([400, 401, 403, 404, 409, 410, 413, 429, 500, 503]),
    });
    paths[openapi_path(RAW_ROUTE)]["get"]["responses"]["200"] =
        json!({ "description": "The file", "content": { "*/*": {} } });
    let mut schemas = SCHEMA.messages.clone();
    let text = json!({ "type": "string" });
    let error = json!({
        "type": "object",
        "required": ["code", "message", "hint"],
        "properties": {
            "code": text,
            "message": text,
            "hint": text,
            "request_id": { "description": "Finds the request in the daemon's log." },
            "retry_after": { "type": "integer", "description": "With 429: in how many seconds." },
        },
    });
    schemas.insert(
        "Failure".into(),
        json!({ "type": "object", "required": ["error"], "properties": { "error": error } }),
    );
    json!({
        "openapi": "3.1.0",
        "info": { "title": "sgardd", "version": env!("CARGO_PKG_VERSION") },
        "security": [{ "bearer": [] }, {}],
        "paths": paths,
        "components": { "schemas": schemas, "securitySchemes": { "bearer": { "type": "http", "scheme": "bearer" } } },
    })
}

/// The statuses with which a route can fail.
fn failures_of(operation: &Operation, method: &Method, path: &str) -> Vec<u16> {
    let is_in = |service: &str| operation.grpc_path.contains(service);
    let writes = !method.is_safe();
    let has_content = is_in(".Documents/") || is_in(".Proposals/") || path.ends_with("/publish");
    let possible = [
        (404, writes || path.contains('{') || path.starts_with("/admin/")),
        (409, writes || has_content),
        (410, has_content),
        (422, writes && is_in(".Proposals/")),
    ];
    let own =
        possible.into_iter().filter_map(|(status, is_possible)| is_possible.then_some(status));
    [400, 401, 403, 413, 429, 500, 503].into_iter().chain(own).collect()
}

fn failures(statuses: impl IntoIterator<Item = u16>) -> Value {
    let describe = |status: u16| {
        let description = match status {
            400 => "The request cannot be read, or a value is not allowed",
            401 => "The credential is bad, or one is needed",
            403 => "The caller may not do that, or a quota is used up",
            404 => "It does not exist, or the caller may not read it",
            409 => "It clashes with the present state",
            410 => "The link has ended, or the content was purged",
            413 => "The request or its result is too large",
            422 => "The proposal is not in a state for that",
            429 => "A rate limit is reached, or the daemon is busy; see Retry-After",
            500 => "A fault of the daemon's",
            _ => "The daemon's disk, database or bucket cannot be used just now",
        };
        let content = json!({ "application/json": { "schema": reference("Failure") } });
        (status.to_string(), json!({ "description": description, "content": content }))
    };
    statuses.into_iter().map(describe).collect()
}

/// OpenAPI writes the router's `{*path}` as `{path}`.
fn openapi_path(route: &str) -> String {
    format!("{API}{}", route.replace('*', ""))
}

/// `number` counts the operation's routes from 0, since each needs an id of its own.
fn describe(operation: &Operation, number: usize, method: &Method, path: &str) -> Option<Value> {
    let call = SCHEMA.calls.get(operation.grpc_path)?;
    let mut fields = SCHEMA.fields(operation.grpc_path)?.clone();
    let mut parameters = Vec::new();
    let names_in_path = path
        .split('/')
        .filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'))
        .map(|name| name.trim_start_matches('*'));
    for name in names_in_path {
        // What the path gives is taken out of the query or the body.
        let schema = if matches!(name, "owner" | "slug") {
            fields.remove("repository");
            None
        } else {
            fields.remove(name)
        };
        let schema = schema.unwrap_or(json!({ "type": "string" }));
        parameters.push(json!({ "name": name, "in": "path", "required": true, "schema": schema }));
    }
    let body = |schema: Value| json!({ "application/json": { "schema": schema } });
    let status = if operation.creates && method == Method::POST { "201" } else { "200" };
    let mut described = json!({
        "operationId": if number == 0 { call.name.clone() } else { format!("{}{}", call.name, number + 1) },
        "x-grpc-path": operation.grpc_path,
        "tags": [call.service],
        "summary": call.summary,
        "responses": failures(failures_of(operation, method, path)),
    });
    described["responses"][status] =
        json!({ "description": "Done", "content": body(reference(&call.reply)) });
    if operation.grpc_path == api::GetDocumentRequest::PATH {
        for kind in Wanted::TEXTS {
            described["responses"][status]["content"][kind] =
                json!({ "schema": { "type": "string" } });
        }
    } else if operation.grpc_path == api::CreateTokenRequest::PATH {
        token_request::describe(&mut fields);
    }
    let required: Vec<&str> =
        SCHEMA.required(operation.grpc_path).filter(|name| fields.contains_key(*name)).collect();
    if matches!(*method, Method::GET | Method::DELETE) {
        for (name, mut schema) in fields {
            // In a URL there is no null.
            if schema["anyOf"].is_array() {
                schema = schema["anyOf"][0].take();
            }
            let required = required.contains(&name.as_str());
            parameters.push(
                json!({ "name": name, "in": "query", "required": required, "schema": schema }),
            );
        }
    } else if !fields.is_empty() {
        let schema = json!({ "type": "object", "required": required, "properties": fields, "additionalProperties": false });
        described["requestBody"] =
            json!({ "required": !required.is_empty(), "content": body(schema) });
    }
    described["parameters"] = parameters.into();
    Some(described)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_declared_call_is_in_the_table_with_a_route_and_a_summary() {
        let mut declared: Vec<&str> = SCHEMA.calls.keys().map(String::as_str).collect();
        // Another call has this one's route.
        let is_superseded = |path| path == api::ListDocumentsRequest::PATH;
        let mut served: Vec<&str> = OPERATIONS
            .iter()
            .filter(|operation| !operation.routes.is_empty() || is_superseded(operation.grpc_path))
            .map(|operation| operation.grpc_path)
            .collect();
        declared.sort();
        served.sort();
        assert_eq!(declared, served);
        assert!(SCHEMA.calls.values().all(|call| call.summary.ends_with('.')));
    }
}
