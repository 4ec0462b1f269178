//! Browser sessions: their start, their renewal and their end.

use sgard_core::{Code, Error, Result, Timestamp};
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{
        Caller, Presented,
        token::{self, Claims, Kind, SESSION_SECONDS},
    },
    hub::access::not_signed_in,
    model::{errors::forbidden, names},
    policy::{Action, Level},
    storage::{CredentialChanges, Event, User},
};

const POPUP_RENEWAL_SECONDS: i64 = 86_400;
const SAME_MOMENT_SECONDS: i64 = 10;

impl Accounts {
    pub(super) fn session_token(
        &self,
        kind: Kind,
        user: &User,
        session: Option<&str>,
    ) -> Result<api::Session> {
        self.sealed(&Claims::new(kind, user, session)?, user)
    }

    fn sealed(&self, claims: &Claims, user: &User) -> Result<api::Session> {
        Ok(api::Session {
            token: token::seal(&self.token_keys.token_key()?, claims)?,
            expires_at: Some(Timestamp::from_unix(claims.exp, 0)?.to_string()),
            user: Some(self.describe_user(user)?),
            refresh_token: None,
        })
    }

    /// A pair of tokens, for a new session or for one that goes on.
    pub(super) fn browser_session(
        &self,
        user: &User,
        session: Option<&str>,
    ) -> Result<api::Session> {
        let refresh = Claims::new(Kind::Refresh, user, session)?;
        let refresh_token = Some(token::seal(&self.token_keys.refresh_key()?, &refresh)?);
        Ok(api::Session {
            refresh_token,
            ..self.session_token(Kind::Access, user, Some(refresh.session()))?
        })
    }

    /// A refresh token works once. A second use means that two parties have it, and ends its session.
    pub(crate) fn refresh(
        &self,
        caller: &Caller,
        asked: api::RefreshRequest,
    ) -> Result<api::Session> {
        self.trade_in(caller, &asked.refresh_token, None)
    }

    /// The same for a page. Several tabs or images may ask at one moment with the same cookie, so
    /// those that come just after the first get an access token, but no refresh token of their own.
    pub(crate) fn refresh_for_page(
        &self,
        caller: &Caller,
        refresh_token: &str,
    ) -> Result<api::Session> {
        self.trade_in(caller, refresh_token, Some(names::after(-SAME_MOMENT_SECONDS)))
    }

    fn trade_in(
        &self,
        caller: &Caller,
        refresh_token: &str,
        shared_since: Option<Timestamp>,
    ) -> Result<api::Session> {
        let over = |why| Error::new(Code::SessionExpired, why, "sign in again");
        let ended = || over("the session has run out or was ended");
        let claims = token::open::<Claims>(&self.token_keys.refresh_key()?, refresh_token);
        let claims = claims
            .filter(|claims| claims.typ == Kind::Refresh && !claims.has_expired())
            .ok_or_else(ended)?;
        let user = self.identities.user_in_session(&claims)?.ok_or_else(ended)?;
        let session = claims.session();
        match self.records.spend_refresh_token(&claims.jti, names::after(-SESSION_SECONDS))? {
            None => self.browser_session(&user, Some(session)),
            Some(spent_at) if shared_since.is_some_and(|since| spent_at >= since) => {
                self.session_token(Kind::Access, &user, Some(session))
            }
            Some(spent_at) => {
                tracing::warn!(
                    user = user.name,
                    "a refresh token was used twice, so its session is ended"
                );
                let details = format!("session {session:.8}, first used at {spent_at}");
                self.end_session(
                    session,
                    &caller.event_about("auth.refresh_token_reused", &user).with(details),
                )?;
                self.events.access_changed();
                Err(over("the refresh token had been used already, so the session was ended"))
            }
        }
    }

    /// The revocation is kept a little longer than any token of the session can last.
    fn end_session(&self, session: &str, event: &Event) -> Result<()> {
        self.records.revoke_session(session, names::after(SESSION_SECONDS + 60), event)
    }

    /// A token for an app at an allowed origin. It is part of the browser's session, and ends with it.
    pub(crate) fn popup_session(&self, caller: &Caller, origin: &str) -> Result<api::Session> {
        if origin != caller.source.site
            && !self.config.allow_origin.iter().any(|allowed| allowed == origin)
        {
            return Err(forbidden(
                format!("apps at \"{origin:.200}\" may not sign people in here"),
                "start sgardd with --allow-origin",
            ));
        }
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let user = self.identities.enabled_user(&person.id)?.ok_or_else(not_signed_in)?;
        let mut claims = Claims::new(Kind::Popup, &user, caller.credential.session.as_deref())?;
        claims.until = Some(names::after(POPUP_RENEWAL_SECONDS).seconds());
        self.records.log(&caller.event("auth.app_signed_in", origin))?;
        self.sealed(&claims, &user)
    }

    pub(crate) fn renew_popup_token(
        &self,
        caller: &Caller,
        _: api::RenewPopupTokenRequest,
    ) -> Result<api::Session> {
        let over = || {
            Error::new(
                Code::SessionExpired,
                "only a popup's token is renewed here, and only for a day",
                "sign in again",
            )
        };
        let Presented::Header(token) = &caller.source.presented else { return Err(over()) };
        let old = token::open::<Claims>(&self.token_keys.token_key()?, token)
            .filter(|old| old.typ == Kind::Popup && old.until > Some(names::now().seconds()))
            .ok_or_else(over)?;
        let user = self.identities.user_in_session(&old)?.ok_or_else(over)?;
        let mut claims = Claims::new(Kind::Popup, &user, Some(old.session()))?;
        claims.until = old.until;
        self.sealed(&claims, &user)
    }

    pub(crate) fn logout(&self, caller: &Caller, asked: api::LogoutRequest) -> Result<api::Done> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        match caller.credential.session.as_ref().filter(|_| !asked.everywhere) {
            Some(session) => {
                self.end_session(session, &caller.event("auth.signed_out", &person.name))?
            }
            None => {
                let end_all = |user: &mut User| {
                    user.epoch += 1;
                    Ok(())
                };
                self.records.edit_user(
                    &person.id,
                    &end_all,
                    &CredentialChanges::default(),
                    &caller.event("auth.signed_out_everywhere", &person.name),
                )?;
            }
        }
        self.events.access_changed();
        Ok(api::Done {})
    }

    pub(crate) fn rotate_signing_key(
        &self,
        caller: &Caller,
        _: api::RotateSigningKeyRequest,
    ) -> Result<api::Done> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        self.records.log(&caller.event("auth.signing_key_rotated", "sgardd"))?;
        self.token_keys.rotate_token_key()?;
        self.events.access_changed();
        Ok(api::Done {})
    }
}
