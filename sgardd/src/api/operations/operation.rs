//! One operation of the hub, with its types erased so that gRPC and REST each need one handler.

use axum::http::Method;
use prost::Message;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use sgard_core::{Error, Result};
use sgard_proto::Call;

use crate::{
    auth::Caller,
    hub::{Accounts, AuditLog, Documents, Hub, LiveDocuments, Proposals, Repositories},
    model::errors::{internal, invalid},
    policy::Action,
};

const USUAL_BYTES: usize = 256 << 10;
/// The largest proposal, in Base64.
const CONTENT_BYTES: usize = 34 << 20;

type Handler<In, Out> = Box<dyn Fn(&Hub, &Caller, In) -> Result<Out> + Send + Sync>;
type BytesHandler = Box<dyn Fn(&Hub, &Caller, &[u8]) -> Result<Vec<u8>> + Send + Sync>;

/// A part of the hub whose methods can stand in the table.
pub(super) trait Part {
    fn of(hub: &Hub) -> &Self;
}

macro_rules! parts {
    ($($part:ty = $field:ident,)*) => {$(
        impl Part for $part {
            fn of(hub: &Hub) -> &Self {
                &hub.$field
            }
        }
    )*};
}

parts! {
    Accounts = accounts,
    AuditLog = audit,
    Documents = documents,
    LiveDocuments = live,
    Proposals = proposals,
    Repositories = repositories,
}

pub(crate) struct Operation {
    pub(crate) grpc_path: &'static str,
    /// Beneath /api/v1. `{owner}/{slug}` fills the field `repository`, and any other name its own.
    pub(crate) routes: Vec<(Method, String)>,
    pub(crate) with_protobuf: BytesHandler,
    pub(crate) with_json: Handler<Value, Value>,
    pub(crate) most_bytes: usize,
    /// For one that brings content: the right that is checked before so large a body is read.
    pub(crate) content_needs: Option<Action>,
    /// Whether it brings its own proof, as a sign-in or a share link does. Any other credential is
    /// ignored, since it may be stale.
    pub(crate) signs_in: bool,
    pub(crate) cookies: Cookies,
    /// Whether REST answers a POST with 201.
    pub(crate) creates: bool,
}

/// What an operation does to a browser's session.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cookies {
    Keep,
    Set,
    Renew,
    Clear,
}

impl Operation {
    /// `routes` is one or more of `METHOD /path`, with commas between them. `R` stands for a
    /// repository's own route.
    pub(super) fn new<P: Part + 'static, C>(
        run: fn(&P, &Caller, C) -> Result<C::Reply>,
        routes: &str,
    ) -> Self
    where
        C: Call<Reply: Serialize> + DeserializeOwned + 'static,
    {
        let route = |text: &str| {
            let (method, path) = text.split_once(' ')?;
            let path = path
                .strip_prefix('R')
                .map_or(path.into(), |rest| format!("/repositories/{{owner}}/{{slug}}{rest}"));
            Some((method.parse().ok()?, path))
        };
        Self {
            grpc_path: C::PATH,
            routes: routes.split(", ").filter_map(route).collect(),
            with_protobuf: Box::new(move |hub, caller, bytes| {
                let asked = C::decode(bytes).map_err(unreadable)?;
                run(P::of(hub), caller, asked).map(|reply| reply.encode_to_vec())
            }),
            with_json: Box::new(move |hub, caller, fields| {
                let asked = from_json(fields)?;
                serde_json::to_value(run(P::of(hub), caller, asked)?).map_err(internal)
            }),
            most_bytes: USUAL_BYTES,
            content_needs: None,
            signs_in: false,
            cookies: Cookies::Keep,
            creates: false,
        }
    }

    pub(super) fn signing_in(self) -> Self {
        Self { signs_in: true, ..self }
    }

    pub(super) fn creating(self) -> Self {
        Self { creates: true, ..self }
    }

    pub(super) fn with_content(self, needs: Action) -> Self {
        Self { most_bytes: CONTENT_BYTES, content_needs: Some(needs), ..self }
    }

    pub(super) fn with(self, cookies: Cookies) -> Self {
        Self { cookies, ..self }
    }
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    invalid(
        format!("the request cannot be read: {:.200}", cause.to_string()),
        "/api/v1/openapi.json describes it",
    )
}

pub(crate) fn from_json<T: DeserializeOwned>(fields: Value) -> Result<T> {
    serde_json::from_value(fields).map_err(unreadable)
}
