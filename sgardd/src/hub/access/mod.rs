//! The one place where the policy is enforced. A repository's storage is reached only through an
//! `Access`, which only this module can make, so no operation can go round it.

mod live;
mod refusal;
mod repository;

use std::sync::Arc;

use sgard_core::{Editor, RemoteHead, Result, RevisionId};

use self::refusal::enforce;
pub(crate) use self::{live::LiveAccess, refusal::not_signed_in, repository::Access};
use super::Hub;
use crate::{
    auth::Caller,
    locked,
    model::{HostedId, UserId},
    policy::{self, Action, Decision, Level, Person, Principal, Reach, Target, Visibility},
    storage::{Holding, no_repository},
};

/// The repository that an address without a name means.
pub(super) const DOTFILES: &str = "dotfiles";

impl Hub {
    /// `name` is OWNER/REPO, a bare REPO of the caller's, or empty for their dotfiles.
    pub(super) fn open(
        &self,
        caller: &Caller,
        name: &str,
        action: Action,
        reach: Reach,
    ) -> Result<Access> {
        let own = caller.principal.person().map_or(&self.config.admin, |person| &person.name);
        let (owner, slug) =
            name.split_once('/').unwrap_or((own, if name.is_empty() { DOTFILES } else { name }));
        let mut holding = self.records().holding(&owner.to_lowercase(), &slug.to_lowercase())?;
        if holding.is_none() && name.is_empty() && self.allows(caller, Action::Write, Level::User) {
            holding = self.start_dotfiles(caller)?;
        }
        self.admit_to(caller, holding, &format!("{owner}/{slug}"), action, reach)
    }

    /// For working path by path: the caller may do the action somewhere, and each path is still
    /// to be asked about.
    pub(super) fn open_documents(
        &self,
        caller: &Caller,
        name: &str,
        action: Action,
    ) -> Result<Access> {
        self.with_library(self.open(caller, name, action, Reach::Something)?)
    }

    /// Brings an access to the present head, with its documents.
    pub(super) fn with_library(&self, access: Access) -> Result<Access> {
        let slot = self.libraries.get_or_make(access.id(), || Ok(Arc::default()))?;
        let mut access = Access { library: None, ..access };
        let (mut library, repository) = (locked(&slot), access.repository()?);
        let head = self.head_of(&access)?;
        if library.head != head {
            let id = repository.id()?;
            *library =
                Arc::new(library.following(repository, &repository.view(head)?, &|revision| {
                    self.records().pusher(id, revision)
                })?);
        }
        access.library = Some(library.clone());
        Ok(access)
    }

    /// Takes the repository's lock, and looks at the caller and the repository again under it.
    pub(super) fn lock(&self, access: &Access) -> Result<(Editor, Access)> {
        let editor = access.repository()?.editor(&|| self.author(&access.holding.owner.name))?;
        Ok((editor, self.with_library(self.reopen(access, Action::Read, Reach::Something)?)?))
    }

    fn stand_in(&self, caller: &Caller, user: Option<&UserId>) -> Result<Option<Caller>> {
        let mut stand_in = Caller::anonymous(&caller.arrival);
        if let Some(id) = user {
            let Some(user) = self.enabled_user(id)? else { return Ok(None) };
            stand_in.principal = Principal::User(self.person(user)?.into());
        }
        Ok(Some(stand_in))
    }

    /// For asking what someone else may do now, unless they are disabled.
    pub(super) fn as_user(&self, access: &Access, user: Option<&UserId>) -> Result<Option<Access>> {
        Ok(self.stand_in(&access.caller, user)?.map(|caller| Access {
            caller,
            content: None,
            ..access.clone()
        }))
    }

    /// The access that a share link's maker has now, if any.
    pub(super) fn open_as(
        &self,
        caller: &Caller,
        user: Option<&UserId>,
        repository: &HostedId,
    ) -> Result<Option<Access>> {
        let holding = self
            .records()
            .holding_by_id(repository)?
            .filter(|holding| holding.hosted.deleted_at.is_none());
        let Some((maker, holding)) = self.stand_in(caller, user)?.zip(holding) else {
            return Ok(None);
        };
        if !self.glance(&maker, holding.clone()).may(Action::Share, Reach::Something) {
            return Ok(None);
        }
        self.with_library(self.admit_to(
            &maker,
            Some(holding),
            "",
            Action::Share,
            Reach::Something,
        )?)
        .map(Some)
    }

    /// Decides again, for a stream that has been open for a while.
    pub(super) fn reopen(&self, access: &Access, action: Action, reach: Reach) -> Result<Access> {
        let caller = self.identify(&access.caller.arrival).map_err(|refusal| refusal.error)?;
        let holding = self.records().holding_by_id(&access.holding.hosted.id)?;
        self.admit_to(
            &caller,
            holding.filter(|holding| holding.hosted.deleted_at.is_none()),
            &access.holding.full_name(),
            action,
            reach,
        )
    }

    fn admit_to(
        &self,
        caller: &Caller,
        holding: Option<Holding>,
        name: &str,
        action: Action,
        reach: Reach,
    ) -> Result<Access> {
        let Some(holding) = holding else {
            enforce(
                policy::decide(self.mode(), &caller.principal, action, &Target::Nothing),
                caller,
                || no_repository(name),
            )?;
            return Err(no_repository(name));
        };
        let mut access = self.glance(caller, holding);
        if access.may(Action::Read, Reach::Something) {
            access.content = Some(self.storage.repository(&access.holding.hosted.id)?);
        }
        // Frontmatter is read only for those whom it could shut out.
        if reach != Reach::Something
            && access.may(action, reach)
            && !access.narrowed_to(Visibility::Private).may(action, reach)
        {
            access = self.with_library(access)?;
        }
        enforce(access.decide(action, reach), caller, || no_repository(name)).map(|()| access)
    }

    /// For asking what a caller may do with a repository. It gives no way to the content.
    pub(super) fn glance(&self, caller: &Caller, holding: Holding) -> Access {
        Access {
            caller: caller.clone(),
            holding,
            mode: self.mode(),
            content: None,
            library: None,
            narrowing: Visibility::Public,
        }
    }

    /// Lets a caller of at least this level act on the daemon, or on their own account.
    pub(super) fn permit<'a>(
        &self,
        caller: &'a Caller,
        action: Action,
        level: Level,
    ) -> Result<&'a Person> {
        enforce(
            policy::decide(self.mode(), &caller.principal, action, &Target::Daemon(level)),
            caller,
            not_signed_in,
        )?;
        caller.principal.person().ok_or_else(not_signed_in)
    }

    pub(super) fn allows(&self, caller: &Caller, action: Action, level: Level) -> bool {
        self.permit(caller, action, level).is_ok()
    }

    /// Whether the caller may know of the accounts in a tenant.
    pub(super) fn sees_tenant(&self, caller: &Caller, tenant: Option<&str>) -> bool {
        policy::decide(self.mode(), &caller.principal, Action::Read, &Target::Account { tenant })
            == Decision::Allow
    }

    /// Whether the caller could use a large message at all, asked before it is read.
    pub(crate) fn admits_large_message(&self, caller: &Caller) -> Result<()> {
        match policy::decide(self.mode(), &caller.principal, Action::Write, &Target::Nothing) {
            Decision::SignIn => Err(not_signed_in()),
            _ => Ok(()),
        }
    }

    /// Gives the daemon's own folder its record, and checks that it can be served.
    pub(super) fn install_first_repository(&self) -> Result<()> {
        self.storage.create_repository(&HostedId::first(), None)?;
        let repository = self.storage.repository(&HostedId::first())?;
        repository.head(&|| self.author(&self.config.admin))?;
        match self.records().holding_by_id(&HostedId::first())? {
            Some(_) => Ok(()),
            None => self.record_first_repository(repository.stored_bytes()?),
        }
    }

    /// The newest revision. An outside edit of the repository's folder is adopted first.
    pub(super) fn head_of(&self, access: &Access) -> Result<Option<RevisionId>> {
        match &access.library {
            Some(library) => Ok(library.head),
            None => access.repository()?.head(&|| self.author(&access.holding.owner.name)),
        }
    }

    pub(super) fn position(&self, access: &Access) -> Result<RemoteHead> {
        Ok(RemoteHead { repository: access.repository()?.id()?, head: self.head_of(access)? })
    }
}
