//! The failures that many operations share.

use std::fmt::Display;

use sgard_core::{Code, Error};

use crate::metrics::METRICS;

pub(crate) fn internal(cause: impl Display) -> Error {
    Error::new(Code::Internal, cause.to_string(), "see the daemon's log")
}

pub(crate) fn invalid(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(Code::Invalid, message, hint)
}

/// The same for what does not exist and for what the caller may not know of.
pub(crate) fn not_found(kind: &str, name: impl Display, hint: impl Into<String>) -> Error {
    Error::new(Code::NotFound, format!("there is no {kind} \"{:.200}\"", name.to_string()), hint)
}

pub(crate) fn taken(what: impl Display, hint: impl Into<String>) -> Error {
    Error::new(Code::AlreadyExists, format!("{what} exists already"), hint)
}

pub(crate) fn forbidden(message: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(Code::Forbidden, message, hint)
}

/// Logs a failure on its way out. The daemon's own faults are errors; a refusal is routine.
pub(crate) fn log(error: &Error) {
    METRICS.failed(error.code().name());
    match error.code() {
        Code::Io | Code::Internal | Code::Damaged => {
            tracing::error!(code = error.code().name(), hint = error.hint(), "{error}")
        }
        code @ (Code::Unauthenticated | Code::Unreachable) => {
            tracing::info!(code = code.name(), "refused: {error}")
        }
        // The message may repeat what the caller sent, which could be a secret in the wrong field.
        code => tracing::info!(code = code.name(), "refused"),
    }
}
