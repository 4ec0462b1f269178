//! Groups and tenants, which only administrators see.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Accounts;
use crate::{
    auth::Caller,
    hub::{documents::Links, paging::page},
    model::{UserId, names},
    policy::{Action, Level},
};

impl Accounts {
    pub(crate) fn create_group(
        &self,
        caller: &Caller,
        asked: api::CreateGroupRequest,
    ) -> Result<api::Group> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        names::check_form("group", &asked.name)?;
        self.records.create_group(&asked.name, &caller.event("group.created", &asked.name))?;
        Ok(api::Group { name: asked.name, members: Vec::new() })
    }

    pub(crate) fn list_groups(
        &self,
        caller: &Caller,
        asked: api::ListGroupsRequest,
    ) -> Result<api::GroupList> {
        self.access_control.permit(caller, Action::Audit, Level::Administrator)?;
        let (groups, total) = page(self.records.groups()?, asked.skip, asked.take);
        let items = groups.into_iter().map(|group| {
            Ok(api::Group { members: self.records.group_members(&group.name)?, name: group.name })
        });
        Ok(api::GroupList { items: items.collect::<Result<_>>()?, total })
    }

    pub(crate) fn edit_group(
        &self,
        caller: &Caller,
        asked: api::EditGroupRequest,
    ) -> Result<api::Group> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let ids = |names: &[String]| {
            names
                .iter()
                .map(|name| Ok(self.access_control.visible_user(caller, name)?.id))
                .collect::<Result<Vec<UserId>>>()
        };
        let changes = asked
            .add
            .iter()
            .map(|name| format!("+{name}"))
            .chain(asked.remove.iter().map(|name| format!("-{name}")));
        let event =
            caller.event("group.edited", &asked.name).with(changes.collect::<Vec<_>>().join(" "));
        let members = self.records.edit_group(
            &asked.name,
            &ids(&asked.add)?,
            &ids(&asked.remove)?,
            &event,
        )?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::All);
        Ok(api::Group { name: asked.name, members })
    }

    pub(crate) fn delete_group(
        &self,
        caller: &Caller,
        asked: api::DeleteGroupRequest,
    ) -> Result<api::Group> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let members =
            self.records.delete_group(&asked.name, &caller.event("group.deleted", &asked.name))?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::All);
        Ok(api::Group { name: asked.name, members })
    }

    pub(crate) fn create_tenant(
        &self,
        caller: &Caller,
        asked: api::CreateTenantRequest,
    ) -> Result<api::Group> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        names::check_form("tenant", &asked.name)?;
        self.records.create_tenant(&asked.name, &caller.event("tenant.created", &asked.name))?;
        Ok(api::Group { name: asked.name, members: Vec::new() })
    }

    pub(crate) fn list_tenants(
        &self,
        caller: &Caller,
        asked: api::ListTenantsRequest,
    ) -> Result<api::GroupList> {
        self.access_control.permit(caller, Action::Audit, Level::Administrator)?;
        let users = self.records.users()?;
        let (tenants, total) = page(self.records.tenants()?, asked.skip, asked.take);
        let members = |tenant: &str| {
            users
                .iter()
                .filter(|user| user.tenant.as_deref() == Some(tenant))
                .map(|user| user.name.clone())
                .collect()
        };
        Ok(api::GroupList {
            items: tenants
                .into_iter()
                .map(|tenant| api::Group { members: members(&tenant.name), name: tenant.name })
                .collect(),
            total,
        })
    }

    pub(crate) fn delete_tenant(
        &self,
        caller: &Caller,
        asked: api::DeleteTenantRequest,
    ) -> Result<api::Group> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        self.records.delete_tenant(&asked.name, &caller.event("tenant.deleted", &asked.name))?;
        Ok(api::Group { name: asked.name, members: Vec::new() })
    }
}
