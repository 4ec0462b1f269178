//! The gRPC API: both sync services, the hub's services, health and reflection.

mod garden_sync;
mod large_messages;
mod revision_sync;
mod stream;

use std::{sync::Arc, time::Duration};

use axum::{
    Extension, Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::post,
};
use sgard_core::Result;
use sgard_proto::{
    EncodedMessages, TOKEN_HEADER,
    v1::{garden_sync_server::GardenSyncServer, revision_sync_server::RevisionSyncServer},
};
use tonic::{
    Status,
    codec::CompressionEncoding::Zstd,
    server::{Grpc, NamedService},
    service::Routes,
};
use tonic_health::{ServingStatus, server::HealthReporter};

use self::large_messages::{LARGE_CALLS, LARGE_MESSAGE_BYTES};
use super::{
    bodies::sent_under_claim,
    operations::{OPERATIONS, Operation},
    request::{authorization, request_origin, spawn_blocking},
};
use crate::{
    auth::{Caller, Peer, Presented, Refusal},
    hub::Hub,
    model::{
        Trace,
        errors::{self, internal},
    },
};

const AUTHENTICATE: &str = "/sgard.v1.GardenSync/Authenticate";
const PULL_MANIFEST: &str = "/sgard.v1.GardenSync/PullManifest";
const HEALTH_INTERVAL: Duration = Duration::from_secs(10);
const SIGN_IN_BYTES: usize = 64 << 10;

#[derive(Clone)]
struct GrpcService(Arc<Hub>);

pub(super) async fn routes(hub: Arc<Hub>) -> Result<Router> {
    let service = GrpcService(hub.clone());
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<GardenSyncServer<GrpcService>>().await;
    health.set_serving::<RevisionSyncServer<GrpcService>>().await;
    tokio::spawn(report_health(hub.clone(), health));
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(sgard_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let garden_sync = GardenSyncServer::new(service.clone());
    let mut router = Routes::new(health_service)
        .add_service(reflection().build_v1().map_err(internal)?)
        .add_service(reflection().build_v1alpha().map_err(internal)?)
        .add_service(RevisionSyncServer::new(service).accept_compressed(Zstd).send_compressed(Zstd))
        .add_service(garden_sync.clone())
        .into_axum_router()
        .route_service(AUTHENTICATE, garden_sync.clone().max_decoding_message_size(SIGN_IN_BYTES));
    for (path, _) in LARGE_CALLS {
        router = router.route_service(
            path,
            garden_sync.clone().max_decoding_message_size(LARGE_MESSAGE_BYTES),
        );
    }
    for operation in OPERATIONS.iter() {
        let service = GrpcService(hub.clone());
        router = router.route(
            operation.grpc_path,
            post(move |request| service.serve_operation(operation, request)),
        );
    }
    Ok(router.route_layer(middleware::from_fn_with_state(hub, identify)))
}

/// Identifies the caller before the message is read, so that a stranger cannot make the daemon
/// hold a large one.
async fn identify(
    State(hub): State<Arc<Hub>>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let call = request.uri().path().to_owned();
    Trace::note(|facts| facts.operation = format!("{call:.100}"));
    // Health checks and reflection need no caller.
    if call.starts_with("/sgard.") {
        let own_header = request
            .headers()
            .get(TOKEN_HEADER)
            .map(|token| String::from_utf8_lossy(token.as_bytes()).into_owned());
        let token = own_header.or_else(|| authorization(request.headers()));
        let operation = OPERATIONS.iter().find(|operation| operation.grpc_path == call);
        let signs_in =
            call == AUTHENTICATE || operation.is_some_and(|operation| operation.signs_in);
        let presented = match token {
            Some(token) if !signs_in => Presented::Header(token),
            _ => Presented::Nothing,
        };
        let source = request_origin(&hub.config, peer, request.uri(), request.headers(), presented);
        let admitting = hub.clone();
        let caller = match blocking(move || admitting.identities.admit(&source)).await {
            Ok(caller) => caller,
            Err(status) => return status.into_http(),
        };
        request = match large_messages::admit(&hub, &caller, operation, request).await {
            Ok(request) => request,
            Err(error) => return refused(error).into_http(),
        };
        request.extensions_mut().insert(caller);
        if operation.is_some() || call == PULL_MANIFEST {
            return sent_under_claim(next.run(request).await, hub.config.stall_timeout());
        }
    }
    next.run(request).await
}

/// Has the health service say what /readyz does.
async fn report_health(hub: Arc<Hub>, health: HealthReporter) {
    loop {
        tokio::time::sleep(HEALTH_INTERVAL).await;
        let hub = hub.clone();
        let is_ready =
            spawn_blocking(move || hub.health.readiness().is_ok()).await.unwrap_or(false);
        let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in
            ["", GardenSyncServer::<GrpcService>::NAME, RevisionSyncServer::<GrpcService>::NAME]
        {
            health.set_service_status(service, status).await;
        }
    }
}

/// Takes a request apart into its caller, and its message.
fn unpack<T>(request: tonic::Request<T>) -> Result<(Caller, T), Status> {
    let caller = request
        .extensions()
        .get::<Caller>()
        .cloned()
        .ok_or_else(|| Status::internal("the caller is unknown"))?;
    Ok((caller, request.into_inner()))
}

impl GrpcService {
    /// Serves one of the operations in the table, whose messages pass through still encoded.
    async fn serve_operation(self, operation: &'static Operation, request: Request) -> Response {
        let answer = tower::service_fn(|request: tonic::Request<Vec<u8>>| {
            let service = self.clone();
            async move {
                service
                    .call(request, |hub, caller, asked| {
                        (operation.with_protobuf)(hub, caller, &asked)
                    })
                    .await
                    .map(tonic::Response::new)
            }
        });
        Grpc::new(EncodedMessages)
            .max_decoding_message_size(operation.most_bytes)
            .unary(answer, request)
            .await
            .into_response()
    }

    /// Runs a hub operation for the caller of a request.
    async fn call<T: Send + 'static, R: Send + 'static>(
        &self,
        request: tonic::Request<T>,
        operation: impl FnOnce(&Arc<Hub>, &Caller, T) -> Result<R> + Send + 'static,
    ) -> Result<R, Status> {
        let hub = self.0.clone();
        let (caller, message) = unpack(request)?;
        blocking(move || operation(&hub, &caller, message)).await
    }
}

/// Runs blocking work off the async threads, and turns its failure into a status.
async fn blocking<R: Send + 'static, E: Into<Refusal> + Send + 'static>(
    work: impl FnOnce() -> Result<R, E> + Send + 'static,
) -> Result<R, Status> {
    spawn_blocking(work).await.map_err(|cause| refused(internal(cause)))?.map_err(refused)
}

/// Logs a refusal, and makes its status.
fn refused(refusal: impl Into<Refusal>) -> Status {
    let Refusal { error, challenge } = refusal.into();
    errors::log(&error);
    sgard_proto::with_challenge(Trace::stamp(error), challenge.map(|challenge| *challenge))
}
