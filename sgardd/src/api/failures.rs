//! How a failure is answered over HTTP.

use axum::{
    Json,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error};

use super::request::is_grpc;
use crate::model::{Trace, errors};

/// An error as a gRPC status or as JSON, whichever the caller speaks.
pub(crate) fn refuse(headers: &HeaderMap, error: Error) -> Response {
    if !is_grpc(headers) {
        return error_as_json(&error);
    }
    errors::log(&error);
    sgard_proto::to_status(Trace::stamp(error)).into_http()
}

pub(super) fn error_as_json(error: &Error) -> Response {
    failure(error, Json(serde_json::json!({ "error": Trace::stamp(error.clone()) })))
}

/// Logs a failure, and answers it with `body` under the error's status and headers.
pub(super) fn failure(error: &Error, body: impl IntoResponse) -> Response {
    errors::log(error);
    let mut response = (status_of(error), body).into_response();
    if let Some((_, seconds)) = error.details().find(|(name, _)| *name == "retry_after")
        && let Ok(wait) = seconds.parse()
    {
        response.headers_mut().insert(header::RETRY_AFTER, wait);
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn status_of(error: &Error) -> StatusCode {
    match error.code() {
        Code::Usage | Code::Invalid | Code::UnsafePath => StatusCode::BAD_REQUEST,
        Code::Unauthenticated | Code::Relayed | Code::AccessTokenExpired | Code::SessionExpired => {
            StatusCode::UNAUTHORIZED
        }
        Code::Forbidden | Code::SelfReview | Code::ReviewRequired | Code::QuotaExceeded => {
            StatusCode::FORBIDDEN
        }
        Code::NotFound | Code::NotTracked => StatusCode::NOT_FOUND,
        Code::Purged | Code::Revoked | Code::Expired => StatusCode::GONE,
        Code::ProposalNotOpen | Code::ProposalNotDraft | Code::ProposalNotEditable => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        Code::Unreachable => StatusCode::SERVICE_UNAVAILABLE,
        Code::Io | Code::Internal | Code::Damaged => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::CONFLICT,
    }
}
