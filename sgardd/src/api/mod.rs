//! The ways in: gRPC, HTTP and WebSocket. They only translate, to and from the hub's operations.

mod grpc;
mod http;
mod operations;
pub(crate) mod request;
mod websocket;
