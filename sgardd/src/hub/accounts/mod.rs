//! Accounts: the ways in, each person's own credentials, and their administration.

mod device;
mod groups;
mod keys;
mod passwords;
mod provider;
mod sessions;
mod tokens;
mod users;

use sgard_core::Result;
use sgard_proto::hub as api;

pub(crate) use self::keys::SignIn;
use super::Hub;
use crate::{
    auth::{Caller, token::Kind},
    limits::Quota,
    model::UserId,
    policy::{Action, Level},
    storage::{User, no_user},
};

impl Hub {
    fn describe_user(&self, user: &User) -> Result<api::User> {
        Ok(api::User {
            id: user.id.to_string(),
            username: user.name.clone(),
            email: user.email.clone(),
            level: user.level.to_string(),
            tenant: user.tenant.clone(),
            groups: self.records().groups_of(&user.id)?,
            disabled: user.disabled,
            created_at: user.created_at.to_string(),
            quotas: Quota::ALL
                .into_iter()
                .filter_map(|quota| Some((quota.to_string(), self.limits.quota(user, quota)?)))
                .collect(),
            invitation_url: None,
        })
    }

    /// The name of whoever did something, who may have been anonymous.
    pub(super) fn name_of(&self, user: Option<&UserId>) -> Result<String> {
        Ok(user
            .map(|id| self.records().user(id))
            .transpose()?
            .flatten()
            .map_or("anonymous".into(), |user| user.name))
    }

    /// By name, or by an e-mail address that someone has vouched for.
    pub(super) fn visible_user(&self, caller: &Caller, name: &str) -> Result<User> {
        let is_meant = |user: &User| {
            (user.name.eq_ignore_ascii_case(name) || !user.self_registered)
                && self.sees_tenant(caller, user.tenant.as_deref())
        };
        self.records().user_called(name)?.filter(is_meant).ok_or_else(|| no_user(name))
    }

    pub(crate) fn get_caller(
        &self,
        caller: &Caller,
        _: api::GetCallerRequest,
    ) -> Result<api::Identity> {
        let person = caller.principal.person();
        let user = person.map(|person| self.records().user(&person.id)).transpose()?.flatten();
        let method = match caller.credential.kind {
            None if person.is_none() => "none",
            None => "api_token",
            Some(Kind::Ssh) => "ssh",
            Some(Kind::Access | Kind::Refresh) => "browser",
            Some(Kind::Terminal) => "terminal",
            Some(Kind::Popup) => "popup",
        };
        Ok(api::Identity {
            username: caller.principal.name().into(),
            level: caller.principal.level().into(),
            method: method.into(),
            credential: person.map(|_| caller.credential.id.clone()),
            scope: person.and_then(|person| Some(person.delegation.as_ref()?.scope.to_string())),
            expires_at: caller.credential.expires_at.map(|at| at.to_string()),
            mode: self.mode().to_string(),
            storage_used: person.map_or(Ok(0), |person| self.records().storage_used(&person.id))?,
            user: user.map(|user| self.describe_user(&user)).transpose()?,
            permissions: Some(api::AccountPermissions {
                can_create_repository: self.allows(caller, Action::Write, Level::User),
                can_manage_credentials: self.allows(caller, Action::Administer, Level::User),
                can_read_audit: self.allows(caller, Action::Audit, Level::Staff),
                can_manage_users: self.allows(caller, Action::Administer, Level::Administrator),
            }),
        })
    }
}
