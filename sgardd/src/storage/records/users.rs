//! Accounts.

use sgard_core::{Code, Error, Result};

use super::{
    Records,
    credentials::{self, CredentialChanges},
    event::Event,
    groups::{self, Tenant},
    user::User,
};
use crate::{
    model::{
        UserId,
        errors::{not_found, taken},
    },
    policy::{Level, Visibility},
    storage::rows::Sql,
};

pub(crate) fn no_user(name: &str) -> Error {
    not_found(
        "user",
        name,
        "check the name; an administrator makes accounts with `sg admin user create`",
    )
}

impl Records {
    pub(crate) fn user(&self, id: &UserId) -> Result<Option<User>> {
        self.read(|sql| sql.find("id = ?1", &[id]))
    }

    /// By name or by e-mail address.
    pub(crate) fn user_called(&self, name: &str) -> Result<Option<User>> {
        self.read(|sql| sql.find("name = ?1 OR email = ?1", &[&name.to_lowercase()]))
    }

    pub(crate) fn user_of_provider(&self, issuer: &str, subject: &str) -> Result<Option<User>> {
        self.read(|sql| sql.find("issuer = ?1 AND subject = ?2", &[&issuer, &subject]))
    }

    pub(crate) fn users(&self) -> Result<Vec<User>> {
        self.read(|sql| sql.all("1 = 1 ORDER BY name", &[]))
    }

    pub(crate) fn create_user(
        &self,
        user: &User,
        changes: &CredentialChanges,
        event: &Event,
    ) -> Result<()> {
        self.change(event, |sql| store(sql, user, changes))
    }

    /// Applies `edit` to the account as it is then, and returns the result.
    pub(crate) fn edit_user(
        &self,
        id: &UserId,
        edit: &dyn Fn(&mut User) -> Result<()>,
        changes: &CredentialChanges,
        event: &Event,
    ) -> Result<User> {
        self.change(event, |sql| {
            let before: User = sql.find("id = ?1", &[id])?.ok_or_else(|| no_user(&id.0))?;
            let mut user = before.clone();
            edit(&mut user)?;
            store(sql, &user, changes)?;
            if sql.count::<User>("level = ?1 AND disabled = 0", &[&Level::Administrator])? == 0 {
                let message = format!("{} is the last administrator", user.name);
                let hint = "first make another: `sg admin user edit NAME --level administrator`";
                return Err(Error::new(Code::LastAdministrator, message, hint));
            }
            // Repositories go with their owner, but what one tenant shared must not open to the
            // next.
            if before.tenant.is_some() && before.tenant != user.tenant {
                let close = "UPDATE repositories SET visibility = ?1 WHERE owner_id = ?2 AND visibility = ?3";
                sql.execute(close, &[&Visibility::Private, id, &Visibility::Internal])?;
            }
            Ok(user)
        })
    }
}

fn store(sql: &mut Sql, user: &User, changes: &CredentialChanges) -> Result<()> {
    if sql.count::<User>("name = ?1 AND id <> ?2", &[&user.name, &user.id])? > 0 {
        return Err(taken(format!("the user {}", user.name), "choose another name"));
    }
    if sql.count::<User>("email = ?1 AND id <> ?2", &[&user.email, &user.id])? > 0 {
        return Err(taken("an account with that e-mail address", "give another, or none"));
    }
    if let Some(name) = &user.tenant {
        // A tenant that the OIDC provider names is made if need be. One that a person names must
        // exist, so that a typing error does not make one.
        if changes.provider_groups.is_some() {
            sql.insert(&Tenant { name: name.clone() })?;
        } else {
            groups::require_tenant(sql, name)?;
        }
    }
    sql.save(user)?;
    if let Some(names) = &changes.provider_groups {
        groups::follow_provider(sql, &user.id, names)?;
    }
    credentials::apply(sql, &user.id, changes)
}
