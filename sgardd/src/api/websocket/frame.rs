//! The frames of automerge-repo's WebSocket protocol, and the `auth` frames that may come before
//! them.

use axum::extract::ws::Message;
use ciborium::Value;
use sgard_core::{Code, Error, Result};

use crate::{
    auth::Caller,
    hub::{EphemeralMessage, Incoming, Outgoing},
    model::{LiveId, Trace, errors, errors::invalid},
};

const OWN_PEER_ID: &str = "sgardd";
const VERSION: &str = "1";
const LONGEST_NAME: usize = 256;
/// An `auth` or a `join` is small, and comes before anyone is known.
pub(super) const GREETING_BYTES: usize = 16 << 10;

pub(crate) enum Frame {
    Auth(String),
    Join(String),
    Message(Incoming),
    /// A message whose document id cannot be read. It is refused, but the connection goes on.
    BadId(String, Error),
    /// A frame that may be ignored: an optional one, or one that a later version has added.
    Other,
}

/// The fields that the daemon uses, of any frame. The rest is skipped unread.
#[derive(Default, serde::Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Fields {
    r#type: String,
    token: Option<String>,
    sender_id: Option<String>,

    document_id: Option<String>,
    session_id: Option<String>,
    count: Option<u64>,
    data: Option<serde_bytes::ByteBuf>,
}

/// It is read only from a small frame, since each empty item of a list takes 24 bytes.
#[derive(serde::Deserialize)]
#[serde(rename_all = "camelCase")]
struct Versions {
    supported_protocol_versions: Option<Vec<String>>,
}

fn speaks_our_version(join: &[u8]) -> bool {
    let versions = (join.len() <= GREETING_BYTES)
        .then(|| ciborium::from_reader::<Versions, _>(join).ok())
        .flatten();
    versions.is_some_and(|it| {
        it.supported_protocol_versions.is_none_or(|all| all.iter().any(|it| it == VERSION))
    })
}

fn malformed(why: &str) -> Error {
    invalid(
        format!("the frame cannot be read: {why}"),
        "speak version 1 of automerge-repo's protocol",
    )
}

impl Frame {
    /// Text is JSON, and anything else CBOR.
    pub(crate) fn parse(bytes: &[u8], is_text: bool) -> Result<Self> {
        let fields: Option<Fields> = if is_text {
            serde_json::from_slice(bytes).ok()
        } else {
            ciborium::from_reader(bytes).ok()
        };
        let fields = fields
            .filter(|fields| !fields.r#type.is_empty())
            .ok_or_else(|| malformed("it is not a map with a type"))?;
        let name = |name: Option<String>| {
            name.filter(|name| (1..=LONGEST_NAME).contains(&name.len()))
                .ok_or_else(|| malformed("an id is missing or too long"))
        };
        match fields.r#type.as_str() {
            "auth" => Ok(Self::Auth(fields.token.unwrap_or_default())),
            _ if is_text => Err(malformed("only `auth` may be text")),
            "join" if !speaks_our_version(bytes) => Err(malformed("unsupported protocol version")),
            "join" => Ok(Self::Join(name(fields.sender_id)?)),
            kind @ ("sync" | "request" | "ephemeral") => {
                let text = name(fields.document_id)?;
                let data = fields.data.ok_or_else(|| malformed("it has no data"))?.into_vec();
                Ok(match text.parse() {
                    Err(error) => Self::BadId(text, error),
                    Ok(id) if kind != "ephemeral" => {
                        Self::Message(Incoming::Sync { id, data, is_request: kind == "request" })
                    }
                    Ok(id) => Self::Message(Incoming::Ephemeral(EphemeralMessage {
                        id,
                        sender: name(fields.sender_id)?,
                        session: name(fields.session_id)?,
                        count: fields.count.unwrap_or(0),
                        data,
                    })),
                })
            }
            _ => Ok(Self::Other),
        }
    }
}

type Map = Vec<(&'static str, Value)>;

/// Writes frames to one client.
#[derive(Default)]
pub(super) struct Writer {
    /// Empty until it has joined.
    pub(super) peer: String,
    pub(super) storage_id: String,
    /// Whether its `auth` was text, and so is answered in text.
    pub(super) speaks_json: bool,
}

fn map(fields: Map) -> Value {
    Value::Map(fields.into_iter().map(|(name, value)| (name.into(), value)).collect())
}

/// An error's fields. These frames spell two of the codes, and two details, in their own way.
fn describe(error: &Error) -> Map {
    let code = match error.code() {
        Code::Forbidden => "permission_denied",
        Code::Invalid => "invalid_request",
        code => code.name(),
    };
    let mut fields: Map = vec![
        ("error", code.into()),
        ("message", error.message().into()),
        ("hint", error.hint().into()),
    ];
    for (name, value) in error.details() {
        let name = match name {
            "retry_after" => "retryAfter",
            "request_id" => "requestId",
            "quota" => "quota",
            "current" => "current",
            "limit" => "limit",
            _ => continue,
        };
        fields.push((name, value.parse::<u64>().map_or(value.into(), Into::into)));
    }
    fields
}

impl Writer {
    fn binary(&self, kind: &str, sender: &str, fields: Map) -> Message {
        let head: Map = vec![
            ("type", kind.into()),
            ("senderId", sender.into()),
            ("targetId", self.peer.as_str().into()),
        ];
        let mut bytes = Vec::new();
        // Writing to a vector cannot fail.
        let _ = ciborium::into_writer(&map(head.into_iter().chain(fields).collect()), &mut bytes);
        Message::binary(bytes)
    }

    /// The answer to an `auth`, in the encoding that the `auth` came in.
    fn auth_reply(&self, kind: &str, mut fields: Map) -> Message {
        if !self.speaks_json {
            return self.binary(kind, OWN_PEER_ID, fields);
        }
        fields.insert(0, ("type", kind.into()));
        Message::text(serde_json::to_string(&map(fields)).unwrap_or_default())
    }

    pub(super) fn auth_ok(&self, caller: &Caller) -> Message {
        let user = caller.principal.person().map_or(Value::Null, |person| {
            map(vec![
                ("id", person.id.0.as_str().into()),
                ("username", person.name.as_str().into()),
            ])
        });
        self.auth_reply("auth_ok", vec![("user", user)])
    }

    pub(super) fn auth_error(&self, error: &Error) -> Message {
        self.auth_reply("auth_error", describe(error))
    }

    pub(super) fn welcome(&self) -> Message {
        self.binary(
            "peer",
            OWN_PEER_ID,
            vec![
                (
                    "peerMetadata",
                    map(vec![
                        ("storageId", self.storage_id.as_str().into()),
                        ("isEphemeral", false.into()),
                    ]),
                ),
                ("selectedProtocolVersion", VERSION.into()),
            ],
        )
    }

    pub(super) fn error(&self, document: Option<String>, error: &Error) -> Message {
        let mut fields = describe(error);
        if let Some(id) = document {
            fields.insert(0, ("documentId", id.into()));
        }
        self.binary("error", OWN_PEER_ID, fields)
    }

    pub(super) fn outgoing(&self, outgoing: Outgoing) -> Message {
        let about = |id: &LiveId| ("documentId", id.to_string().into());
        match outgoing {
            Outgoing::Sync(id, data) => {
                self.binary("sync", OWN_PEER_ID, vec![about(&id), ("data", Value::Bytes(data))])
            }
            Outgoing::Unavailable(id) => {
                self.binary("doc-unavailable", OWN_PEER_ID, vec![about(&id)])
            }
            Outgoing::Refusal(id, error) => {
                errors::log(&error);
                self.error(Some(id.to_string()), &Trace::stamp(error))
            }
            Outgoing::Ephemeral(it) => self.binary(
                "ephemeral",
                &it.sender,
                vec![
                    about(&it.id),
                    ("sessionId", it.session.as_str().into()),
                    ("count", it.count.into()),
                    ("data", Value::Bytes(it.data.clone())),
                ],
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const JOIN: &str = "b900046474797065646a6f696e6873656e64657249646e706565722d36647469366562326b6c706565724d65746164617461b900026973746f726167654964f76b6973457068656d6572616cf57819737570706f7274656450726f746f636f6c56657273696f6e73816131";

    #[test]
    fn the_stock_clients_join_is_read_and_no_part_of_it_is() {
        let join = hex::decode(JOIN).unwrap();
        assert!(
            matches!(Frame::parse(&join, false), Ok(Frame::Join(peer)) if peer == "peer-6dti6eb2k")
        );
        assert!((0..join.len()).all(|length| Frame::parse(&join[..length], false).is_err()));
        assert!(
            Frame::parse(&[&[0xa1, 0x61, b'x'][..], &[0x81; 100_000]].concat(), false).is_err()
        );
    }
}
