//! Talking to an sgard daemon: connecting, signing in, and its calls.

mod account;
mod client;
mod connection;
mod documents;
mod hub;
mod last_key;
mod proxy;
mod routes;
mod saved_tokens;
mod sign_in;
mod socket;
mod tokens;
mod transfer;
mod trust;

pub use self::client::Client;
#[cfg(feature = "testing")]
pub(crate) use self::proxy::status_in;
