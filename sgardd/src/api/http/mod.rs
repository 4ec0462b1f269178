//! Plain HTTP: REST under /api/v1, pages for browsers, git, and the health probes.

mod accept;
mod cookies;
mod git;
mod guard;
mod openapi;
mod pages;
mod probes;
mod raw;
mod rest;
mod schema;
mod token_request;
mod visit;

use std::sync::Arc;

use axum::{Router, http::StatusCode, middleware};
use sgard_core::{Code, Error};

use self::guard::API;
use super::{failures::error_as_json, websocket::upgrade};
use crate::hub::Hub;

pub(super) fn routes(hub: Arc<Hub>) -> Router {
    let no_route = async || {
        error_as_json(&Error::new(
            Code::NotFound,
            "there is no such route",
            "/api/v1/openapi.json lists them",
        ))
    };
    let no_method = async || {
        let error = Error::new(
            Code::Usage,
            "the route does not take that method",
            "/api/v1/openapi.json lists those that it does",
        );
        (StatusCode::METHOD_NOT_ALLOWED, error_as_json(&error))
    };
    let api = rest::routes()
        .merge(pages::api_routes())
        .route("/{*rest}", axum::routing::any(no_route))
        .fallback(no_route)
        .method_not_allowed_fallback(no_method);
    pages::routes()
        .merge(probes::routes())
        .route("/sync", axum::routing::any(upgrade))
        .nest(API, api)
        .layer(middleware::from_fn_with_state(hub.clone(), guard::protect))
        .with_state(hub)
}
