//! The one place where the policy is enforced. A repository's storage is reached only through an
//! `Access`, which only this module can make, so no operation can go round it.

use sgard_core::{Code, Error, RemoteHead, Repository, Result, RevisionId};

use super::Hub;
use crate::{
    auth::{Caller, unauthenticated},
    errors::forbidden,
    names::HostedId,
    policy::{
        self, Action, Decision, Lack, Level, Person, Reach, RepositoryTarget, Target, Visibility,
    },
    storage::{Event, Holding, no_repository},
};

/// The repository that an address without a name means.
pub(super) const DOTFILES: &str = "dotfiles";

/// A caller who has been let in to a repository.
#[derive(Clone)]
pub(super) struct Access {
    pub(super) caller: Caller,
    pub(super) holding: Holding,
    mode: policy::Mode,
    /// Absent for someone who may look after the repository, but not read it.
    content: Option<Repository>,
}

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
        enforce(access.decide(action, reach), caller, || no_repository(name)).map(|()| access)
    }

    /// For asking what a caller may do with a repository. It gives no way to the content.
    pub(super) fn glance(&self, caller: &Caller, holding: Holding) -> Access {
        Access { caller: caller.clone(), holding, mode: self.mode(), content: None }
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
        let repository = self.storage.repository(&HostedId::first())?;
        repository.head(&|| self.author(&self.config.admin))?;
        match self.records().holding_by_id(&HostedId::first())? {
            Some(_) => Ok(()),
            None => self.record_first_repository(repository.stored_bytes()?),
        }
    }

    /// The newest revision. An outside edit of the repository's folder is adopted first.
    pub(super) fn head_of(&self, access: &Access) -> Result<Option<RevisionId>> {
        access.repository()?.head(&|| self.author(&access.holding.owner.name))
    }

    pub(super) fn position(&self, access: &Access) -> Result<RemoteHead> {
        Ok(RemoteHead { repository: access.repository()?.id()?, head: self.head_of(access)? })
    }
}

impl Access {
    pub(super) fn repository(&self) -> Result<&Repository> {
        self.content.as_ref().ok_or_else(|| no_repository(&self.holding.full_name()))
    }

    pub(super) fn id(&self) -> &HostedId {
        &self.holding.hosted.id
    }

    pub(super) fn may(&self, action: Action, reach: Reach) -> bool {
        self.decide(action, reach) == Decision::Allow
    }

    fn decide(&self, action: Action, reach: Reach) -> Decision {
        let Holding { hosted, owner, grants } = &self.holding;
        let target = RepositoryTarget {
            id: &hosted.id,
            owner: &owner.id,
            tenant: owner.tenant.as_deref(),
            visibility: hosted.visibility,
            narrowed_to: Visibility::Public,
            required_approvals: hosted.required_approvals,
            grants,
            reach,
        };
        policy::decide(self.mode, &self.caller.principal, action, &Target::Repository(target))
    }

    /// An event for this repository's audit log.
    pub(super) fn event(&self, action: &str) -> Event {
        let event = self.caller.event(action, self.holding.full_name());
        Event {
            repository: Some(self.id().clone()),
            tenant: self.holding.owner.tenant.clone(),
            ..event
        }
    }
}

pub(crate) fn not_signed_in() -> Error {
    unauthenticated("the caller is not signed in")
}

fn enforce(decision: Decision, caller: &Caller, hidden: impl FnOnce() -> Error) -> Result<()> {
    let name = caller.principal.name();
    Err(match decision {
        Decision::Allow => return Ok(()),
        Decision::SignIn => not_signed_in(),
        Decision::Hide => hidden(),
        Decision::Forbid(Lack::Account) => forbidden(
            "anonymous may not drop history, approve or administer",
            "sign in, on a daemon whose --mode is not open",
        ),
        Decision::Forbid(Lack::Level(level)) => forbidden(
            format!("that needs the account level {level}, which {name} lacks"),
            "ask an administrator",
        ),
        Decision::Forbid(Lack::Role(role)) => forbidden(
            format!("that needs the role {role}, which {name} lacks there"),
            "ask the repository's owner for `sg user add`",
        ),
        Decision::Forbid(Lack::EveryPath) => forbidden(
            format!("that needs the whole repository, and {name} may read only a part"),
            "use the `sg doc` and `sg proposal` commands, which work path by path",
        ),
        Decision::Forbid(Lack::Scope) => forbidden(
            "this token's scope does not cover that",
            "`sg auth status` shows it; a propose token uses `sg propose`, and no token changes credentials, members or settings",
        ),
        Decision::Forbid(Lack::Review) => Error::new(
            Code::ReviewRequired,
            "this repository takes changes only through approved proposals",
            "use `sg propose` or `sg proposal create`",
        ),
        Decision::Forbid(Lack::Age) => forbidden(
            format!("the account {name} is too new to propose, comment or publish"),
            "try again later",
        ),
    })
}
