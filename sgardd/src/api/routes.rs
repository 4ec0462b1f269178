//! Sends each request to gRPC or to HTTP, which share one port, and gives it its trace and its claim
//! on the memory budget.

use std::{sync::Arc, time::Instant};

use axum::{Router, extract::Request, response::Response};
use sgard_core::Result;

use super::{
    grpc, http,
    request::{header_text, is_grpc, request_origin},
};
use crate::{
    auth::{Peer, Presented},
    budget::Claim,
    hub::Hub,
    metrics::METRICS,
    model::Trace,
};

const REQUEST_ID: &str = "x-request-id";

pub(crate) async fn routes(hub: Arc<Hub>) -> Result<Router> {
    let grpc = grpc::routes(hub.clone()).await?;
    let http = http::routes(hub.clone());
    let grpc = grpc.fallback(async || {
        tonic::Status::unimplemented("there is no such call").into_http::<axum::body::Body>()
    });
    Ok(Router::new().fallback(move |axum::Extension(peer), request: Request| {
        // A repository's pages take any path, so the kind of request decides, and not its path.
        let (door, router) =
            if is_grpc(request.headers()) { ("grpc", grpc) } else { ("http", http) };
        let trace = begin_trace(&hub, peer, &request);
        let answer = answer(door, router, trace.facts().request_id, request);
        Trace::around(Some(trace), Claim::new().around(answer))
    }))
}

fn begin_trace(hub: &Hub, peer: Peer, request: &Request) -> Trace {
    let headers = request.headers();
    let source = request_origin(&hub.config, peer, request.uri(), headers, Presented::Nothing);
    let given_id = header_text(headers, REQUEST_ID).filter(|_| hub.config.trusts(peer.remote.ip()));
    // The door adds the route, once it has found one.
    Trace::begin(source.peer.ip(), format!("{:.16}", request.method().as_str()), given_id)
}

async fn answer(door: &'static str, router: Router, id: String, request: Request) -> Response {
    let since = Instant::now();
    let Ok(mut response) = tower::ServiceExt::oneshot(router, request).await;
    METRICS.answered(door, since);
    tracing::debug!(status = response.status().as_u16(), "answered");
    if let Ok(id) = id.parse() {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}
