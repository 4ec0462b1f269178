//! The daemon's plain types: names, paths, ids and errors.

pub(crate) mod errors;
mod live_id;
pub(crate) mod names;
mod paths;
mod recent;

pub(crate) use self::{
    live_id::{LiveId, LiveKind, LiveName},
    names::{HostedId, TokenId, UserId},
    paths::{DocumentPath, in_url},
    recent::Recent,
};
