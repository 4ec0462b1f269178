//! Gives a repository another owner or slug.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::{Repositories, lifecycle::describe};
use crate::{
    auth::Caller,
    hub::{
        access::{Access, DOTFILES},
        documents::Links,
    },
    limits::Quota,
    model::{
        errors::{forbidden, invalid},
        names,
    },
    policy::{Action, Level},
    storage::{User, no_repository},
};

impl Repositories {
    pub(crate) fn move_repository(
        &self,
        caller: &Caller,
        asked: api::MoveRepositoryRequest,
    ) -> Result<api::Repository> {
        let access = self.open_named(caller, &asked.repository)?;
        let from = &access.record;
        let owner = match asked.new_owner.as_str() {
            "" => from.owner.clone(),
            name => self.access_control.visible_user(caller, name)?,
        };
        let slug = if asked.new_slug.is_empty() { &from.hosted.slug } else { &asked.new_slug };
        if owner.id == from.owner.id && *slug == from.hosted.slug {
            return Err(invalid(
                format!("the repository is {} already", from.full_name()),
                "give another owner, or another slug",
            ));
        }
        names::check_slug("repository", slug)?;
        self.permit_move(&access, &owner, slug)?;
        let action =
            if owner.id == from.owner.id { "repository.renamed" } else { "repository.transferred" };
        let event = access.event(action).with(format!("to {}/{slug}", owner.name));
        let allowance = [Quota::Repositories, Quota::TotalStorage]
            .map(|quota| self.limits.quota(owner.level, &owner.quotas, quota));
        self.records.move_repository(from, (&owner, slug), allowance, &event)?;
        self.events.access_changed();
        self.documents.end_withdrawn_links(caller, Links::In(access.id()));
        let moved = self
            .records
            .repository_by_id(access.id())?
            .ok_or_else(|| no_repository(&asked.repository))?;
        Ok(describe(&self.access_control.access_without_content(caller, moved)))
    }

    fn permit_move(&self, access: &Access, owner: &User, slug: &str) -> Result<()> {
        let caller = &access.caller;
        if self.access_control.allows(caller, Action::Administer, Level::Administrator) {
            return Ok(());
        }
        let present = &access.record.owner;
        if owner.id != present.id && caller.user_id() != Some(&present.id) {
            return Err(forbidden(
                format!("only {} may give it away", present.name),
                "ask them, or an administrator",
            ));
        }
        // A bare `sg clone HOST` would write it into that user's home.
        if slug == DOTFILES && caller.user_id() != Some(&owner.id) {
            return Err(forbidden(
                format!("that would make it the dotfiles of {}", owner.name),
                "give it another slug with --slug, or ask an administrator",
            ));
        }
        Ok(())
    }
}
