//! Lets a large message in only from a caller who could use it, and under the memory budget.

use std::sync::Arc;

use axum::extract::Request;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use sgard_core::Result;

use crate::{
    api::{
        bodies::{GRPC_PREFIX, read_message},
        operations::Operation,
        request::blocking,
    },
    auth::Caller,
    budget,
    hub::Hub,
    policy::Action,
};

/// GardenSync sends a whole manifest, or every hash of one, in one message.
pub(super) const LARGE_CALLS: [(&str, Action); 2] = [
    ("/sgard.v1.GardenSync/PushManifest", Action::Write),
    ("/sgard.v1.GardenSync/PullBlobs", Action::Read),
];
pub(super) const LARGE_MESSAGE_BYTES: usize = 64 << 20;

/// The memory that is reckoned for a field, which may take two bytes on the wire, by how deep it is:
/// a hash, a manifest's entry, and a part of an entry.
const FIELD_COSTS: [u64; 3] = [100, 600, 40];

/// Gives the request back, with its message read if that may be large.
pub(super) async fn admit(
    hub: &Arc<Hub>,
    caller: &Caller,
    operation: Option<&Operation>,
    request: Request,
) -> Result<Request> {
    let flat_needs = LARGE_CALLS
        .iter()
        .find(|(path, _)| *path == request.uri().path())
        .map(|(_, action)| *action);
    let most = match operation.filter(|operation| operation.content_needs.is_some()) {
        Some(operation) => operation.most_bytes,
        None if flat_needs.is_some() => LARGE_MESSAGE_BYTES,
        None => return Ok(request),
    };
    let (admitting, caller) = (hub.clone(), caller.clone());
    blocking(move || match flat_needs {
        Some(action) => admitting.transfers.admit_flat(&caller, action),
        // The repository is named only in the message.
        None => admitting.access_control.admits_large_message(&caller),
    })
    .await?;
    let (parts, body) = request.into_parts();
    let bytes = read_message(&hub.config, body, most).await?;
    if let Some(action) = flat_needs {
        let message = bytes.slice(GRPC_PREFIX.min(bytes.len())..);
        let depth = if action == Action::Write { FIELD_COSTS.len() } else { 1 };
        blocking(move || {
            let cost = 3 * message.len() as u64 + cost_of_fields(&message, &FIELD_COSTS[..depth]);
            budget::require_fit("the message", cost).and_then(|()| budget::reserve(cost))
        })
        .await?;
    }
    Ok(Request::from_parts(parts, bytes.into()))
}

/// It stops at what it cannot read, as the decoder will. Text that reads as a message only adds.
fn cost_of_fields(mut message: &[u8], costs: &[u64]) -> u64 {
    let Some((own, deeper)) = costs.split_first() else { return 0 };
    let mut cost = 0;
    while let Ok((tag, kind)) = decode_key(&mut message) {
        cost += own;
        if kind == WireType::LengthDelimited {
            let length = decode_varint(&mut message).unwrap_or(u64::MAX);
            let Some(inner) =
                usize::try_from(length).ok().and_then(|length| message.split_off(..length))
            else {
                break;
            };
            cost += cost_of_fields(inner, deeper);
        } else if skip_field(kind, tag, &mut message, DecodeContext::default()).is_err() {
            break;
        }
    }
    cost
}
