//! The daemon's APIs: gRPC, HTTP and WebSocket. They only translate to and from the hub's
//! operations.

mod bodies;
mod failures;
mod grpc;
mod http;
mod operations;
pub(crate) mod request;
mod routes;
mod websocket;

#[cfg(feature = "testing")]
pub(crate) use self::websocket::Frame;
pub(crate) use self::{failures::refuse, routes::routes};
