//! Files as they are, served so that no browser runs them.

use std::sync::Arc;

use axum::{
    body::Body,
    http::{HeaderName, header},
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error, PieceEnd, Result};

use super::visit::Visit;
use crate::{
    api::bodies::PIECE_BYTES,
    budget::{Claim, NEGLIGIBLE},
    hub::Download,
    model::{DocumentPath, Trace, errors::log, in_url},
};

pub(super) const RAW_ROUTE: &str = "/repositories/{owner}/{slug}/raw/{*path}";

/// The media type of an image that a page may show.
pub(super) fn image_type(path: &str) -> Option<&'static str> {
    Some(match path.parse::<DocumentPath>().ok()?.extension().as_str() {
        "png" => "image/png",
        "jpg" | "jpeg" => "image/jpeg",
        "gif" => "image/gif",
        "webp" => "image/webp",
        "avif" => "image/avif",
        "svg" => "image/svg+xml",
        _ => return None,
    })
}

/// The headers that keep a browser from running a file. Only images get their own media type, and
/// an SVG, which can hold scripts, is downloaded instead of shown.
pub(super) fn safe_headers(path: &str, is_text: bool) -> [(HeaderName, String); 3] {
    let kind = image_type(path).unwrap_or(if is_text {
        "text/plain; charset=utf-8"
    } else {
        "application/octet-stream"
    });
    let place = if matches!(kind, "image/svg+xml" | "application/octet-stream") {
        "attachment"
    } else {
        "inline"
    };
    let name = in_url(path.rsplit('/').next().unwrap_or_default());
    [
        (header::CONTENT_TYPE, kind.into()),
        (header::CONTENT_DISPOSITION, format!("{place}; filename*=UTF-8''{name}")),
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; sandbox".into(),
        ),
    ]
}

pub(super) fn file(visit: &Visit) -> Result<Response> {
    let (path, size, mut download) = visit.hub.documents.read_file(
        &visit.caller,
        &visit.repository(),
        visit.field("path"),
        visit.field("revision"),
    )?;
    // Taken before anything is read, so that those who wait hold nothing.
    let place = (size > NEGLIGIBLE).then(Claim::for_download).transpose()?;
    // The first bytes are read before the headers go out, since a NUL among them marks a binary
    // file.
    let first = next_bytes(&mut download)?.unwrap_or_default();
    let headers = safe_headers(path.as_str(), !first.contains(&0));
    let Some(place) = place else {
        let mut whole = first;
        while let Some(bytes) = next_bytes(&mut download)? {
            whole.extend(bytes);
        }
        return Ok((headers, whole).into_response());
    };
    let body = streamed(visit, place, move |sink| {
        sink(first)?;
        while let Some(bytes) = next_bytes(&mut download)? {
            sink(bytes)?;
        }
        Ok(())
    });
    Ok((headers, [(header::CONTENT_LENGTH, size)], body).into_response())
}

fn next_bytes(download: &mut Download) -> Result<Option<Vec<u8>>> {
    let Some(pieces) = download.next().transpose()? else { return Ok(None) };
    if pieces.iter().any(|piece| piece.end == PieceEnd::Absent) {
        return Err(Error::new(
            Code::Damaged,
            "the file does not match its hash",
            "run `sg verify` on the daemon's repository",
        ));
    }
    Ok(Some(pieces.into_iter().flat_map(|piece| piece.data).collect()))
}

/// A body that blocking work writes. A failure, or a reader that stands still, breaks the
/// connection, so that what was cut short never looks whole.
pub(super) fn streamed(
    visit: &Visit,
    place: Arc<Claim>,
    write: impl FnOnce(&mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> + Send + 'static,
) -> Body {
    let (sender, receiver) = tokio::sync::mpsc::channel(3);
    // Room for an error is reserved now, since a stalled reader leaves the channel full.
    let error_slot = sender.clone().try_reserve_owned();
    let stall_timeout = visit.hub.config.stall_timeout();
    let runtime = tokio::runtime::Handle::current();
    let trace = Trace::current();
    let send = move || {
        let _place = place;
        let stalled = |_| {
            Error::new(
                Code::Unreachable,
                "the transfer stood still for too long, or was ended",
                "ask again",
            )
        };
        let written = write(&mut |bytes| {
            // In small pieces, so that little waits for a slow reader.
            bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
                runtime
                    .block_on(sender.send_timeout(Ok(piece.to_vec()), stall_timeout))
                    .map_err(stalled)
            })
        });
        if let Err(error) = written
            && let Ok(slot) = error_slot
        {
            log(&error);
            slot.send(Err(error));
        }
    };
    tokio::task::spawn_blocking(|| Trace::around_blocking(trace, send));
    Body::from_stream(tokio_stream::wrappers::ReceiverStream::new(receiver))
}
