//! Makes and erases repositories, since no other part may reach their storage.

use sgard_core::{Code, Result};

use super::{AccessControl, DOTFILES, repository::Access};
use crate::{
    auth::{Caller, daemon_event},
    limits::Quota,
    model::{HostedId, UserId},
    storage::{Event, Hosted, RepositoryRecord, User},
};

impl AccessControl {
    /// Gives the daemon's own folder its record, and checks that it can be served.
    pub(crate) fn install_first_repository(&self) -> Result<()> {
        let first = HostedId::first();
        let is_new = self.records.repository_by_id(&first)?.is_none();
        if is_new {
            self.storage.create_repository(&first, None)?;
        }
        // One that has been lost is not made again, since machines would take it for emptied.
        let repository = match self.storage.repository(&first) {
            Err(error) if error.code() == Code::Damaged && !is_new => return Ok(()),
            opened => opened?,
        };
        repository.head(&|| self.author(&self.config.admin))?;
        if is_new { self.record_first_repository(repository.stored_bytes()?) } else { Ok(()) }
    }

    fn record_first_repository(&self, stored_bytes: u64) -> Result<()> {
        let hosted =
            Hosted { stored_bytes, ..Hosted::new(HostedId::first(), &UserId::first(), DOTFILES) };
        let event = Event {
            repository: Some(HostedId::first()),
            ..daemon_event("repository.created", format_args!("{}/{DOTFILES}", self.config.admin))
        };
        self.records.create_repository(&hosted, None, &event)
    }

    /// Makes the caller's dotfiles repository at their first sync. If two machines race to, both
    /// get the winner's.
    pub(super) fn start_dotfiles(&self, caller: &Caller) -> Result<Option<RepositoryRecord>> {
        let owner = self.visible_user(caller, caller.principal.name())?;
        let hosted = Hosted::new(HostedId::fresh()?, &owner.id, DOTFILES);
        match self.start_repository(caller, hosted, owner) {
            Err(error) if error.code() != Code::AlreadyExists => Err(error),
            _ => self.records.repository_named(caller.principal.name(), DOTFILES),
        }
    }

    /// Makes a repository within its owner's quota. Check first that the caller may.
    pub(crate) fn start_repository(
        &self,
        caller: &Caller,
        hosted: Hosted,
        owner: User,
    ) -> Result<Access> {
        self.identities.count_creation(caller)?;
        let most = self.limits.quota(owner.level, &owner.quotas, Quota::Repositories);
        let access = self
            .access_without_content(caller, RepositoryRecord { hosted, owner, grants: Vec::new() });
        let hosted = &access.record.hosted;
        self.storage.create_repository(&hosted.id, None)?;
        let event = access.event("repository.created").with(hosted.visibility.word());
        let recorded = self.records.create_repository(hosted, most, &event);
        // Erase only after a clear refusal: if the database itself failed, the record may exist.
        if let Err(error) = &recorded
            && matches!(error.code(), Code::AlreadyExists | Code::QuotaExceeded)
        {
            self.storage.erase_repository(&hosted.id)?;
        }
        recorded.map(|()| access)
    }

    /// Erases a deleted repository for good. Check first that the caller may.
    pub(crate) fn erase(&self, access: &Access) -> Result<()> {
        self.records.erase_repository(access.id(), &access.event("repository.erased"))?;
        self.forget_documents(access.id());
        self.storage.erase_repository(access.id())?;
        self.records.scrub()
    }
}
