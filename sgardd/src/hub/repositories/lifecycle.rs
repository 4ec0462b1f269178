//! Makes, describes, changes and deletes repositories.

use sgard_core::{Code, Result};
use sgard_proto::hub as api;

use super::Repositories;
use crate::{
    auth::Caller,
    hub::{
        access::Access,
        documents::{Links, document_count},
        paging::page,
    },
    model::{HostedId, errors::invalid, names},
    policy::{Action, Level, Reach, Visibility},
    storage::{Hosted, RepositoryRecord, no_repository},
};

const MOST_APPROVALS: u32 = 10;

impl Repositories {
    pub(crate) fn create_repository(
        &self,
        caller: &Caller,
        asked: api::CreateRepositoryRequest,
    ) -> Result<api::Repository> {
        let person = self.access_control.permit(caller, Action::Write, Level::User)?;
        let owner = if asked.owner.is_empty() { &person.name } else { &asked.owner };
        if *owner != person.name {
            self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        }
        let owner = self.access_control.visible_user(caller, owner)?;
        let slug = if asked.slug.is_empty() { names::slug_of(&asked.name) } else { asked.slug };
        if slug.is_empty() {
            return Err(invalid(
                "the name has no letter or digit to make a slug from",
                "give one with --slug",
            ));
        }
        names::check_slug("repository", &slug)?;
        check_settings(&asked.name, &asked.description, asked.required_approvals)?;
        let hosted = Hosted {
            name: if asked.name.trim().is_empty() {
                slug.clone()
            } else {
                asked.name.trim().into()
            },
            description: asked.description,
            visibility: self.permitted_visibility(
                caller,
                if asked.visibility.is_empty() { "private" } else { &asked.visibility },
            )?,
            required_approvals: asked.required_approvals,
            ..Hosted::new(HostedId::fresh()?, &owner.id, &slug)
        };
        self.access_control.start_repository(caller, hosted, owner).map(|access| describe(&access))
    }

    pub(crate) fn list_repositories(
        &self,
        caller: &Caller,
        asked: api::ListRepositoriesRequest,
    ) -> Result<api::RepositoryList> {
        let of_owner =
            |record: &RepositoryRecord| asked.owner.is_empty() || record.owner.name == asked.owner;
        let is_listed = |access: &Access| {
            access.may(Action::Read, Reach::Something)
                || asked.all && access.may(Action::Audit, Reach::Everything)
        };
        let all = self
            .records
            .repositories()?
            .into_iter()
            .filter(of_owner)
            .map(|record| self.access_control.access_without_content(caller, record));
        let (items, total) = page(all.filter(is_listed), asked.skip, asked.take);
        Ok(api::RepositoryList { items: items.iter().map(describe).collect(), total })
    }

    pub(crate) fn get_repository(
        &self,
        caller: &Caller,
        asked: api::GetRepositoryRequest,
    ) -> Result<api::Repository> {
        match self.access_control.open_documents(caller, &asked.repository, Action::Read) {
            Ok(access) => Ok(api::Repository {
                document_count: Some(document_count(&access)?),
                ..describe(&access)
            }),
            // Someone who may audit a repository, but not read it, still sees its settings.
            Err(error) if error.code() == Code::NotFound => {
                let audited = self.access_control.open(
                    caller,
                    &asked.repository,
                    Action::Audit,
                    Reach::Everything,
                );
                Ok(describe(&audited.map_err(|_| error)?))
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn edit_repository(
        &self,
        caller: &Caller,
        asked: api::EditRepositoryRequest,
    ) -> Result<api::Repository> {
        let access = self.open_to_administer(caller, &asked.repository)?;
        let name = asked.name.as_deref().map(str::trim).filter(|name| !name.is_empty());
        let description = asked.description.as_deref();
        check_settings(
            name.unwrap_or_default(),
            description.unwrap_or_default(),
            asked.required_approvals.unwrap_or(0),
        )?;
        let visibility =
            asked.visibility.map(|word| self.permitted_visibility(caller, &word)).transpose()?;
        let changes = [
            name.map(|_| "name".into()),
            description.map(|_| "description".into()),
            visibility.map(|visibility| format!("visibility={visibility}")),
            asked.required_approvals.map(|count| format!("required_approvals={count}")),
        ];
        let edit = |hosted: &mut Hosted| {
            hosted.name = name.unwrap_or(&hosted.name).into();
            hosted.description = description.unwrap_or(&hosted.description).into();
            hosted.visibility = visibility.unwrap_or(hosted.visibility);
            hosted.required_approvals =
                asked.required_approvals.unwrap_or(hosted.required_approvals);
        };
        let event = access
            .event("repository.edited")
            .with(changes.into_iter().flatten().collect::<Vec<_>>().join(" "));
        let hosted = self.records.edit_repository(access.id(), &edit, &event)?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::In(access.id()));
        Ok(describe_changed(access, hosted))
    }

    /// Parses a visibility. Making something public needs the right to share.
    fn permitted_visibility(&self, caller: &Caller, word: &str) -> Result<Visibility> {
        let visibility = word.parse()?;
        if visibility == Visibility::Public {
            self.access_control.permit(caller, Action::Share, Level::User)?;
        }
        Ok(visibility)
    }

    pub(crate) fn delete_repository(
        &self,
        caller: &Caller,
        asked: api::DeleteRepositoryRequest,
    ) -> Result<api::Repository> {
        let access = self.open_named(caller, &asked.repository)?;
        let hosted = self.records.edit_repository(
            access.id(),
            &|hosted| hosted.deleted_at = Some(names::now()),
            &access.event("repository.deleted"),
        )?;
        self.events.access_changed();
        Ok(describe_changed(access, hosted))
    }

    pub(crate) fn list_deleted_repositories(
        &self,
        caller: &Caller,
        asked: api::ListDeletedRepositoriesRequest,
    ) -> Result<api::RepositoryList> {
        self.access_control.permit(caller, Action::Audit, Level::Staff)?;
        let (items, total) = page(self.deleted_repositories(caller)?, asked.skip, asked.take);
        Ok(api::RepositoryList { items: items.iter().map(describe).collect(), total })
    }

    pub(crate) fn restore_repository(
        &self,
        caller: &Caller,
        asked: api::RestoreRepositoryRequest,
    ) -> Result<api::Repository> {
        self.access_control.permit(caller, Action::Administer, Level::Staff)?;
        let access = self.last_deleted(caller, &asked.repository)?;
        let hosted = self.records.edit_repository(
            access.id(),
            &|hosted| hosted.deleted_at = None,
            &access.event("repository.restored"),
        )?;
        Ok(describe_changed(access, hosted))
    }

    pub(crate) fn erase_repository(
        &self,
        caller: &Caller,
        asked: api::EraseRepositoryRequest,
    ) -> Result<api::Repository> {
        self.access_control.permit(caller, Action::Administer, Level::Administrator)?;
        let access = self.last_deleted(caller, &asked.repository)?;
        if *access.id() == HostedId::first() {
            return Err(invalid(
                "that repository is the daemon's own folder",
                "restore it, and drop its contents with `sg prune --purge`",
            ));
        }
        self.access_control.erase(&access).map(|()| describe(&access))
    }

    fn last_deleted(&self, caller: &Caller, name: &str) -> Result<Access> {
        let name = if name.contains('/') {
            name.into()
        } else {
            format!("{}/{name}", caller.principal.name())
        };
        let found =
            self.deleted_repositories(caller)?.find(|access| access.record.full_name() == name);
        found.ok_or_else(|| {
            no_repository(&name).with_hint("`sg admin repo list` shows the deleted ones")
        })
    }

    fn deleted_repositories(&self, caller: &Caller) -> Result<impl Iterator<Item = Access>> {
        let all = self.records.deleted_repositories()?.into_iter();
        Ok(all
            .filter(|record| {
                self.access_control.sees_tenant(caller, record.owner.tenant.as_deref())
            })
            .map(|record| self.access_control.access_without_content(caller, record)))
    }
}

fn describe_changed(mut access: Access, hosted: Hosted) -> api::Repository {
    access.record.hosted = hosted;
    describe(&access)
}

pub(super) fn describe(access: &Access) -> api::Repository {
    let RepositoryRecord { hosted, owner, .. } = &access.record;
    let somewhere = |action| access.may(action, Reach::Something);
    let can_administer = access.may(Action::Administer, Reach::Everything);
    api::Repository {
        id: hosted.id.to_string(),
        owner: owner.name.clone(),
        slug: hosted.slug.clone(),
        full_name: access.record.full_name(),
        name: hosted.name.clone(),
        description: hosted.description.clone(),
        visibility: hosted.visibility.to_string(),
        required_approvals: hosted.required_approvals,
        created_at: hosted.created_at.to_string(),
        deleted_at: hosted.deleted_at.map(|at| at.to_string()),
        url: format!("{}/{}", access.caller.source.site_with_port(), access.record.full_name()),
        permissions: Some(api::RepositoryPermissions {
            can_read: somewhere(Action::Read),
            can_clone: access.may(Action::Read, Reach::Everything),
            can_edit: somewhere(Action::Write),
            can_propose: somewhere(Action::Patch),
            can_approve: somewhere(Action::Merge),
            can_share: somewhere(Action::Share),
            can_manage_members: can_administer,
            can_administer,
        }),
        document_count: None,
    }
}

fn check_settings(name: &str, description: &str, required_approvals: u32) -> Result<()> {
    names::check_line("name", name, 200)?;
    names::check_line("description", description, 1000)?;
    if required_approvals > MOST_APPROVALS {
        return Err(invalid(
            format!("{required_approvals} approvals are too many"),
            format!("require 0 to {MOST_APPROVALS}"),
        ));
    }
    Ok(())
}
