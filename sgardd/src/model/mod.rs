//! The daemon's plain types: names, paths, ids and errors. Also a cache, and TLS settings.

pub(crate) mod errors;
mod live_id;
mod locking;
pub(crate) mod names;
mod paths;
mod recent;
mod tls;

pub(crate) use self::{
    live_id::{LiveId, LiveKind, LiveName},
    locking::locked,
    names::{HostedId, TokenId, UserId},
    paths::{DocumentPath, in_url},
    recent::Recent,
    tls::{client_tls, cryptography, install_cryptography},
};
