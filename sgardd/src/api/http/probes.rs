//! /healthz, /readyz and /metrics.

use std::{sync::Arc, time::Duration};

use axum::{
    Extension, Router,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
    routing::get,
};
use sgard_core::{Code, Error, Result};

use super::guard::admit;
use crate::{
    api::{failures::error_as_json, request::blocking},
    auth::RequestSource,
    hub::Hub,
};

/// A store that hangs is no more ready than one that refuses.
const READY_TIME: Duration = Duration::from_secs(5);
const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn routes() -> Router<Arc<Hub>> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(State(hub): State<Arc<Hub>>) -> Response {
    let check = blocking(move || hub.health.readiness().map(|()| "ready\n"));
    let too_slow = |_| {
        Err(Error::new(
            Code::Unreachable,
            "the daemon's store does not answer",
            "ask again shortly",
        ))
    };
    or_error(tokio::time::timeout(READY_TIME, check).await.unwrap_or_else(too_slow))
}

async fn metrics(
    State(hub): State<Arc<Hub>>,
    Extension(source): Extension<RequestSource>,
) -> Response {
    let caller = admit(&hub, source).await;
    let text = caller.and_then(|caller| hub.health.metrics(&caller));
    or_error(text.map(|text| ([(header::CONTENT_TYPE, OPENMETRICS)], text)))
}

fn or_error(outcome: Result<impl IntoResponse>) -> Response {
    outcome.map_or_else(|error| error_as_json(&error), IntoResponse::into_response)
}
