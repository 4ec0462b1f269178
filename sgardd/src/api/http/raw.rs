//! Files as they are, served so that no browser runs them.

use axum::{
    body::Body,
    http::{HeaderName, header},
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error, PieceEnd, Result};

use super::visit::Visit;
use crate::{
    hub::Download,
    model::{DocumentPath, errors::log, in_url},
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

/// Only images have a type of their own. An SVG can hold scripts, so opening one saves it instead.
pub(super) fn inert(path: &str, is_text: bool) -> [(HeaderName, String); 3] {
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
    [
        (header::CONTENT_TYPE, kind.into()),
        (
            header::CONTENT_DISPOSITION,
            format!(
                "{place}; filename*=UTF-8''{}",
                in_url(path.rsplit('/').next().unwrap_or_default())
            ),
        ),
        (
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; sandbox".into(),
        ),
    ]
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

pub(super) fn file(visit: &Visit) -> Result<Response> {
    let (path, size, mut download) = visit.hub.documents.read_file(
        &visit.caller,
        &visit.repository(),
        visit.field("path"),
        visit.field("revision"),
    )?;
    let first = next_bytes(&mut download)?.unwrap_or_default();
    let headers = inert(path.as_str(), !first.contains(&0));
    let body = streamed(visit, move |sink| {
        [Ok(first)]
            .into_iter()
            .chain(std::iter::from_fn(|| next_bytes(&mut download).transpose()))
            .try_for_each(|bytes| sink(bytes?))
    });
    Ok((headers, [(header::CONTENT_LENGTH, size)], body).into_response())
}

/// A body that blocking work writes. A failure, or a reader that stands still, breaks the
/// connection, so that what was cut short never looks whole.
pub(super) fn streamed(
    visit: &Visit,
    write: impl FnOnce(&mut dyn FnMut(Vec<u8>) -> Result<()>) -> Result<()> + Send + 'static,
) -> Body {
    let (sender, receiver) = tokio::sync::mpsc::channel(3);
    let (last_word, patience, runtime) = (
        sender.clone().try_reserve_owned(),
        visit.hub.config.stall_timeout(),
        tokio::runtime::Handle::current(),
    );
    tokio::task::spawn_blocking(move || {
        let stalled = |_| {
            Error::new(
                Code::Unreachable,
                "the transfer stood still for too long, or was ended",
                "ask again",
            )
        };
        if let (Err(error), Ok(room)) = (
            write(&mut |bytes| {
                runtime.block_on(sender.send_timeout(Ok(bytes), patience)).map_err(stalled)
            }),
            last_word,
        ) {
            log(&error);
            room.send(Err(error));
        }
    });
    Body::from_stream(tokio_stream::wrappers::ReceiverStream::new(receiver))
}
