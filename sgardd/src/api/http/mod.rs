//! The HTTP door: REST under /api/v1, and pages for browsers.

mod cookies;
mod git;
mod guard;
mod openapi;
mod pages;
mod probes;
mod raw;
mod rest;
mod schema;

use std::sync::Arc;

use axum::{
    Json, Router,
    http::{HeaderValue, StatusCode, header},
    middleware,
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error};

use super::websocket::upgrade;
use crate::{hub::Hub, model::errors};

const API: &str = "/api/v1";

pub(crate) fn routes(hub: Arc<Hub>) -> Router {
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

fn status_of(error: &Error) -> StatusCode {
    match error.code() {
        Code::Usage | Code::Invalid | Code::UnsafePath => StatusCode::BAD_REQUEST,
        Code::Unauthenticated | Code::Relayed | Code::AccessTokenExpired | Code::SessionExpired => {
            StatusCode::UNAUTHORIZED
        }
        Code::Forbidden | Code::SelfReview | Code::ReviewRequired | Code::QuotaExceeded => {
            StatusCode::FORBIDDEN
        }
        Code::NotFound | Code::NotTracked => StatusCode::NOT_FOUND,
        Code::Purged | Code::Revoked | Code::Expired => StatusCode::GONE,
        Code::ProposalNotOpen | Code::ProposalNotDraft | Code::ProposalNotEditable => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        Code::Unreachable => StatusCode::SERVICE_UNAVAILABLE,
        Code::Io | Code::Internal | Code::Damaged => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::CONFLICT,
    }
}

/// Gives a failure its status and headers, whatever its body.
fn failure(error: &Error, body: impl IntoResponse) -> Response {
    errors::log(error);
    let mut response = (status_of(error), body).into_response();
    if let Some(wait) = error
        .details()
        .find(|(name, _)| *name == "retry_after")
        .and_then(|(_, wait)| wait.parse().ok())
    {
        response.headers_mut().insert(header::RETRY_AFTER, wait);
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

pub(crate) fn error_as_json(error: &Error) -> Response {
    failure(error, Json(serde_json::json!({ "error": error })))
}
