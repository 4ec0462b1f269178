//! The OpenAPI description, made from the same table as the routes.

use axum::http::Method;
use serde_json::{Map, Value, json};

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
            paths[format!("{API}{}", path.replace('*', ""))][method.as_str().to_lowercase()] =
                describe(operation, number, method, path).into();
        }
    }
    let text = |name: &str, place: &str| json!({ "name": name, "in": place, "required": place == "path", "schema": { "type": "string" } });
    paths[format!("{API}{}", RAW_ROUTE.replace('*', ""))]["get"] = json!({
        "operationId": "ReadFile",
        "x-grpc-path": "/sgard.v1.RevisionSync/ReadFile",
        "tags": ["Documents"],
        "summary": "Gives a file's bytes, exactly.",
        "parameters": [text("owner", "path"), text("slug", "path"), text("path", "path"), text("revision", "query")],
        "responses": { "200": { "description": "The file", "content": { "*/*": {} } } },
    });
    let mut schemas = SCHEMA.messages.clone();
    let text = json!({ "type": "string" });
    let error = json!({ "type": "object", "required": ["code", "message", "hint"], "properties": { "code": text, "message": text, "hint": text } });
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

fn describe(operation: &Operation, number: usize, method: &Method, path: &str) -> Option<Value> {
    let (call, mut fields) =
        (SCHEMA.calls.get(operation.grpc_path)?, SCHEMA.fields(operation.grpc_path)?.clone());
    let mut parameters = Vec::new();
    for name in path
        .split('/')
        .filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'))
        .map(|name| name.trim_start_matches('*'))
    {
        let schema = if matches!(name, "owner" | "slug") {
            fields.remove("repository").and(None)
        } else {
            fields.remove(name)
        };
        parameters.push(json!({ "name": name, "in": "path", "required": true, "schema": schema.unwrap_or(json!({ "type": "string" })) }));
    }
    let body = |schema: Value| json!({ "application/json": { "schema": schema } });
    let mut described = json!({
        "operationId": if number == 0 { call.name.clone() } else { format!("{}{}", call.name, number + 1) },
        "x-grpc-path": operation.grpc_path,
        "tags": [call.service],
        "summary": call.summary,
        "responses": {
            (if operation.creates && method == Method::POST { "201" } else { "200" }): { "description": "Done", "content": body(reference(&call.reply)) },
            "default": { "description": "Refused or failed", "content": body(reference("Failure")) },
        },
    });
    if matches!(*method, Method::GET | Method::DELETE) {
        parameters.extend(
            std::mem::take::<Map<_, _>>(&mut fields)
                .into_iter()
                .map(|(name, schema)| json!({ "name": name, "in": "query", "schema": schema })),
        );
    } else if !fields.is_empty() {
        described["requestBody"] = json!({ "content": body(json!({ "type": "object", "properties": fields, "additionalProperties": false })) });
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
