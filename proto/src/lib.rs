//! sgard's gRPC protocol: the generated messages and services, their conversions to the types of
//! `sgard-core`, and what both ends must agree on for errors and for signing in.

mod call;
mod convert;
mod go_compat;
mod json_bytes;
mod json_text;
mod sign_in;
mod status;

pub use self::{
    call::{Call, EncodedMessages, Listing},
    convert::{optional_revision, revision_bytes},
    sign_in::{Challenge, DaemonName, GREETING_HEADER, TOKEN_HEADER},
    status::{challenge_in, from_status, to_status, with_challenge},
};

/// The code generated from `sgard/v1/*.proto`, where the fields are described.
#[allow(missing_docs, clippy::all)]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/sgard.v1.rs"));
}

/// The messages generated from `sgard/hub/v1/*.proto`, which gRPC, REST and `--json` share. They
/// gain fields over time, so build them with `..Default::default()`.
#[allow(missing_docs, clippy::all)]
pub mod hub {
    include!(concat!(env!("OUT_DIR"), "/sgard.hub.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/calls.rs"));
}

/// The encoded descriptors of the services, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The most ids that one message lists, which keeps it under gRPC's usual 4 MiB.
pub const IDS_PER_MESSAGE: usize = 100_000;

/// The HTTP/2 window that both ends offer. Half of it is in flight at worst, which carries
/// 160 MB/s over a 50 ms round trip.
pub const WINDOW_BYTES: u32 = 16 << 20;
