//! Git's smart HTTP protocol at /OWNER/REPO.git, for cloning and pulling.

use std::io::Read;

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use sgard_core::Result;

use super::{raw::streamed, visit::Visit};
use crate::{
    api::{failures::failure, request::header_text},
    model::errors::{forbidden, invalid},
};

const REQUEST_BYTES: u64 = 8 << 20;

pub(super) fn serve(visit: &Visit) -> Response {
    answer(visit).unwrap_or_else(|error| {
        // Git shows plain text to its user, and asks for a password only if it is asked for Basic.
        let mut response = failure(&error, format!("{error}\n{}\n", error.hint()));
        if response.status() == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static("Basic realm=\"sgard: any name, and an API token\""),
            );
        }
        response
    })
}

fn answer(visit: &Visit) -> Result<Response> {
    let Visit { hub, caller, .. } = visit;
    let repository = visit.repository();
    let name = repository.trim_end_matches(".git");
    let content_type =
        |what: &str| [(header::CONTENT_TYPE, format!("application/x-git-upload-pack-{what}"))];
    match (visit.field("path"), visit.field("service")) {
        ("info/refs", "git-upload-pack") => {
            Ok((content_type("advertisement"), hub.git.git_references(caller, name)?)
                .into_response())
        }
        ("git-upload-pack", _) => {
            let mut request = Vec::new();
            if header_text(&visit.headers, header::CONTENT_ENCODING) == Some("gzip") {
                let unpacked = flate2::read::GzDecoder::new(&visit.body[..])
                    .take(REQUEST_BYTES)
                    .read_to_end(&mut request);
                unpacked.map_err(|_| {
                    invalid("the request is not gzip", "use `git clone` or `git pull`")
                })?;
            } else {
                request.extend_from_slice(&visit.body);
            }
            let answer = hub.git.git_fetch(caller, name, &request)?;
            Ok((content_type("result"), streamed(visit, |sink| answer.write(sink))).into_response())
        }
        _ => Err(forbidden(
            "git can only clone and pull from here",
            "change files with `sg sync` or `sg propose`",
        )),
    }
}
