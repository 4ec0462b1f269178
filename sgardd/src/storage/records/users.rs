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
        errors::{invalid, not_found, taken},
        names,
    },
    policy::{Grantee, Holder, Level, Visibility},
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

    /// By name or by e-mail address, unless the account is deleted.
    pub(crate) fn user_called(&self, name: &str) -> Result<Option<User>> {
        let condition = "(name = ?1 OR email = ?1) AND deleted_at IS NULL";
        self.read(|sql| sql.find(condition, &[&name.to_lowercase()]))
    }

    /// Whether any account has the name, or had it.
    pub(crate) fn is_name_taken(&self, name: &str) -> Result<bool> {
        self.read(|sql| sql.count::<User>("name = ?1", &[&name])).map(|count| count > 0)
    }

    pub(crate) fn user_of_provider(&self, issuer: &str, subject: &str) -> Result<Option<User>> {
        self.read(|sql| sql.find("issuer = ?1 AND subject = ?2", &[&issuer, &subject]))
    }

    pub(crate) fn users(&self) -> Result<Vec<User>> {
        self.read(|sql| sql.all("deleted_at IS NULL ORDER BY name", &[]))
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
            let before = present(sql, id)?;
let mut user = before.clone();
edit(&mut user)?;
store(sql, &user, changes)?;
require_an_administrator(sql, &user)?;
// Repositories go with their owner, but what one tenant shared must not open to the
            // next.
            if before.tenant.is_some() && before.tenant != user.tenant {
                let close = "UPDATE repositories SET visibility = ?1 WHERE owner_id = ?2 AND visibility = ?3";
                sql.execute(close, &[&Visibility::Private, id, &Visibility::Internal])?;
            }
            Ok(user) })
    }

    /// Takes all from an account but its name. Its repositories are deleted with it, unless others
    /// use one. Gives their slugs.
    pub(crate) fn delete_user(&self, id: &UserId, event: &Event) -> Result<Vec<String>> {
        self.change(event, |sql| {
            let user = present(sql, id)?;
            let now = names::now();
            let slugs = delete_repositories_of(sql, &user)?;
            // The provider's subject stays, or its next sign-in would make a new account.
            sql.save(&User {
                email: None,
                password: None,
                tenant: None,
                level: Level::User,
                disabled: true,
                epoch: user.epoch + 1,
                deleted_at: Some(now),
                ..user.clone()
            })?;
            require_an_administrator(sql, &user)?;
            for table in ["ssh_keys", "api_tokens", "tickets", "group_members"] {
                sql.execute(&format!("DELETE FROM {table} WHERE user_id = ?1"), &[id])?;
            }
            sql.execute("DELETE FROM members WHERE holder = ?1", &[&Holder::User(id.clone())])?;
            sql.execute(
                "DELETE FROM live_access WHERE grantee = ?1",
                &[&Grantee::User(id.clone())],
            )?;
            let end_links =
                "UPDATE shares SET revoked_at = ?1 WHERE creator_id = ?2 AND revoked_at IS NULL";
            sql.execute(end_links, &[&now, id])?;
            Ok(slugs)
        })
    }
}

fn present(sql: &mut Sql, id: &UserId) -> Result<User> {
    sql.find("id = ?1 AND deleted_at IS NULL", &[id])?.ok_or_else(|| no_user(&id.0))
}

fn require_an_administrator(sql: &mut Sql, changed: &User) -> Result<()> {
    if sql.count::<User>("level = ?1 AND disabled = 0", &[&Level::Administrator])? > 0 {
        return Ok(());
    }
    let message = format!("{} is the last administrator", changed.name);
    let hint = "first make another: `sg admin user edit NAME --level administrator`";
    Err(Error::new(Code::LastAdministrator, message, hint))
}

fn delete_repositories_of(sql: &mut Sql, user: &User) -> Result<Vec<String>> {
    let own = "SELECT slug FROM repositories WHERE owner_id = ?1 AND deleted_at IS NULL";
    let shared = format!(
        "{own} AND (visibility <> ?2 OR id IN (SELECT repository FROM members)) ORDER BY slug"
    );
    let shared: Vec<String> = sql.column(&shared, &[&user.id, &Visibility::Private])?;
    if let Some(first) = shared.first() {
        let name = &user.name;
        return Err(invalid(
            format!("{name} owns repositories that others use: {:.300}", shared.join(", ")),
            format!(
                "first give each a new owner, as in `sg repo transfer {name}/{first} USER`, or delete it"
            ),
        ));
    }
    let slugs = sql.column(&format!("{own} ORDER BY slug"), &[&user.id])?;
    let delete =
        "UPDATE repositories SET deleted_at = ?1 WHERE owner_id = ?2 AND deleted_at IS NULL";
    sql.execute(delete, &[&names::now(), &user.id])?;
    Ok(slugs)
}

fn store(sql: &mut Sql, user: &User, changes: &CredentialChanges) -> Result<()> {
    if let Some(other) = sql.find::<User>("name = ?1 AND id <> ?2", &[&user.name, &user.id])? {
        let hint = match other.deleted_at {
            Some(_) => "that account is deleted, but history still names it; choose another name",
            None => "choose another name",
        };
        return Err(taken(format!("the user {}", user.name), hint));
    }
    if sql.count::<User>("email = ?1 AND id <> ?2", &[&user.email, &user.id])? > 0 {
        return Err(taken("an account with that e-mail address", "give another, or none"));
    }
    if let Some(name) = &user.tenant {
        // A tenant that the OIDC provider names is made if need be. One that a person names must
        // exist, so that a typing error does not make one.
        if changes.is_from_provider {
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
