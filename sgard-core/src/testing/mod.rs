//! What the other crates' tests and the fuzz targets need from inside the library. It is built only
//! with the feature `testing`, and is no part of the API that stays compatible.
#![allow(clippy::unwrap_used, reason = "a check fails by panicking")]

mod decoders;
mod history;
mod memory_backend;
mod remote_contract;
mod store_contract;
#[cfg(test)]
mod tests;

pub use self::{
    decoders::{
        decode_bases, decode_changeset, decode_git_object, decode_go_template, decode_revision,
    },
    memory_backend::MemoryBackend,
    remote_contract::{Connect, check_remote},
    store_contract::check_store,
};
