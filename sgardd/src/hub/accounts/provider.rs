//! Gives an account and a session to whoever the OIDC provider vouches for.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{
        Caller,
        oidc::{Attempt, Provider, ProviderIdentity, log_providers_error, refused},
        token,
    },
    hub::documents::Links,
    model::{UserId, errors::not_found, names},
    policy::Mode,
    storage::{CredentialChanges, User},
};

impl Accounts {
    /// Where to send the browser, and the sealed attempt that it must bring back.
    pub(crate) fn begin_provider_login(
        &self,
        caller: &Caller,
        next: &str,
    ) -> Result<(String, String)> {
        self.count_sign_in(caller)?;
        let (url, attempt) = self.provider()?.begin(caller.url("/api/v1/auth/callback"), next)?;
        Ok((url, token::seal(&self.token_keys.refresh_key()?, &attempt)?))
    }

    /// The session, and the page that the browser was on its way to.
    pub(crate) fn finish_provider_login(
        &self,
        caller: &Caller,
        sealed: &str,
        state: &str,
        code: &str,
        [error, description]: [&str; 2],
    ) -> Result<(api::Session, String)> {
        self.count_sign_in(caller)?;
        let attempt = token::open::<Attempt>(&self.token_keys.refresh_key()?, sealed);
        let attempt = attempt
            .filter(|attempt| attempt.state == state && attempt.exp > names::now().seconds());
        let attempt =
            attempt.ok_or_else(|| refused("it was not begun in this browser, or too long ago"))?;
        if code.is_empty() {
            log_providers_error(error, description);
            return Err(refused("the provider did not let you in"));
        }
        let user = self.account_for(caller, self.provider()?.finish(&attempt, code)?)?;
        // The provider may have changed the user's groups or tenant.
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::MadeBy(&user.id));
        Ok((self.browser_session(&user, None)?, attempt.next))
    }

    fn provider(&self) -> Result<&Provider> {
        self.provider
            .as_ref()
            .ok_or_else(|| not_found("sign-in provider", "oidc", "use a password or an SSH key"))
    }

    /// An account is found by issuer and subject alone: a name or an address could be anyone's.
    fn account_for(&self, caller: &Caller, vouched: ProviderIdentity) -> Result<User> {
        if self.config.mode() == Mode::Tenants && vouched.tenant.is_none() {
            return Err(refused("the provider names no tenant for you"));
        }
        let credentials = CredentialChanges {
            provider_groups: vouched.groups,
            is_from_provider: true,
            ..Default::default()
        };
        let how =
            if credentials.provider_groups.is_some() { "oidc" } else { "oidc, without groups" };
        if let Some(known) = self.records.user_of_provider(&vouched.issuer, &vouched.subject)? {
            if known.deleted_at.is_some() {
                return Err(refused("the account has been deleted"));
            }
            let follow = |user: &mut User| {
                user.tenant = vouched.tenant.clone().or(user.tenant.take());
                if user.disabled { Err(refused("the account is disabled")) } else { Ok(()) }
            };
            return self.records.edit_user(
                &known.id,
                &follow,
                &credentials,
                &caller.event_as("auth.signed_in", &known).with(how),
            );
        }
        let email_is_free = match &vouched.email {
            Some(email) => self.records.user_called(email)?.is_none(),
            None => true,
        };
        let user = User {
            email: vouched.email.filter(|_| email_is_free),
            tenant: vouched.tenant,
            issuer: Some(vouched.issuer),
            subject: Some(vouched.subject),
            ..User::new(UserId::fresh()?, &self.free_name(&vouched.nickname)?)
        };
        let event = caller.event_as("user.registered", &user).with(how);
        self.records.create_user(&user, &credentials, &event)?;
        Ok(user)
    }

    fn free_name(&self, nickname: &str) -> Result<String> {
        let wish = names::slug_of(&format!("{nickname:.40}"));
        if names::check_username(&wish).is_ok() && !self.records.is_name_taken(&wish)? {
            return Ok(wish);
        }
        Ok(names::slug_of(&format!("{wish}-{}", hex::encode(names::random::<3>()?))))
    }
}
