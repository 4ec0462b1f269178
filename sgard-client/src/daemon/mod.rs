//! Talking to an sgard daemon: connecting, signing in, and its calls.

mod account;
mod client;
mod connection;
mod documents;
mod hub;
mod saved_tokens;
mod sign_in;
mod tokens;
mod transfer;
mod trust;

pub use self::client::Client;
