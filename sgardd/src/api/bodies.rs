//! Whole bodies on their way in and out, each under its request's claim on the memory budget.

use std::time::Duration;

use axum::{
    body::{Body, Bytes, HttpBody},
    http::{HeaderMap, header},
    response::Response,
};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use sgard_core::{Code, Error, Result};
use tokio::{
    sync::mpsc,
    time::{Instant, timeout, timeout_at},
};
use tokio_stream::wrappers::ReceiverStream;

use super::request::{blocking, header_text, spawn};
use crate::{
    budget::{self, Claim},
    config::Config,
};

/// A large message is in memory several times over: as it came, parsed, and as it is stored.
const COPIES: u64 = 6;

/// A gRPC message follows a flag and four bytes of length.
pub(super) const GRPC_PREFIX: usize = 5;

pub(super) const PIECE_BYTES: usize = 64 << 10;

fn too_large(most: usize) -> Error {
    Error::new(
        Code::TooLarge,
        format!("the request is cut short, or longer than {most} bytes"),
        "send less at once",
    )
}

/// Reads a body of at most `most` bytes, which must arrive within the stall timeout.
pub(super) async fn read_body(
    config: &Config,
    headers: &HeaderMap,
    body: Body,
    most: usize,
) -> Result<Bytes> {
    let declared =
        header_text(headers, header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    read(config, body, most, |_| declared).await
}

/// The same for the body of a gRPC call that has one message.
pub(super) async fn read_message(config: &Config, body: Body, most: usize) -> Result<Bytes> {
    let declared = |start: &[u8]| {
        let length = u32::from_be_bytes(start.get(1..GRPC_PREFIX)?.try_into().ok()?);
        Some(GRPC_PREFIX + length as usize)
    };
    read(config, body, GRPC_PREFIX + most, declared).await
}

/// `declared` tells the whole length from what has arrived, if it can.
async fn read(
    config: &Config,
    mut body: Body,
    most: usize,
    declared: impl Fn(&[u8]) -> Option<usize>,
) -> Result<Bytes> {
    let reading = async {
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let arrived = frame.map_err(|_| too_large(most))?.into_data().unwrap_or_default();
            let length = bytes.len() + arrived.len();
            // Only what has really come takes a part of the budget, or idle callers could hold it all.
            if length > bytes.capacity() && length <= most {
                let room = (2 * length).min(declared(&bytes).unwrap_or(most).clamp(length, most));
                reserve(room as u64).await?;
                bytes.reserve_exact(room - bytes.len());
            }
            bytes.extend_from_slice(&arrived);
            if declared(&bytes).unwrap_or(0).max(length) > most {
                return Err(too_large(most));
            }
        }
        Ok(bytes)
    };
    let stalled =
        |_| Error::new(Code::Unreachable, "the request stood still for too long", "send it again");
    let bytes = timeout(config.stall_timeout(), reading).await.map_err(stalled)??;
    reserve(bytes.len() as u64 * COPIES).await?;
    Ok(bytes.into())
}

async fn reserve(bytes: u64) -> Result<()> {
    if bytes <= budget::NEGLIGIBLE {
        Ok(())
    } else {
        blocking(move || budget::reserve(bytes)).await
    }
}

/// Keeps as much of the request's claim as its answer takes, until that has gone out. A reader who
/// stands still for `patience`, or falls that far behind a piece a second, is cut off, or a few of them
/// could hold the whole budget.
pub(super) fn sent_under_claim(response: Response, patience: Duration) -> Response {
    let claim = Claim::current_or_new();
    let length = response.body().size_hint().exact();
    if claim.is_empty() || length.is_some_and(|length| length <= PIECE_BYTES as u64) {
        return response;
    }
    let (mut parts, mut body) = response.into_parts();
    if let Some(length) = length {
        parts.headers.insert(header::CONTENT_LENGTH, length.into());
    }
    let (sender, receiver) = mpsc::channel(3);
    // Room for an error is reserved now, since a stalled reader leaves the channel full.
    let error_slot = sender.clone().try_reserve_owned();
    let sending = async move {
        let mut deadline = Instant::now() + patience;
        while let Some(frame) = body.frame().await {
            match frame.ok()?.into_data() {
                Ok(data) => {
                    // Its buffer may be twice its length.
                    claim.lower_to(2 * data.len() as u64);
                    for piece in data.chunks(PIECE_BYTES) {
                        // A copy, since a slice would keep all of it in memory.
                        let frame = Frame::data(Bytes::copy_from_slice(piece));
                        timeout_at(deadline, sender.send(Ok(frame))).await.ok()?.ok()?;
                        deadline =
                            (deadline + Duration::from_secs(1)).min(Instant::now() + patience);
                    }
                }
                Err(trailers) => sender.send_timeout(Ok(trailers), patience).await.ok()?,
            }
        }
        Some(())
    };
    spawn(async move {
        if sending.await.is_none()
            && let Ok(slot) = error_slot
        {
            slot.send(Err("the answer was not read in time"));
        }
    });
    Response::from_parts(parts, Body::new(StreamBody::new(ReceiverStream::new(receiver))))
}
