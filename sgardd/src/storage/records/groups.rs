//! Groups and tenants.

use sgard_core::{Error, Result};

use super::{Records, event::Event, repositories::Member, user::User};
use crate::{
    model::{
        UserId,
        errors::{invalid, not_found, taken},
    },
    policy::Holder,
    storage::rows::{Sql, row},
};

row! { Tenant in "tenants" by "name" { name: String, } }
row! { Group in "user_groups" by "name" { name: String, } }

row! {
    GroupMember in "group_members" by "user_id, group_name" {
        user_id: UserId,
        group_name: String,
        /// It lasts until the provider says otherwise.
        from_provider: bool,
    }
}

fn no_group(name: &str) -> Error {
    not_found("group", name, "an administrator lists and makes groups with `sg admin group`")
}

pub(super) fn require_tenant(sql: &mut Sql, name: &str) -> Result<()> {
    let unknown = || {
        not_found(
            "tenant",
            name,
            "`sg admin tenant list` shows them, and `sg admin tenant create` makes one",
        )
    };
    sql.find::<Tenant>("name = ?1", &[&name])?.map(drop).ok_or_else(unknown)
}

/// Replaces the memberships that the OIDC provider gave the user before.
pub(super) fn follow_provider(sql: &mut Sql, user: &UserId, names: &[String]) -> Result<()> {
    sql.delete::<GroupMember>("user_id = ?1 AND from_provider = 1", &[user])?;
    for name in names {
        sql.insert(&Group { name: name.clone() })?;
        sql.insert(&GroupMember {
            user_id: user.clone(),
            group_name: name.clone(),
            from_provider: true,
        })?;
    }
    Ok(())
}

fn members_of(sql: &mut Sql, group: &str) -> Result<Vec<String>> {
    sql.find::<Group>("name = ?1", &[&group])?.ok_or_else(|| no_group(group))?;
    sql.column("SELECT name FROM users JOIN group_members ON id = user_id WHERE group_name = ?1 ORDER BY name", &[&group])
}

impl Records {
    pub(crate) fn groups_of(&self, user: &UserId) -> Result<Vec<String>> {
        self.read(|sql| {
            sql.column(
                "SELECT group_name FROM group_members WHERE user_id = ?1 ORDER BY group_name",
                &[user],
            )
        })
    }

    pub(crate) fn groups(&self) -> Result<Vec<Group>> {
        self.read(|sql| sql.all("1 = 1 ORDER BY name", &[]))
    }

    /// The names of a group's users.
    pub(crate) fn group_members(&self, group: &str) -> Result<Vec<String>> {
        self.read(|sql| members_of(sql, group))
    }

    pub(crate) fn create_group(&self, name: &str, event: &Event) -> Result<()> {
        let exists =
            || taken(format!("the group {name}"), "add users to it with `sg admin group add`");
        self.change(event, |sql| {
            if sql.insert(&Group { name: name.into() })? { Ok(()) } else { Err(exists()) }
        })
    }

    pub(crate) fn edit_group(
        &self,
        name: &str,
        add: &[UserId],
        remove: &[UserId],
        event: &Event,
    ) -> Result<Vec<String>> {
        self.change(event, |sql| {
            // This fails if there is no such group.
            members_of(sql, name)?;
            for user in add {
                sql.save(&GroupMember {
                    user_id: user.clone(),
                    group_name: name.into(),
                    from_provider: false,
                })?;
            }
            for user in remove {
                sql.delete::<GroupMember>("user_id = ?1 AND group_name = ?2", &[user, &name])?;
            }
            members_of(sql, name)
        })
    }

    /// Its roles go too, so that a later group of the name does not inherit them.
    pub(crate) fn delete_group(&self, name: &str, event: &Event) -> Result<Vec<String>> {
        self.change(event, |sql| {
            let members = members_of(sql, name)?;
            sql.delete::<Member>("holder = ?1", &[&Holder::Group(name.into())])?;
            sql.delete::<Group>("name = ?1", &[&name])?;
            Ok(members)
        })
    }

    pub(crate) fn tenants(&self) -> Result<Vec<Tenant>> {
        self.read(|sql| sql.all("1 = 1 ORDER BY name", &[]))
    }

    pub(crate) fn create_tenant(&self, name: &str, event: &Event) -> Result<()> {
        let exists =
            || taken(format!("the tenant {name}"), "add users to it with `sg admin tenant add`");
        self.change(event, |sql| {
            if sql.insert(&Tenant { name: name.into() })? { Ok(()) } else { Err(exists()) }
        })
    }

    pub(crate) fn delete_tenant(&self, name: &str, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            require_tenant(sql, name)?;
            if sql.count::<User>("tenant = ?1", &[&name])? > 0 {
                return Err(invalid(
                    format!("the tenant {name} still has users"),
                    "move them first, with `sg admin tenant add` or `remove`",
                ));
            }
            sql.delete::<Tenant>("name = ?1", &[&name]).map(drop)
        })
    }
}
