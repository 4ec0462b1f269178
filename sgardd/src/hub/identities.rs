//! Turns a credential into a caller. Nothing is cached, so whatever is revoked stops at once.

use std::sync::Arc;

use sgard_core::{Code, Error, Result, Timestamp};
use sgard_proto::Challenge;

use super::token_keys::TokenKeys;
use crate::{
    auth::{
        Caller, Credential, Peer, Presented, Refusal, RequestSource,
        authorized_keys::{AuthorizedKey, AuthorizedKeys},
        token::{self, Claims, Kind},
        unauthenticated,
    },
    config::Config,
    limits::{Limits, Rate, network_of},
    model::{HostedId, Trace, UserId, names},
    policy::{Delegation, Limit, Mode, Person, Principal, Scope},
    storage::{ApiToken, Records, User},
};

/// A token's last use is written no more often than this, so that reading stays free of writes.
const USE_GRAIN_SECONDS: i64 = 3600;

/// An SSH key that may sign in.
pub(super) struct KnownKey {
    pub(super) line: AuthorizedKey,
    pub(super) user: UserId,
    /// The id of its record, unless it is in authorized_keys.
    pub(super) record: Option<String>,
}

/// Where a request carried its session token.
#[derive(Clone, Copy, PartialEq)]
enum SentIn {
    Header,
    Cookie,
}

/// Works out who is calling, from the credential that they present.
pub(crate) struct Identities {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) token_keys: Arc<TokenKeys>,
    pub(super) authorized_keys: AuthorizedKeys,
}

impl Identities {
    /// Identifies the caller of a new request, and counts the request against them.
    pub(crate) fn admit(&self, source: &RequestSource) -> Result<Caller, Refusal> {
        let caller = self.identify(source);
        match &caller {
            Ok(caller) if caller.user_id().is_some() => Trace::note(|facts| {
                facts.user = caller.principal.name().into();
                facts.credential = Some(caller.credential.id.clone());
            }),
            _ => {}
        }
        match caller.as_ref().ok().and_then(|caller| caller.principal.person()) {
            Some(person) => self.limits.spend(Rate::UserRequests, &person.id.0, 1)?,
            // Where nobody need sign in, a whole fleet is anonymous.
            None if self.config.mode() < Mode::Authenticated => {
                self.limits.spend(Rate::UserRequests, &network_of(source.peer.ip()), 1)?
            }
            None => self.limits.spend(Rate::AnonymousRequests, &network_of(source.peer.ip()), 1)?,
        }
        caller
    }

    /// Fails if authorized_keys or the key that signs tokens cannot be used.
    pub(crate) fn check_keys(&self) -> Result<()> {
        self.authorized_keys.current()?;
        self.token_keys.token_key().map(drop)
    }

    pub(super) fn count_creation(&self, caller: &Caller) -> Result<()> {
        let who = caller
            .user_id()
            .map_or_else(|| network_of(caller.source.peer.ip()), ToString::to_string);
        self.limits.spend(Rate::UserCreations, &who, 1)
    }

    /// A bad credential is refused, and never treated as an anonymous call.
    pub(super) fn identify(&self, source: &RequestSource) -> Result<Caller, Refusal> {
        let (user, delegation, credential) = match &source.presented {
            _ if self.config.mode() == Mode::Open => return Ok(Caller::anonymous(source)),
            Presented::Nothing => return Ok(Caller::anonymous(source)),
            Presented::Header(secret) if secret.starts_with(token::API_PREFIX) => {
                self.holder_of_api_token(secret)?
            }
            Presented::Header(token) => {
                self.holder_of_session(token, source.peer, SentIn::Header)?
            }
            Presented::Cookie(token) => {
                self.holder_of_session(token, source.peer, SentIn::Cookie)?
            }
        };
        let person = Person { delegation, ..self.person(user)? };
        Ok(Caller { principal: Principal::User(person.into()), credential, source: source.clone() })
    }

    pub(super) fn person(&self, user: User) -> Result<Person> {
        let wait = i64::from(self.config.passwords.account_age_hours) * 3600;
        Ok(Person {
            groups: self.records.groups_of(&user.id)?,
            is_new: user.self_registered && user.created_at > names::after(-wait),
            delegation: None,
            id: user.id,
            name: user.name,
            level: user.level,
            tenant: user.tenant,
        })
    }

    pub(super) fn enabled_user(&self, id: &UserId) -> Result<Option<User>> {
        Ok(self.records.user(id)?.filter(|user| !user.disabled && user.deleted_at.is_none()))
    }

    fn holder_of_api_token(&self, secret: &str) -> Result<(User, Option<Delegation>, Credential)> {
        let token = self.records.api_token(&names::hash_of(secret))?.ok_or_else(invalid_token)?;
        // Noted now, so that the log shows whose token it was if it is refused.
        Trace::note(|facts| facts.credential = Some(token.id.to_string()));
        let user = self.enabled_user(&token.user_id)?.ok_or_else(invalid_token)?;
        if token.expires_at.is_some_and(|at| at <= names::now()) {
            return Err(unauthenticated("the token has expired")
                .with_hint("make another with `sg token create`"));
        }
        if token.last_used_at < Some(names::after(-USE_GRAIN_SECONDS)) {
            // A full disk must not stop a reader.
            let _ = self.records.note_token_use(&token.id);
        }
        let ApiToken { id, scope, limit_id, limit_path, expires_at, .. } = token;
        let limit = match limit_id.as_deref().map(|id| (id, id.strip_prefix("automerge:"))) {
            None => Limit::None,
            Some((_, Some(live))) => Limit::Live(live.parse()?),
            Some((id, None)) => Limit::Repository(HostedId(id.into()), limit_path),
        };
        Ok((
            user,
            Some(Delegation { scope, limit }),
            Credential { kind: None, id: id.0, session: None, expires_at },
        ))
    }

    fn holder_of_session(
        &self,
        token: &str,
        peer: Peer,
        sent_in: SentIn,
    ) -> Result<(User, Option<Delegation>, Credential), Refusal> {
        let in_cookie = sent_in == SentIn::Cookie;
        let needs_refresh = || {
            Error::new(
                Code::AccessTokenExpired,
                "the access token has run out",
                "POST /api/v1/auth/refresh, then ask again",
            )
        };
        // A cookie that does not open is most likely from before the key was rotated.
        let claims: Claims = token::open(&self.token_keys.token_key()?, token)
            .ok_or_else(|| if in_cookie { needs_refresh() } else { invalid_token() })?;
        if claims.typ == Kind::Refresh || in_cookie && claims.typ != Kind::Access {
            return Err(invalid_token().into());
        }
        let user = self.user_in_session(&claims)?.ok_or_else(invalid_token)?;
        if claims.typ == Kind::Ssh {
            // The token lasts only as long as the key that signed in is still this user's.
            let key = self.known_key(&claims.sub, peer)?;
            if !key.is_some_and(|key| key.user == user.id && key.record == claims.key) {
                return Err(invalid_token().into());
            }
        }
        if claims.has_expired() {
            return Err(match claims.typ {
                Kind::Access => needs_refresh().into(),
                Kind::Ssh => Refusal {
                    error: unauthenticated("the token has expired")
                        .with_hint("sign the challenge for a new one"),
                    challenge: Some(Challenge::fresh(names::now().seconds())?.into()),
                },
                _ => Error::new(Code::SessionExpired, "the session has run out", "sign in again")
                    .into(),
            });
        }
        let credential = Credential {
            kind: Some(claims.typ),
            id: if claims.typ == Kind::Ssh {
                claims.sub.clone()
            } else {
                format!("session {:.8}", claims.session())
            },
            session: Some(claims.session().into()),
            expires_at: Timestamp::from_unix(claims.exp, 0).ok(),
        };
        let of_app = Delegation { scope: Scope::Write, limit: Limit::LiveDocuments };
        Ok((user, (claims.typ == Kind::Popup).then_some(of_app), credential))
    }

    /// The user, unless they or this session have been shut out since.
    pub(super) fn user_in_session(&self, claims: &Claims) -> Result<Option<User>> {
        let user = self.enabled_user(&claims.user())?.filter(|user| user.epoch == claims.epoch);
        Ok(if self.records.is_revoked(claims.session())? { None } else { user })
    }

    /// An account's key stays that account's even if it is put into authorized_keys too.
    pub(super) fn known_key(&self, fingerprint: &str, peer: Peer) -> Result<Option<KnownKey>> {
        Ok(match self.records.ssh_key(fingerprint)? {
            Some(key) => Some(KnownKey {
                line: AuthorizedKey::plain(&key.line)?,
                user: key.user_id,
                record: Some(key.id.0),
            }),
            None => self
                .authorized_keys
                .admitting(fingerprint, peer, Timestamp::now())?
                .map(|line| KnownKey { line, user: UserId::first(), record: None }),
        })
    }

    /// The name of whoever did something, who may have been anonymous.
    pub(super) fn name_of(&self, user: Option<&UserId>) -> Result<String> {
        let user = match user {
            Some(id) => self.records.user(id)?,
            None => None,
        };
        Ok(user.map_or("anonymous".into(), |user| user.name))
    }
}

fn invalid_token() -> Error {
    unauthenticated("the token is not valid")
}
