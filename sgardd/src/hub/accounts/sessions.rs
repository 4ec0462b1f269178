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
    storage::{CredentialChanges, User},
};

const POPUP_RENEWAL_SECONDS: i64 = 86_400;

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

    pub(crate) fn refresh(&self, _: &Caller, asked: api::RefreshRequest) -> Result<api::Session> {
        let over = || {
            Error::new(
                Code::SessionExpired,
                "the session has run out or was ended",
                "sign in again",
            )
        };
        let claims = token::open::<Claims>(&self.token_keys.refresh_key()?, &asked.refresh_token);
        let claims = claims
            .filter(|claims| claims.typ == Kind::Refresh && !claims.has_expired())
            .ok_or_else(over)?;
        let user = self.identities.user_in_session(&claims)?.ok_or_else(over)?;
        self.browser_session(&user, Some(claims.session()))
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
            // The revocation is kept a little longer than any token of the session can last.
            Some(session) => self.records.revoke_session(
                session,
                names::after(SESSION_SECONDS + 60),
                &caller.event("auth.signed_out", &person.name),
            )?,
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
