//! /healthz, /readyz and /metrics.

use std::sync::Arc;

use axum::{
    Extension, Router,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
    routing::get,
};
use sgard_core::Result;

use super::{error_as_json, rest::admit};
use crate::{auth::Arrival, doors::blocking, hub::Hub};

fn or_error(outcome: Result<impl IntoResponse>) -> Response {
    outcome.map_or_else(|error| error_as_json(&error), IntoResponse::into_response)
}

pub(super) fn routes() -> Router<Arc<Hub>> {
    let ready = async |State(hub): State<Arc<Hub>>| {
        or_error(blocking(move || hub.readiness().map(|()| "ready\n")).await)
    };
    let metrics = async |State(hub): State<Arc<Hub>>, Extension(arrival): Extension<Arrival>| {
        let text =
            async { admit(&hub, arrival, false).await.and_then(|caller| hub.metrics(&caller)) };
        or_error(text.await.map(|text| {
            (
                [(
                    header::CONTENT_TYPE,
                    "application/openmetrics-text; version=1.0.0; charset=utf-8",
                )],
                text,
            )
        }))
    };
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}
