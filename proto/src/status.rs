//! Carries sgard's errors through gRPC, with their code and hint.

use prost::Message;
use prost_types::Any;
use sgard_core::{Code, Error, Result};
use tonic::Status;
use tonic_types::pb;

use crate::{Challenge, v1};

const ERROR_INFO: &str = "type.googleapis.com/google.rpc.ErrorInfo";
const CHALLENGE: &str = "type.googleapis.com/sgard.v1.ReauthChallenge";

fn grpc_code(code: Code) -> tonic::Code {
    use tonic::Code as Grpc;
    match code {
        Code::Usage | Code::Invalid | Code::UnsafePath => Grpc::InvalidArgument,
        Code::NotFound | Code::NotTracked | Code::Purged => Grpc::NotFound,
        Code::AlreadyExists => Grpc::AlreadyExists,
        Code::Damaged => Grpc::DataLoss,
        Code::TooLarge | Code::QuotaExceeded | Code::RateLimited => Grpc::ResourceExhausted,
        Code::Raced => Grpc::Aborted,
        Code::Unauthenticated | Code::Relayed | Code::AccessTokenExpired | Code::SessionExpired => {
            Grpc::Unauthenticated
        }
        Code::Forbidden | Code::ReviewRequired | Code::SelfReview => Grpc::PermissionDenied,
        Code::Unreachable => Grpc::Unavailable,
        Code::Io | Code::Internal => Grpc::Internal,
        _ => Grpc::FailedPrecondition,
    }
}

/// The status for an error.
pub fn to_status(error: Error) -> Status {
    with_challenge(error, None)
}

/// The status for an error, with what to sign next.
pub fn with_challenge(error: Error, challenge: Option<Challenge>) -> Status {
    // Both are cut short, since they travel in HTTP/2 headers, whose size is limited.
    let message = format!("{:.600}", error.message());
    let hint = format!("{:.400}", error.hint());
    let info = pb::ErrorInfo {
        reason: error.code().name().into(),
        domain: "sgard".into(),
        metadata: error
            .details()
            .map(|(name, value)| (name.into(), value))
            .chain([("hint".into(), hint)])
            .collect(),
    };
    let mut details = Vec::new();
    if let Some(Challenge { nonce, timestamp }) = challenge {
        let challenge = v1::ReauthChallenge { nonce: nonce.to_vec(), timestamp };
        details.push(Any { type_url: CHALLENGE.into(), value: challenge.encode_to_vec() });
    }
    details.push(Any { type_url: ERROR_INFO.into(), value: info.encode_to_vec() });
    let code = grpc_code(error.code());
    let details = pb::Status { code: code.into(), message: message.clone(), details };
    Status::with_details(code, message, details.encode_to_vec().into())
}

fn detail<T: Message + Default>(status: &Status, type_url: &str) -> Option<T> {
    let details = pb::Status::decode(status.details()).ok()?.details;
    T::decode(&details.iter().find(|any| any.type_url == type_url)?.value[..]).ok()
}

/// The challenge that came with a refusal, if one did.
pub fn challenge_in(status: &Status) -> Result<Option<Challenge>> {
    detail::<v1::ReauthChallenge>(status, CHALLENGE)
        .map(|it| Challenge::received(&it.nonce, it.timestamp))
        .transpose()
}

/// The error for a status, whether sgard or the transport made it.
pub fn from_status(status: &Status) -> Error {
    use tonic::Code as Grpc;
    let message = status.message();
    if let Some(info) = detail::<pb::ErrorInfo>(status, ERROR_INFO)
        && let Some(code) = Code::from_name(&info.reason)
    {
        let hint = info.metadata.get("hint").map_or("see the daemon's log", String::as_str);
        let mut error = Error::new(code, message, hint);
        for (name, value) in &info.metadata {
            // In JSON the details stand beside these three, so they must not take their names.
            if !matches!(name.as_str(), "code" | "message" | "hint") {
                error = error.with_detail(name, value);
            }
        }
        return error;
    }
    match status.code() {
        Grpc::Unauthenticated => {
            Error::new(Code::Unauthenticated, message, "check that the daemon knows your SSH key")
        }
        Grpc::PermissionDenied => {
            Error::new(Code::Forbidden, message, "ask the daemon's administrator")
        }
        Grpc::Unimplemented => Error::new(
            Code::Unsupported,
            "it does not serve revisions, so it is the Go program's daemon or no sgard at all",
            "upgrade the daemon first: this sgardd serves the same folder, and Go clients keep working",
        ),
        Grpc::OutOfRange | Grpc::ResourceExhausted => {
            Error::new(Code::TooLarge, message, "send less at once")
        }
        Grpc::Unavailable
        | Grpc::Unknown
        | Grpc::Cancelled
        | Grpc::DeadlineExceeded
        | Grpc::Internal => Error::new(
            Code::Unreachable,
            format!("the connection failed ({message})"),
            "check that sgardd is running there, then run the command again; what arrived is not sent twice",
        ),
        _ => Error::new(Code::Internal, message, "see the daemon's log"),
    }
}
