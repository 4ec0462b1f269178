//! Who has which role in a repository.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::Repositories;
use crate::{
    auth::Caller,
    hub::{access::Access, audit::AT, documents::Links, paging::page},
    model::{
        DocumentPath,
        errors::{invalid, not_found},
        names,
    },
    policy::{Action, Grant, Holder, Mode, Place, Reach, Role},
    storage::no_user,
};

const GROUP: &str = "group:";

impl Repositories {
    pub(crate) fn add_member(
        &self,
        caller: &Caller,
        asked: api::AddMemberRequest,
    ) -> Result<api::Member> {
        let access = self.open_to_administer(caller, &asked.repository)?;
        let grant = Grant {
            role: asked.role.parse()?,
            holder: self.holder(&access, &asked.username)?,
            place: self.place(&access, &asked.path)?,
        };
        // Links from before they lost their role must not open again with the new one.
        self.documents.end_withdrawn_links(caller, Links::In(access.id()));
        let member = self.describe_member(&grant)?;
        let details = format!(
            "{} {}{}",
            member.username,
            member.role,
            member.path.as_ref().map_or(String::new(), |path| format!("{AT}{path}"))
        );
        self.records.change_roles(
            access.id(),
            &[],
            Some(&grant),
            &access.event("member.added").with(details),
        )?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::In(access.id()));
        Ok(member)
    }

    fn holder(&self, access: &Access, name: &str) -> Result<Holder> {
        if let Some(group) = name.strip_prefix(GROUP) {
            names::check_line("group's name", group, 200)?;
            // Fail if there is no such group, except between tenants, where that is itself a secret.
            if self.config.mode() != Mode::Tenants {
                self.records.group_members(group)?;
            }
            return Ok(Holder::Group(group.into()));
        }
        let user = self.access_control.visible_user(&access.caller, name)?;
        if self.config.mode() == Mode::Tenants && user.tenant != access.record.owner.tenant {
            return Err(
                no_user(name).with_hint("a member must be in the tenant of the repository's owner")
            );
        } else if user.id == access.record.owner.id {
            return Err(invalid(
                format!("{} owns the repository", user.name),
                "an owner always has the role admin",
            ));
        }
        Ok(Holder::User(user.id))
    }

    fn place(&self, access: &Access, text: &str) -> Result<Place> {
        let Some(path) = DocumentPath::optional(text)? else { return Ok(Place::Everywhere) };
        let (path, is_there) = self.documents.folder_or_document(access, path)?;
        // A document may get its readers before it is written.
        let is_file = is_there || text.ends_with(".md");
        if !is_file {
            return Ok(Place::Folder(path));
        }
        if self.config.mode() != Mode::Tenants {
            return Err(invalid(
                format!("{path} is a file, and a role on one file needs --mode tenants"),
                "name a folder",
            ));
        }
        Ok(Place::File(path))
    }

    pub(crate) fn list_members(
        &self,
        caller: &Caller,
        asked: api::ListMembersRequest,
    ) -> Result<api::MemberList> {
        let access = self.access_control.open(
            caller,
            &asked.repository,
            Action::ListMembers,
            Reach::Something,
        )?;
        let owner = api::Member {
            username: access.record.owner.name.clone(),
            role: Role::Admin.to_string(),
            path: None,
            is_owner: true,
            effective: true,
        };
        // A role on a path gives away the path's name, so hide it from those who may not read there.
        let sees_all = access.may(Action::Audit, Reach::Everything)
            || access.may(Action::Read, Reach::Everything);
        let is_known = |grant: &&Grant| {
            let is_own = caller
                .principal
                .person()
                .is_some_and(|person| grant.holder == Holder::User(person.id.clone()));
            sees_all
                || is_own
                || path_of(&grant.place)
                    .is_none_or(|path| access.may(Action::Read, Reach::Path(path)))
        };
        let mut members = access
            .record
            .grants
            .iter()
            .filter(is_known)
            .map(|grant| self.describe_member(grant))
            .collect::<Result<Vec<_>>>()?;
        members.sort_by(|a, b| (&a.username, &a.path).cmp(&(&b.username, &b.path)));
        let (items, total) = page([owner].into_iter().chain(members), asked.skip, asked.take);
        Ok(api::MemberList { items, total })
    }

    pub(crate) fn remove_member(
        &self,
        caller: &Caller,
        asked: api::RemoveMemberRequest,
    ) -> Result<api::MemberList> {
        let access = self.open_to_administer(caller, &asked.repository)?;
        // Someone who has since left the tenant must still be removable.
        let holder = match asked.username.strip_prefix(GROUP) {
            Some(group) => Some(Holder::Group(group.into())),
            None => self.records.user_called(&asked.username)?.map(|user| Holder::User(user.id)),
        };
        let at = asked.path.as_deref().map(DocumentPath::optional).transpose()?;
        let is_meant = |grant: &&Grant| {
            Some(&grant.holder) == holder.as_ref()
                && at.as_ref().is_none_or(|at| at.as_ref() == path_of(&grant.place))
        };
        let old: Vec<&Grant> = access.record.grants.iter().filter(is_meant).collect();
        let items =
            old.iter().map(|grant| self.describe_member(grant)).collect::<Result<Vec<_>>>()?;
        let first = items.first().ok_or_else(|| {
            not_found(
                "member",
                &asked.username,
                "`sg user list` shows the members; the owner cannot be removed",
            )
        })?;
        self.records.change_roles(
            access.id(),
            &old,
            None,
            &access.event("member.removed").with(&first.username),
        )?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::In(access.id()));
        Ok(api::MemberList { total: items.len() as u32, items })
    }

    fn describe_member(&self, grant: &Grant) -> Result<api::Member> {
        let username = match &grant.holder {
            Holder::User(id) => self.records.user(id)?.map(|user| user.name).unwrap_or_default(),
            Holder::Group(name) => format!("{GROUP}{name}"),
        };
        let path = path_of(&grant.place).map(ToString::to_string);
        Ok(api::Member {
            username,
            role: grant.role.to_string(),
            path,
            is_owner: false,
            effective: grant.place.counts_in(self.config.mode()),
        })
    }
}

fn path_of(place: &Place) -> Option<&DocumentPath> {
    match place {
        Place::Everywhere => None,
        Place::Folder(path) | Place::File(path) => Some(path),
    }
}
