//! The gRPC door: both sync services, health and reflection.

mod garden_sync;
mod revision_sync;
mod stream;

use std::sync::Arc;

use axum::{
    Extension, Router,
    extract::{Request, State},
    http::StatusCode,
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error, Result};
use sgard_proto::{
    TOKEN_HEADER,
    v1::{garden_sync_server::GardenSyncServer, revision_sync_server::RevisionSyncServer},
};
use tonic::{Status, codec::CompressionEncoding::Zstd, service::Routes};

use crate::{
    auth::{Caller, Peer, Refusal},
    hub::Hub,
    internal,
};

const AUTHENTICATE: &str = "/sgard.v1.GardenSync/Authenticate";
/// GardenSync sends a whole manifest, or every hash of one, in one message.
const LARGE_CALLS: [&str; 2] =
    ["/sgard.v1.GardenSync/PushManifest", "/sgard.v1.GardenSync/PullBlobs"];
const LARGE_MESSAGE_BYTES: usize = 64 << 20;
const SIGN_IN_BYTES: usize = 64 << 10;

#[derive(Clone)]
struct Door(Arc<Hub>);

pub(crate) async fn routes(hub: Arc<Hub>) -> Result<Router> {
    let door = Door(hub.clone());
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<GardenSyncServer<Door>>().await;
    health.set_serving::<RevisionSyncServer<Door>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(sgard_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let garden_sync = GardenSyncServer::new(door.clone());
    let mut router = Routes::new(health_service)
        .add_service(reflection().build_v1().map_err(internal)?)
        .add_service(reflection().build_v1alpha().map_err(internal)?)
        .add_service(RevisionSyncServer::new(door).accept_compressed(Zstd).send_compressed(Zstd))
        .add_service(garden_sync.clone())
        .into_axum_router()
        .route_service(AUTHENTICATE, garden_sync.clone().max_decoding_message_size(SIGN_IN_BYTES));
    for path in LARGE_CALLS {
        router = router.route_service(
            path,
            garden_sync.clone().max_decoding_message_size(LARGE_MESSAGE_BYTES),
        );
    }
    Ok(router.fallback(unknown).layer(middleware::from_fn_with_state(hub, identify)))
}

fn is_grpc(request: &Request) -> bool {
    request
        .headers()
        .get("content-type")
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

async fn unknown(request: Request) -> Response {
    if is_grpc(&request) {
        return Status::unimplemented("there is no such call").into_http();
    }
    refuse(
        &request,
        StatusCode::NOT_FOUND,
        Error::new(Code::NotFound, "there is no such page", "this is sgardd; reach it with `sg`"),
    )
}

/// An error in the form that the caller speaks.
pub(crate) fn refuse(request: &Request, status: StatusCode, error: Error) -> Response {
    #[derive(serde::Serialize)]
    struct Body {
        error: Error,
    }
    if is_grpc(request) {
        sgard_proto::to_status(error).into_http()
    } else {
        (status, axum::Json(Body { error })).into_response()
    }
}

/// Says who is calling before the message is read, so that a stranger cannot make the daemon
/// hold a large one.
async fn identify(
    State(hub): State<Arc<Hub>>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let call = request.uri().path().to_owned();
    if call.starts_with("/sgard.v1.") && call != AUTHENTICATE {
        let token = request
            .headers()
            .get(TOKEN_HEADER)
            .map(|token| String::from_utf8_lossy(token.as_bytes()).into_owned());
        let is_large = LARGE_CALLS.contains(&call.as_str());
        let caller = blocking(move || {
            let caller = hub.identify(peer, token)?;
            is_large.then(|| hub.admits(&caller)).transpose()?;
            Ok::<_, Refusal>(caller)
        });
        match caller.await {
            Ok(caller) => drop(request.extensions_mut().insert(caller)),
            Err(status) => return status.into_http(),
        }
    }
    tracing::debug!(call, peer = %peer.remote, "call");
    next.run(request).await
}

/// Takes a request apart into what `identify` or the listener attached, and its message.
fn unpack<E: Clone + Send + Sync + 'static, T>(
    request: tonic::Request<T>,
) -> Result<(E, T), Status> {
    let attached = request
        .extensions()
        .get::<E>()
        .cloned()
        .ok_or_else(|| Status::internal("the caller is unknown"))?;
    Ok((attached, request.into_inner()))
}

impl Door {
    /// Runs a hub operation for the caller of a request.
    async fn call<T: Send + 'static, R: Send + 'static>(
        &self,
        request: tonic::Request<T>,
        operation: impl FnOnce(&Arc<Hub>, &Caller, T) -> Result<R> + Send + 'static,
    ) -> Result<R, Status> {
        let (hub, (caller, message)) = (self.0.clone(), unpack(request)?);
        blocking(move || operation(&hub, &caller, message)).await
    }
}

/// Runs work that blocks off the door's threads, and turns its failure into a status.
async fn blocking<R: Send + 'static, E: Into<Refusal> + Send + 'static>(
    work: impl FnOnce() -> Result<R, E> + Send + 'static,
) -> Result<R, Status> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|cause| refused(internal(cause)))?
        .map_err(refused)
}

fn refused(refusal: impl Into<Refusal>) -> Status {
    let Refusal { error, challenge } = refusal.into();
    match error.code() {
        Code::Io | Code::Internal | Code::Damaged => {
            tracing::error!(code = error.code().name(), hint = error.hint(), "{error}")
        }
        code => tracing::info!(code = code.name(), "refused: {error}"),
    }
    sgard_proto::with_challenge(error, challenge)
}
