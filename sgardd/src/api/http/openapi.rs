//! The OpenAPI description, made from the same table as the routes.

use axum::http::Method;
use serde_json::{Value, json};

use super::{
    guard::API,
    raw::RAW_ROUTE,
    schema::{SCHEMA, reference},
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
        "responses": { "200": { "description": "The file", "content": { "*/*": {} } } },
    });
    let mut schemas = SCHEMA.messages.clone();
    let text = json!({ "type": "string" });
    let error = json!({
        "type": "object",
        "required": ["code", "message", "hint"],
        "properties": { "code": text, "message": text, "hint": text },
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
        "responses": {
            (status): { "description": "Done", "content": body(reference(&call.reply)) },
            "default": { "description": "Refused or failed", "content": body(reference("Failure")) },
        },
    });
    if matches!(*method, Method::GET | Method::DELETE) {
        for (name, schema) in fields {
            parameters.push(json!({ "name": name, "in": "query", "schema": schema }));
        }
    } else if !fields.is_empty() {
        let schema =
            json!({ "type": "object", "properties": fields, "additionalProperties": false });
        described["requestBody"] = json!({ "content": body(schema) });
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
        let mut served: Vec<&str> = OPERATIONS
            .iter()
            .filter(|operation| !operation.routes.is_empty())
            .map(|operation| operation.grpc_path)
            .collect();
        declared.sort();
        served.sort();
        assert_eq!(declared, served);
        assert!(SCHEMA.calls.values().all(|call| call.summary.ends_with('.')));
    }
}
