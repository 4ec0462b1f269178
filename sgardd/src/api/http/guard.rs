//! The checks that every HTTP request passes: its origin, and its caller.

use std::sync::Arc;

use axum::{
    Extension,
    body::HttpBody,
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use sgard_core::Result;

use super::cookies;
use crate::{
    api::{
        bodies::sent_under_claim,
        failures::error_as_json,
        request::{authorization, blocking, header_text, request_origin},
    },
    auth::{Caller, Peer, Presented, RequestSource},
    hub::Hub,
    model::{Trace, errors::forbidden},
};

pub(super) const API: &str = "/api/v1";

/// Every response gets these, unless it sets its own.
const SECURITY_HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    // Links carry secrets in their paths.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Answers CORS preflights, refuses writes forged by other sites, and adds the security headers.
pub(super) async fn protect(
    State(hub): State<Arc<Hub>>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Some(route) = request.extensions().get::<MatchedPath>() {
        Trace::note(|facts| facts.operation = format!("{} {}", facts.operation, route.as_str()));
    }
    let headers = request.headers();
    let origin = headers.get(header::ORIGIN).cloned();
    let is_allowed_site = origin
        .as_ref()
        .is_some_and(|origin| hub.config.allow_origin.iter().any(|allowed| origin == allowed));
    // Another site's pages act with a token that they were given, never with the user's session.
    let cookie = cookies::ACCESS.read(headers).filter(|_| !is_allowed_site).map(Presented::Cookie);
    let presented =
        authorization(headers).map(Presented::Header).or(cookie).unwrap_or(Presented::Nothing);
    let source = request_origin(&hub.config, peer, request.uri(), headers, presented);
    // --allow-origin opens the API to another site, but none of the pages.
    let allows_cors = is_allowed_site && request.uri().path().starts_with(API);
    let mut response = if allows_cors && request.method() == Method::OPTIONS {
        let allowed = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, PATCH, DELETE"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type"),
            (header::ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        (StatusCode::NO_CONTENT, allowed).into_response()
    } else if !request.method().is_safe() && !may_write(&source, headers, allows_cors) {
        error_as_json(&forbidden(
            "the request does not come from this daemon's own pages",
            "send a Bearer token and no cookie; another site needs --allow-origin, and a proxy --public-url",
        ))
    } else {
        request.extensions_mut().insert(source);
        let response = next.run(request).await;
        // A streamed answer is never in memory whole.
        match response.body().size_hint().exact() {
            Some(_) => sent_under_claim(response, hub.config.stall_timeout()),
            None => response,
        }
    };
    let headers = response.headers_mut();
    for (name, value) in SECURITY_HEADERS {
        headers.entry(name).or_insert(HeaderValue::from_static(value));
    }
    headers.append(header::VARY, HeaderValue::from_static("origin"));
    if allows_cors && let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    }
    response
}

/// A browser names the origin of every write. Without a cookie it still matters, since a daemon
/// that lets anonymous callers write may be reachable only from the user's own network.
fn may_write(source: &RequestSource, headers: &HeaderMap, allows_cors: bool) -> bool {
    let uses_cookie = match source.presented {
        Presented::Cookie(_) => true,
        _ => cookies::REFRESH.read(headers).is_some(),
    };
    match header_text(headers, header::ORIGIN) {
        Some(origin) => origin == source.site || (allows_cors && !uses_cookie),
        // An Origin header that is not text also comes here, and is refused.
        None => !uses_cookie && !headers.contains_key(header::ORIGIN),
    }
}

/// Identifies the caller, before any body is read.
pub(super) async fn admit(hub: &Arc<Hub>, source: RequestSource) -> Result<Caller> {
    let hub = hub.clone();
    blocking(move || hub.identities.admit(&source).map_err(|refusal| refusal.error)).await
}
