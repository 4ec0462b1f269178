//! The tokens that a sign-in earns: JWTs under HS256, which the daemon does not store.

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use sgard_core::Result;
use sgard_proto::Challenge;

use crate::internal;

const LIFETIME_SECONDS: i64 = 30 * 86_400;
const KIND: &str = "ssh";

#[derive(Serialize, Deserialize)]
pub(crate) struct Claims {
    /// The fingerprint of the SSH key.
    pub(crate) sub: String,
    iat: i64,
    pub(crate) exp: i64,
    jti: String,
    /// A token works only as the type that it names.
    typ: String,
    /// The daemon as the client saw it, so that the client sends the token nowhere else.
    daemon: String,
}

pub(crate) fn issue(key: &[u8], fingerprint: &str, daemon: &str, now: i64) -> Result<String> {
    let claims = Claims {
        sub: fingerprint.into(),
        iat: now,
        exp: now + LIFETIME_SECONDS,
        jti: hex::encode(&Challenge::fresh(now)?.nonce[..16]),
        typ: KIND.into(),
        daemon: daemon.into(),
    };
    jsonwebtoken::encode(
        &Header::new(Algorithm::HS256),
        &claims,
        &EncodingKey::from_secret(key).map_err(internal)?,
    )
    .map_err(internal)
}

/// The claims of a token that this daemon signed, whether or not it has expired.
pub(crate) fn open(key: &[u8], token: &str) -> Option<Claims> {
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    let claims: Claims =
        jsonwebtoken::decode(token, &DecodingKey::from_secret(key).ok()?, &validation).ok()?.claims;
    (claims.typ == KIND).then_some(claims)
}
