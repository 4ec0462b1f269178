//! What staff and administrators do with accounts.

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::{Caller, daemon_event, token},
    hub::{documents::Links, paging::page},
    limits::{Quota, amount},
    model::{UserId, errors::forbidden, names},
    policy::{Action, Level},
    storage::{CredentialChanges, Ticket, TicketKind, User},
};

const INVITATION_SECONDS: i64 = 7 * 86_400;

impl Accounts {
    /// The first administrator comes from the configuration, and follows `--admin`.
    pub(crate) fn install_first_administrator(&self) -> Result<()> {
        let name = &self.config.admin;
        let nothing = CredentialChanges::default();
        let rename = |user: &mut User| {
            user.name.clone_from(name);
            Ok(())
        };
        let installed = match self.records.user(&UserId::first())? {
            Some(user) if user.name == *name => Ok(()),
            Some(user) => self
                .records
                .edit_user(
                    &user.id,
                    &rename,
                    &nothing,
                    &daemon_event("user.renamed", name).with(user.name),
                )
                .map(drop),
            None => self.records.create_user(
                &User { level: Level::Administrator, ..User::new(UserId::first(), name) },
                &nothing,
                &daemon_event("user.created", name),
            ),
        };
        installed.map_err(|error| match error.code() {
            Code::AlreadyExists => Error::new(
                Code::Usage,
                format!("--admin {name} is the name of another account"),
                "give the first administrator a name that is free",
            ),
            _ => error,
        })
    }

    pub(crate) fn create_user(
        &self,
        caller: &Caller,
        asked: api::CreateUserRequest,
    ) -> Result<api::User> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        names::check_username(&asked.username)?;
        let user = User {
            email: names::email(&asked.email)?,
            level: if asked.level.is_empty() { Level::User } else { asked.level.parse()? },
            tenant: non_empty(&asked.tenant),
            ..User::new(UserId::fresh()?, &asked.username)
        };
        let (credentials, invitation_url) = self.new_credentials(
            caller,
            &user.id,
            &asked.keys,
            asked.invite || asked.keys.is_empty(),
        )?;
        self.records.create_user(
            &user,
            &credentials,
            &caller.event_about("user.created", &user).with(user.level.word()),
        )?;
        Ok(api::User { invitation_url, ..self.describe_user(&user)? })
    }

    pub(crate) fn list_users(
        &self,
        caller: &Caller,
        asked: api::ListUsersRequest,
    ) -> Result<api::UserList> {
        self.access_control.permit(caller, Action::Audit, Level::Staff)?;
        let visible = self
            .records
            .users()?
            .into_iter()
            .filter(|user| self.access_control.sees_tenant(caller, user.tenant.as_deref()));
        let (users, total) = page(visible, asked.skip, asked.take);
        Ok(api::UserList {
            items: users.iter().map(|user| self.describe_user(user)).collect::<Result<_>>()?,
            total,
        })
    }

    pub(crate) fn edit_user(
        &self,
        caller: &Caller,
        asked: api::EditUserRequest,
    ) -> Result<api::User> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let user = self.access_control.visible_user(caller, &asked.username)?;
        let (mut credentials, invitation_url) =
            self.new_credentials(caller, &user.id, &asked.add_keys, asked.invite)?;
        credentials.old_keys.clone_from(&asked.remove_keys);
        let edit = |user: &mut User| {
            if let Some(email) = &asked.email {
                user.email = names::email(email)?;
                // An administrator has now vouched for the address.
                user.self_registered = false;
            }
            if let Some(level) = &asked.level {
                user.level = level.parse()?;
            }
            if let Some(tenant) = &asked.tenant {
                user.tenant = non_empty(tenant);
            }
            if asked.enable {
                user.disabled = false;
            }
            if asked.sign_out {
                user.epoch += 1;
            }
            for (name, value) in &asked.quotas {
                match (name.parse::<Quota>()?, value.as_str()) {
                    (quota, "default") => user.quotas.0.remove(&quota),
                    (quota, value) => user.quotas.0.insert(quota, amount(value)?),
                };
            }
            Ok(())
        };
        let event = caller.event_about("user.edited", &user).with(summary(&asked, &credentials));
        let user = self.records.edit_user(&user.id, &edit, &credentials, &event)?;
        self.events.access_changed();
        // A new tenant takes the user from others' repositories, and others from theirs.
        if asked.tenant.is_some() {
            self.documents.end_withdrawn_links(caller, Links::All);
        }
        Ok(api::User { invitation_url, ..self.describe_user(&user)? })
    }

    /// The keys and the invitation that an administrator gives an account, and that invitation's URL.
    fn new_credentials(
        &self,
        caller: &Caller,
        user: &UserId,
        keys: &[String],
        invite: bool,
    ) -> Result<(CredentialChanges, Option<String>)> {
        let secret = if invite { Some(token::new_secret("")?) } else { None };
        let invitation = secret.as_ref().map(|secret| Ticket {
            hash: names::hash_of(secret),
            kind: TicketKind::Invitation,
            code: None,
            user_id: Some(user.clone()),
            note: String::new(),
            expires_at: names::after(INVITATION_SECONDS),
        });
        let new_keys =
            keys.iter().map(|line| self.new_key(user, line, "")).collect::<Result<_>>()?;
        Ok((
            CredentialChanges { new_keys, invitation, ..Default::default() },
            secret.map(|secret| caller.url(format_args!("/-/invitation/{secret}"))),
        ))
    }

    pub(crate) fn disable_user(
        &self,
        caller: &Caller,
        asked: api::DisableUserRequest,
    ) -> Result<api::User> {
        let staff = self.access_control.permit(caller, Action::Administer, Level::Staff)?;
        let user = self.access_control.visible_user(caller, &asked.username)?;
        let disable = |user: &mut User| {
            if staff.level < Level::Administrator && user.level >= staff.level {
                return Err(forbidden(
                    "staff may disable only ordinary users",
                    "ask an administrator",
                ));
            }
            user.disabled = true;
            // End their sessions, so that enabling them later does not bring those back.
            user.epoch += 1;
            Ok(())
        };
        let user = self.records.edit_user(
            &user.id,
            &disable,
            &CredentialChanges::default(),
            &caller.event_about("user.disabled", &user),
        )?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::MadeBy(&user.id));
        self.describe_user(&user)
    }

    pub(crate) fn delete_user(
        &self,
        caller: &Caller,
        asked: api::DeleteUserRequest,
    ) -> Result<api::DeletedUser> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let user = self.access_control.visible_user(caller, &asked.username)?;
        if user.id == UserId::first() {
            return Err(forbidden(
                format!("{} is the account that the daemon's configuration names", user.name),
                "shut it out with `sg admin user disable`, or give it another name with --admin",
            ));
        }
        let slugs =
            self.records.delete_user(&user.id, &caller.event_about("user.deleted", &user))?;
        self.events.access_changed();
        let deleted_repositories =
            slugs.iter().map(|slug| format!("{}/{slug}", user.name)).collect();
        Ok(api::DeletedUser { username: user.name, deleted_repositories })
    }
}

fn non_empty(text: &str) -> Option<String> {
    Some(text.to_owned()).filter(|text| !text.is_empty())
}

/// What an edit changed, for the audit log.
fn summary(asked: &api::EditUserRequest, credentials: &CredentialChanges) -> String {
    let values = [("email", &asked.email), ("level", &asked.level), ("tenant", &asked.tenant)];
    let mut parts: Vec<String> = values
        .iter()
        .filter_map(|(name, value)| Some(format!("{name}={}", value.as_ref()?)))
        .collect();
    parts.extend(asked.quotas.iter().map(|(name, value)| format!("{name}={value}")));
    parts.extend(credentials.new_keys.iter().map(|key| format!("+{}", key.fingerprint)));
    parts.extend(credentials.old_keys.iter().map(|fingerprint| format!("-{fingerprint}")));
    let flags =
        [("enabled", asked.enable), ("invited", asked.invite), ("signed-out", asked.sign_out)];
    parts.extend(flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name.to_string()));
    parts.join(" ")
}
