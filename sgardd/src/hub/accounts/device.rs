//! Carries a sign-in from a browser to a terminal, and from a terminal to a browser.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{
        Caller,
        token::{self, Kind},
    },
    limits::Rate,
    model::{UserId, errors::not_found, names},
    policy::{Action, Level},
    storage::{Ticket, TicketKind, User, invalid_ticket},
};

const DEVICE_SECONDS: i64 = 600;
const LINK_SECONDS: i64 = 300;
/// No vowels, so that no code is a word, and nothing that looks like something else.
const LETTERS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";

impl Accounts {
    pub(crate) fn start_device_login(
        &self,
        caller: &Caller,
        asked: api::StartDeviceLoginRequest,
    ) -> Result<api::DeviceLogin> {
        self.count_sign_in(caller)?;
        names::check_line("machine's name", &asked.machine, 100)?;
        let code: String = names::random::<8>()?
            .iter()
            .map(|&byte| char::from(LETTERS[usize::from(byte) % LETTERS.len()]))
            .collect();
        let device_code = token::new_secret("")?;
        let user_code = format!("{}-{}", &code[..4], &code[4..]);
        let expires_at = names::after(DEVICE_SECONDS);
        let note = format!("{} at {}", asked.machine, caller.source.peer.ip());
        self.records.issue_ticket(&Ticket {
            hash: names::hash_of(&device_code),
            kind: TicketKind::Device,
            code: Some(code),
            user_id: None,
            note,
            expires_at,
        })?;
        Ok(api::DeviceLogin {
            device_code,
            url: caller.url(format_args!("/-/device?code={user_code}")),
            user_code,
            expires_at: expires_at.to_string(),
        })
    }

    /// Who is asking with this code, for the person to judge.
    pub(crate) fn device_asking(&self, caller: &Caller, code: &str) -> Result<String> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        // A code is short, so guesses at one are limited like guesses at a password.
        self.limits.spend(Rate::PasswordFailures, &person.id.0, 1)?;
        let wrong = || {
            not_found(
                "terminal waiting with the code",
                format_args!("{code:.9}"),
                "check the code, or run `sg auth login` again",
            )
        };
        self.records
            .ticket(TicketKind::Device, &as_stored(code))?
            .map(|ticket| ticket.note)
            .ok_or_else(wrong)
    }

    pub(crate) fn approve_device_login(
        &self,
        caller: &Caller,
        asked: api::ApproveDeviceLoginRequest,
    ) -> Result<api::Done> {
        let asking = self.device_asking(caller, &asked.user_code)?;
        let (user, epoch) = self.present_epoch(caller)?;
        self.records.approve_device(
            &as_stored(&asked.user_code),
            &user,
            &epoch,
            &caller.event("auth.terminal_approved", asking),
        )?;
        Ok(api::Done {})
    }

    pub(crate) fn finish_device_login(
        &self,
        caller: &Caller,
        asked: api::FinishDeviceLoginRequest,
    ) -> Result<api::Session> {
        let ticket = self
            .records
            .ticket(TicketKind::Device, &names::hash_of(&asked.device_code))?
            .ok_or_else(invalid_ticket)?;
        match ticket.user_id {
            // Nobody has approved it yet, so there is no token to give.
            None => Ok(api::Session::default()),
            Some(_) => self.session_token(Kind::Terminal, &self.redeem(caller, &ticket)?, None),
        }
    }

    pub(crate) fn create_sign_in_link(
        &self,
        caller: &Caller,
        _: api::CreateSignInLinkRequest,
    ) -> Result<api::Link> {
        let (user, note) = self.present_epoch(caller)?;
        let secret = token::new_secret("")?;
        let expires_at = names::after(LINK_SECONDS);
        self.records.issue_ticket(&Ticket {
            hash: names::hash_of(&secret),
            kind: TicketKind::SignInLink,
            code: None,
            user_id: Some(user),
            note,
            expires_at,
        })?;
        Ok(api::Link {
            url: caller.url(format_args!("/-/link/{secret}")),
            expires_at: expires_at.to_string(),
        })
    }

    pub(crate) fn use_sign_in_link(&self, caller: &Caller, secret: &str) -> Result<api::Session> {
        let ticket = self
            .records
            .ticket(TicketKind::SignInLink, &names::hash_of(secret))?
            .ok_or_else(invalid_ticket)?;
        self.browser_session(&self.redeem(caller, &ticket)?, None)
    }

    /// A ticket notes the user's epoch, so that signing out everywhere ends it too.
    fn present_epoch(&self, caller: &Caller) -> Result<(UserId, String)> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let user = self.identities.enabled_user(&person.id)?.ok_or_else(invalid_ticket)?;
        Ok((user.id, user.epoch.to_string()))
    }

    fn redeem(&self, caller: &Caller, ticket: &Ticket) -> Result<User> {
        let user =
            self.identities.enabled_user(ticket.user_id.as_ref().ok_or_else(invalid_ticket)?)?;
        let user =
            user.filter(|user| user.epoch.to_string() == ticket.note).ok_or_else(invalid_ticket)?;
        let event = caller.event_as("auth.signed_in", &user).with(ticket.kind.word());
        self.records.spend_ticket(ticket, &event)?;
        Ok(user)
    }
}

/// A code as it is stored: only its letters, in upper case.
fn as_stored(typed: &str) -> String {
    typed.chars().filter(char::is_ascii_alphabetic).take(16).collect::<String>().to_uppercase()
}
