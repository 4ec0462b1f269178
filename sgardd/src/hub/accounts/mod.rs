//! Accounts: signing in, each person's own credentials, and the administration of users.

mod device;
mod groups;
mod keys;
mod passwords;
mod provider;
mod recovery;
mod sessions;
mod tokens;
mod users;

use std::sync::{Arc, Mutex};

use sgard_core::Result;
use sgard_proto::{DaemonName, hub as api};

pub(crate) use self::keys::SignIn;
use super::{
    access::AccessControl, documents::Documents, events::Events, identities::Identities,
    live::LiveDocuments, token_keys::TokenKeys,
};
use crate::{
    auth::{Caller, oidc::Provider, token::Kind},
    config::Config,
    limits::{Limits, Quota},
    policy::{Action, Level},
    storage::{Records, User},
};

/// Signs people in, and manages users, their credentials, groups and tenants.
pub(crate) struct Accounts {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) token_keys: Arc<TokenKeys>,
    pub(super) identities: Arc<Identities>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) documents: Arc<Documents>,
    pub(super) live: Arc<LiveDocuments>,
    pub(super) provider: Option<Provider>,
    /// What a sign-in may call this daemon, besides the socket that it arrives at.
    pub(super) daemon_names: Mutex<Vec<DaemonName>>,
}

impl Accounts {
    pub(crate) fn get_caller(
        &self,
        caller: &Caller,
        _: api::GetCallerRequest,
    ) -> Result<api::Identity> {
        let person = caller.principal.person();
        let user = person.map(|person| self.records.user(&person.id)).transpose()?.flatten();
        let method = match caller.credential.kind {
            None if person.is_none() => "none",
            None => "api_token",
            Some(Kind::Ssh) => "ssh",
            Some(Kind::Access | Kind::Refresh) => "browser",
            Some(Kind::Terminal) => "terminal",
            Some(Kind::Popup) => "popup",
        };
        let allows = |action, level| self.access_control.allows(caller, action, level);
        Ok(api::Identity {
            username: caller.principal.name().into(),
            level: caller.principal.level().into(),
            method: method.into(),
            credential: person.map(|_| caller.credential.id.clone()),
            scope: person.and_then(|person| Some(person.delegation.as_ref()?.scope.to_string())),
            expires_at: caller.credential.expires_at.map(|at| at.to_string()),
            mode: self.config.mode().to_string(),
            storage_used: person.map_or(Ok(0), |person| self.records.storage_used(&person.id))?,
            user: user.map(|user| self.describe_user(&user)).transpose()?,
            permissions: Some(api::AccountPermissions {
                can_create_repository: allows(Action::Write, Level::User),
                can_manage_credentials: allows(Action::Administer, Level::User),
                can_read_audit: allows(Action::Audit, Level::Staff),
                can_manage_users: allows(Action::Administer, Level::Administrator),
            }),
        })
    }

    fn describe_user(&self, user: &User) -> Result<api::User> {
        Ok(api::User {
            id: user.id.to_string(),
            username: user.name.clone(),
            email: user.email.clone(),
            level: user.level.to_string(),
            tenant: user.tenant.clone(),
            groups: self.records.groups_of(&user.id)?,
            disabled: user.disabled,
            created_at: user.created_at.to_string(),
            quotas: Quota::ALL
                .into_iter()
                .filter_map(|quota| {
                    Some((quota.to_string(), self.limits.quota(user.level, &user.quotas, quota)?))
                })
                .collect(),
            invitation_url: None,
        })
    }
}
