//! The daemon's plain types: names, paths, ids and errors. Also a cache, TLS settings, and
//! the trace of a request.

pub(crate) mod errors;
mod live_id;
mod locking;
mod lru_cache;
pub(crate) mod names;
mod paths;
mod tls;
mod trace;

pub(crate) use self::{
    live_id::{LiveId, LiveKind, LiveName},
    locking::locked,
    lru_cache::LruCache,
    names::{HostedId, TokenId, UserId},
    paths::{DocumentPath, in_url},
    tls::{cryptography, install_cryptography},
    trace::Trace,
};
