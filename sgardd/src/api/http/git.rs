//! Git's smart HTTP protocol at /OWNER/REPO[.git], for cloning and pulling.

use std::io::Read;

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use sgard_core::Result;

use super::{raw::streamed, visit::Visit};
use crate::{
    api::{failures::failure, request::header_text},
    budget,
    budget::Claim,
    model::{
        Trace,
        errors::{forbidden, invalid},
    },
};

const REQUEST_BYTES: u64 = 8 << 20;

/// No slug has a dot, so an address with .git is never a repository's pages. Without it, only what
/// git itself sends tells it from a document's.
pub(super) fn is_for_git(visit: &Visit) -> bool {
    let content_type = header_text(&visit.headers, header::CONTENT_TYPE).unwrap_or_default();
    visit.field("slug").ends_with(".git")
        || visit.field("path") == "info/refs" && visit.field("service").starts_with("git-")
        || content_type.starts_with("application/x-git-")
}

pub(super) fn serve(visit: &Visit) -> Response {
    answer(visit).unwrap_or_else(|error| {
        // Git shows plain text to its user, and asks for a password only if it is asked for Basic.
        let request = Trace::current_id().map_or(String::new(), |id| format!("request {id}\n"));
        let mut response = failure(&error, format!("{error}\n{}\n{request}", error.hint()));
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
            let answer = hub.git.git_fetch(caller, name, || unpacked_request(visit))?;
            Ok((
                content_type("result"),
                streamed(visit, Claim::for_download()?, |sink| answer.write(sink)),
            )
                .into_response())
        }
        _ => Err(forbidden(
            "git can only clone and pull from here",
            "change files with `sg sync` or `sg propose`",
        )),
    }
}

fn unpacked_request(visit: &Visit) -> Result<Vec<u8>> {
    if header_text(&visit.headers, header::CONTENT_ENCODING) != Some("gzip") {
        return Ok(visit.body.to_vec());
    }
    // Deflate packs at most about a thousand bytes into one.
    budget::reserve(3 * REQUEST_BYTES.min(1000 * visit.body.len() as u64))?;
    let mut request = Vec::new();
    let unpacked =
        flate2::read::GzDecoder::new(&visit.body[..]).take(REQUEST_BYTES).read_to_end(&mut request);
    unpacked.map_err(|_| invalid("the request is not gzip", "use `git clone` or `git pull`"))?;
    Ok(request)
}
