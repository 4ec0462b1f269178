//! Registering, and signing in with a password.

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{Caller, password},
    config::Registration,
    limits::{Rate, network_of},
    model::{
        UserId,
        errors::{forbidden, invalid},
        names,
    },
    policy::{Action, Level, Mode},
    storage::{CredentialChanges, Event, TicketKind, User, invalid_ticket},
};

impl Accounts {
    pub(crate) fn get_sign_in_options(
        &self,
        _: &Caller,
        _: api::GetSignInOptionsRequest,
    ) -> Result<api::SignInOptions> {
        let config = &self.config.passwords;
        Ok(api::SignInOptions {
            registration: if config.registration == Registration::Open { "open" } else { "closed" }
                .into(),
            oidc: self.provider.is_some(),
            terms_url: config.terms_url.clone(),
            privacy_url: config.privacy_url.clone(),
        })
    }

    /// Limits sign-ins by address. Call it before any costly work for a caller who is still unknown.
    pub(super) fn count_sign_in(&self, caller: &Caller) -> Result<()> {
        if self.config.mode() == Mode::Open {
            return Err(forbidden(
                "nobody signs in to a daemon in open mode",
                "go on without; everyone may read and write",
            ));
        }
        self.limits.spend(Rate::AddressSignIns, &network_of(caller.source.peer.ip()), 1)
    }

    pub(crate) fn register(
        &self,
        caller: &Caller,
        asked: api::RegisterRequest,
    ) -> Result<api::Session> {
        self.count_sign_in(caller)?;
        let config = &self.config.passwords;
        if asked.invitation.is_empty() && config.registration == Registration::Closed {
            return Err(forbidden(
                "registration is closed",
                "ask an administrator for an invitation",
            ));
        }
        if let Some(terms) = &config.terms_url
            && !asked.accept_tos
        {
            return Err(invalid(
                "the terms have not been accepted",
                format!("read {terms}, and accept them"),
            ));
        }
        let accepted =
            config.terms_url.as_ref().map_or(String::new(), |terms| format!("accepted {terms}"));
        if !asked.invitation.is_empty() {
            return self.accept_invitation(caller, &asked, &accepted);
        }
        names::check_username(&asked.username)?;
        let user = User {
            email: names::email(&asked.email)?,
            password: Some(password::hash(&asked.password)?),
            self_registered: true,
            ..User::new(UserId::fresh()?, &asked.username)
        };
        self.records.create_user(
            &user,
            &CredentialChanges::default(),
            &caller.event_as("user.registered", &user).with(accepted),
        )?;
        self.browser_session(&user, None)
    }

    /// The name of the account that an invitation is for.
    pub(crate) fn invited_name(&self, invitation: &str) -> Result<String> {
        self.invited_user(&names::hash_of(invitation)).map(|user| user.name)
    }

    fn invited_user(&self, hash: &str) -> Result<User> {
        let id =
            self.records.ticket(TicketKind::Invitation, hash)?.and_then(|ticket| ticket.user_id);
        self.identities.enabled_user(&id.ok_or_else(invalid_ticket)?)?.ok_or_else(invalid_ticket)
    }

    fn accept_invitation(
        &self,
        caller: &Caller,
        asked: &api::RegisterRequest,
        details: &str,
    ) -> Result<api::Session> {
        let hash = names::hash_of(&asked.invitation);
        let user = self.invited_user(&hash)?;
        let credentials = CredentialChanges { spent_invitation: Some(hash), ..Default::default() };
        self.set_password(
            &user,
            &asked.password,
            &credentials,
            &caller.event_as("user.invitation_accepted", &user).with(details),
        )
    }

    /// Whoever knew the old password is signed out.
    fn set_password(
        &self,
        user: &User,
        password: &str,
        credentials: &CredentialChanges,
        event: &Event,
    ) -> Result<api::Session> {
        let hash = password::hash(password)?;
        let edit = |user: &mut User| {
            if user.password.is_some() {
                user.epoch += 1;
            }
            user.password = Some(hash.clone());
            Ok(())
        };
        let user = self.records.edit_user(&user.id, &edit, credentials, event)?;
        self.events.access_changed();
        self.browser_session(&user, None)
    }

    pub(crate) fn login(&self, caller: &Caller, asked: api::LoginRequest) -> Result<api::Session> {
        let name = if asked.email.is_empty() { &asked.username } else { &asked.email };
        let user = self.check_password(caller, name.trim(), &asked.password)?;
        self.records.log(&caller.event_as("auth.signed_in", &user).with("password"))?;
        self.browser_session(&user, None)
    }

    pub(crate) fn change_password(
        &self,
        caller: &Caller,
        asked: api::ChangePasswordRequest,
    ) -> Result<api::Session> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let user =
            self.check_password(caller, &person.name, &asked.password).map_err(
                |error| match error.code() {
                    Code::Unauthenticated => invalid("the present password is wrong", error.hint()),
                    _ => error,
                },
            )?;
        self.set_password(
            &user,
            &asked.new_password,
            &CredentialChanges::default(),
            &caller.event_about("user.password_changed", &user),
        )
    }

    /// Failures count for a name and an address together, so that nobody can lock another out.
    fn check_password(&self, caller: &Caller, name: &str, password: &str) -> Result<User> {
        self.count_sign_in(caller)?;
        let attempts =
            format!("{} {:.254}", network_of(caller.source.peer.ip()), name.to_lowercase());
        // Count the attempt as a failure up front. A success resets the count.
        self.limits.spend(Rate::PasswordFailures, &attempts, 1)?;
        let user = self.records.user_called(name)?;
        let matches =
            password::matches(user.as_ref().and_then(|user| user.password.as_deref()), password)?;
        match user {
            Some(user) if matches && !user.disabled => {
                self.limits.reset(Rate::PasswordFailures, &attempts);
                Ok(user)
            }
            // An unknown name is not recorded: it may be a password typed into the wrong field.
            user => {
                let event = match user {
                    Some(user) => caller.event_about("auth.failed", &user),
                    None => caller.event("auth.failed", ""),
                };
                self.records.log(&event)?;
                Err(Error::new(
                    Code::Unauthenticated,
                    "the name or the password is wrong",
                    "try again, or ask an administrator for a new invitation",
                ))
            }
        }
    }
}
