//! Tokens: JWTs under HS256, which the daemon does not store, and random secrets, of which it
//! stores the hash.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sgard_core::Result;

use crate::{
    model::{
        UserId,
        errors::internal,
        names::{self, random},
    },
    storage::User,
};

pub(crate) const API_PREFIX: &str = "sg_";
pub(crate) const SESSION_SECONDS: i64 = 30 * 86_400;
/// No token of ours is near this long, so a longer one is refused unread.
const LONGEST: usize = 4096;

/// A token works only as the type that it names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Ssh,
    Access,
    Refresh,
    /// A terminal that a browser has let in.
    Terminal,
    /// An app on another site, for live documents only.
    Popup,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Claims {
    /// The fingerprint of the SSH key, or else the user's id.
    pub(crate) sub: String,
    iat: i64,
    pub(crate) exp: i64,
    pub(crate) jti: String,
    pub(crate) typ: Kind,
    /// The daemon as an SSH client saw it, so that the client sends the token nowhere else.
    #[serde(default)]
    pub(crate) daemon: String,
    /// The session, which outlasts a refresh.
    sid: Option<String>,
    /// Absent from the tokens of a daemon that had only its first administrator.
    uid: Option<String>,
    #[serde(default)]
    pub(crate) epoch: u64,
    /// The record of the SSH key, unless it is in authorized_keys.
    pub(crate) key: Option<String>,
    /// For a popup's token, the time after which it cannot be renewed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<i64>,
}

impl Claims {
    pub(crate) fn new(typ: Kind, user: &User, session: Option<&str>) -> Result<Self> {
        let iat = names::now().seconds();
        let jti = hex::encode(random::<16>()?);
        let life = match typ {
            Kind::Access => 15 * 60,
            Kind::Popup => 3600,
            Kind::Ssh | Kind::Refresh | Kind::Terminal => SESSION_SECONDS,
        };
        let uid = user.id.to_string();
        let sid = session.map(Into::into);
        Ok(Self {
            sub: uid.clone(),
            iat,
            exp: iat + life,
            jti,
            typ,
            daemon: String::new(),
            sid,
            uid: Some(uid),
            epoch: user.epoch,
            key: None,
            until: None,
        })
    }

    pub(crate) fn user(&self) -> UserId {
        self.uid.clone().map_or_else(UserId::first, UserId)
    }

    pub(crate) fn session(&self) -> &str {
        self.sid.as_ref().unwrap_or(&self.jti)
    }

    pub(crate) fn has_expired(&self) -> bool {
        self.exp <= names::now().seconds()
    }
}

pub(crate) fn seal(key: &[u8], claims: &impl Serialize) -> Result<String> {
    let key = EncodingKey::from_secret(key).map_err(internal)?;
    jsonwebtoken::encode(&Header::new(Algorithm::HS256), claims, &key).map_err(internal)
}

/// The claims of a token that was signed with this key, whether or not it has expired.
pub(crate) fn open<T: DeserializeOwned>(key: &[u8], token: &str) -> Option<T> {
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    if token.len() > LONGEST {
        return None;
    }
    let key = DecodingKey::from_secret(key).ok()?;
    Some(jsonwebtoken::decode(token, &key, &validation).ok()?.claims)
}

pub(crate) fn new_secret(prefix: &str) -> Result<String> {
    Ok(format!("{prefix}{}", URL_SAFE_NO_PAD.encode(random::<32>()?)))
}
