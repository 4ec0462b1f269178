//! Sends each request to gRPC or to HTTP, which share one port.

use std::{sync::Arc, time::Instant};

use axum::{Router, extract::Request};
use sgard_core::Result;

use super::{grpc, http, request::is_grpc};
use crate::{hub::Hub, metrics::METRICS};

pub(crate) async fn routes(hub: Arc<Hub>) -> Result<Router> {
    let grpc = grpc::routes(hub.clone()).await?;
    let http = http::routes(hub);
    let grpc = grpc.fallback(async || {
        tonic::Status::unimplemented("there is no such call").into_http::<axum::body::Body>()
    });
    Ok(Router::new().fallback_service(tower::service_fn(move |request: Request| {
        // A repository's pages take any path, so the kind of request decides, and not its path.
        let (name, router) = if is_grpc(request.headers()) {
            ("grpc", grpc.clone())
        } else {
            ("http", http.clone())
        };
        let since = Instant::now();
        async move {
            tower::ServiceExt::oneshot(router, request)
                .await
                .inspect(|_| METRICS.answered(name, since))
        }
    })))
}
