//! REST: a request's path, query and JSON body together make one message of the hub's.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    extract::{RawPathParams, Request, State, rejection::RawPathParamsRejection},
    http::{Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::{MethodFilter, get, on},
};
use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};
use sgard_proto::{Call, hub as api};

use super::{accept::Wanted, cookies, guard::admit, openapi, pages, schema::SCHEMA, token_request};
use crate::{
    api::{
        bodies::read_body,
        failures::error_as_json,
        operations::{Cookies, OPERATIONS, Operation, from_json},
        request::blocking,
    },
    auth::{Caller, Presented, RequestSource},
    budget,
    hub::Hub,
    model::errors::invalid,
};

const MOST_VALUES: u64 = 140_000;

/// The memory that is reckoned for one value. An object of one key takes a whole node of a tree.
const VALUE_BYTES: u64 = 400;

type PathParameters = Result<RawPathParams, RawPathParamsRejection>;
/// The fields that a URL's path gives. An error here is reported only once the caller is admitted.
type PathFields = Result<Vec<(String, String)>>;

pub(super) fn routes() -> Router<Arc<Hub>> {
    let mut router =
        Router::new().route("/openapi.json", get(async || Json(openapi::description())));
    for operation in OPERATIONS.iter() {
        for (method, path) in &operation.routes {
            // A folder may be called `archive` too, and the route for that verb would hide its
            // documents.
            let folders: &[&str] = if path.ends_with("/documents/{*path}") {
                &["", "move/", "archive/", "unarchive/"]
            } else {
                &[""]
            };
            for &folder in folders {
                let handler = move |State(hub),
                                    Extension(source),
                                    parameters: PathParameters,
                                    request: Request| async move {
                    let in_path = path_fields(parameters, folder);
                    answer(hub, operation, source, in_path, request)
                        .await
                        .unwrap_or_else(|error| error_as_json(&error))
                };
                let filter = MethodFilter::try_from(method.clone()).unwrap_or(MethodFilter::POST);
                router = router.route(
                    &path.replace("{*path}", &format!("{folder}{{*path}}")),
                    on(filter, handler),
                );
            }
        }
    }
    router
}

fn path_fields(parameters: PathParameters, folder: &str) -> PathFields {
    let parameters =
        parameters.map_err(|_| invalid("the URL is not UTF-8", "percent-encode it"))?;
    let mut owner = "";
    let mut fields = Vec::new();
    for (name, text) in &parameters {
        match name {
            "owner" => owner = text,
            "slug" => fields.push(("repository".into(), format!("{owner}/{text}"))),
            "path" => fields.push((name.into(), format!("{folder}{text}"))),
            _ => fields.push((name.into(), text.into())),
        }
    }
    Ok(fields)
}

async fn answer(
    hub: Arc<Hub>,
    operation: &'static Operation,
    mut source: RequestSource,
    in_path: PathFields,
    request: Request,
) -> Result<Response> {
    let (parts, body) = request.into_parts();
    // A page redirects here, with its method unchanged, when its access token has expired.
    if operation.cookies == Cookies::Renew
        && parts.uri.query().is_some_and(|query| query.starts_with("next="))
    {
        return Ok(
            pages::renew(State(hub), Extension(source), Request::from_parts(parts, body)).await
        );
    }
    if operation.signs_in {
        source.presented = Presented::Nothing;
    }
    let caller = admit(&hub, source.clone()).await?;
    if let Some(action) = operation.content_needs {
        let repository = in_path.iter().flatten().find(|(name, _)| name == "repository");
        let repository = repository.map(|(_, name)| name.clone()).unwrap_or_default();
        let (hub, caller) = (hub.clone(), caller.clone());
        blocking(move || hub.access_control.admit_large_message(&caller, &repository, action))
            .await?;
    }
    let body = read_body(&hub.config, &parts.headers, body, operation.most_bytes).await?;
    if operation.grpc_path == api::GetDocumentRequest::PATH {
        let answer =
            move || document(&hub, &caller, &parts, fields(operation, &parts, in_path, &body)?);
        return blocking(answer).await;
    }
    let status = if operation.creates && parts.method == Method::POST {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    };
    let mut reply = blocking(move || {
        let asked = fields(operation, &parts, in_path, &body)?;
        drop(body);
        (operation.with_json)(&hub, &caller, asked.into())
    })
    .await?;
    let (access, refresh) = match operation.cookies {
        Cookies::Keep => return Ok((status, Json(reply)).into_response()),
        Cookies::Clear => (Value::Null, Value::Null),
        // Scripts never see the refresh token.
        Cookies::Set | Cookies::Renew => (reply["token"].clone(), reply["refresh_token"].take()),
    };
    Ok(cookies::write_session(
        Json(reply).into_response(),
        &source,
        access.as_str().unwrap_or_default(),
        refresh.as_str().unwrap_or_default(),
    ))
}

/// A document in the form that the caller accepts.
fn document(
    hub: &Hub,
    caller: &Caller,
    parts: &Parts,
    fields: Map<String, Value>,
) -> Result<Response> {
    let mut asked: api::GetDocumentRequest = from_json(fields.into())?;
    let wanted = Wanted::by(&parts.headers);
    if wanted == Wanted::Html {
        asked.include.push("html".into());
    }
    let wants_metadata = asked.omit_content || asked.include.iter().any(|part| part == "metadata");
    let document = hub.documents.get_document(caller, asked)?;
    let response = if wanted == Wanted::Json || wants_metadata {
        Json(document).into_response()
    } else {
        wanted.answer(document)?
    };
    Ok(([(header::VARY, "accept")], response).into_response())
}

/// Refuses JSON of very many values before it is parsed. Two bytes make one, which then takes 32 or more.
fn check_value_count(body: &[u8]) -> Result<()> {
    let (mut count, mut is_in_text, mut is_escaped) = (0, false, false);
    for &byte in body {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_in_text = !is_in_text,
            b',' | b'[' | b'{' if !is_in_text => count += 1,
            _ => {}
        }
    }
    if count > MOST_VALUES {
        return Err(Error::new(
            Code::TooLarge,
            format!("the body has more than {MOST_VALUES} values"),
            "send less at once",
        ));
    }
    budget::reserve(count * VALUE_BYTES)
}

/// The request's fields from the query, the body and the path, each overriding the one before.
fn fields(
    operation: &Operation,
    parts: &Parts,
    in_path: PathFields,
    body: &[u8],
) -> Result<Map<String, Value>> {
    let mut fields = Map::new();
    let mut put = |name: &str, text: &str| {
        match (fields.get_mut(name), SCHEMA.typed(operation.grpc_path, name, text)) {
            (Some(Value::Array(earlier)), Value::Array(more)) => earlier.extend(more),
            (Some(earlier), value) if *earlier != value => {
                return Err(invalid(format!("`{name:.100}` takes one value"), "give it once"));
            }
            (_, value) => drop(fields.insert(name.into(), value)),
        }
        Ok(())
    };
    for (name, text) in form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()) {
        // The routes that handle sessions take passwords and tokens, and a URL ends up in logs.
        if operation.cookies != Cookies::Keep && name != "everywhere" {
            return Err(invalid("this route takes nothing in its URL", "send a JSON body"));
        }
        put(&snake_case(&name), &text)?;
    }
    if !body.trim_ascii().is_empty() {
        check_value_count(body)?;
        let sent: Map<String, Value> = serde_json::from_slice(body).map_err(|cause| {
            invalid(
                format!(
                    "the body is not a JSON object (line {}, column {})",
                    cause.line(),
                    cause.column()
                ),
                "/api/v1/openapi.json describes it",
            )
        })?;
        fields.extend(
            sent.into_iter()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (snake_case(&name), value)),
        );
    }
    // The path comes last, so that nothing else can name another target than the URL does.
    for (name, text) in in_path? {
        let value = SCHEMA.typed(operation.grpc_path, &name, &text);
        fields.insert(name, value);
    }
    if operation.cookies == Cookies::Renew
        && let Some(token) = cookies::REFRESH.read(&parts.headers)
    {
        fields.insert("refresh_token".into(), token.into());
    }
    if operation.grpc_path == api::CreateTokenRequest::PATH {
        token_request::translate(&mut fields)?;
    }
    // Protobuf cannot tell an absent list from an empty one, so `{}` would wipe it. The hub refuses
    // any other required field that is empty.
    let replaces_list = operation.grpc_path == api::SetLiveAclRequest::PATH
        && fields.get("merge") != Some(&true.into());
    if replaces_list && !fields.contains_key("entries") {
        return Err(invalid(
            "the request has no `entries`",
            "to empty the list, send {\"entries\": []}",
        ));
    }
    Ok(fields)
}

/// Lets callers spell a field in camelCase too.
fn snake_case(name: &str) -> String {
    let mut snake = String::with_capacity(name.len());
    for c in name.chars() {
        if c.is_ascii_uppercase() {
            snake.push('_');
        }
        snake.push(c.to_ascii_lowercase());
    }
    snake
}
