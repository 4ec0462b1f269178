//! The one place where the policy is enforced. A repository's storage is reached only through an
//! `Access`, which only this module can make, so no operation can go round it.

mod creation;
mod indexes;
mod refusal;
mod repository;

use std::sync::Arc;

use sgard_core::{Author, Editor, RemoteHead, Result, RevisionId, Signer, Timestamp};

pub(crate) use self::{
    indexes::DocumentIndexes,
    refusal::{enforce, no_document, not_signed_in},
    repository::Access,
};

use super::identities::Identities;
use crate::{
    auth::Caller,
    config::Config,
    limits::Limits,
    model::{HostedId, Trace, UserId},
    policy::{self, Action, Decision, Level, Person, Principal, Reach, Target, Visibility},
    storage::{Records, RepositoryRecord, Storage, User, no_repository, no_user},
};

/// The repository that an address without a name means.
pub(super) const DOTFILES: &str = "dotfiles";

/// Decides what a caller may do, and opens repositories for those who may.
pub(crate) struct AccessControl {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) identities: Arc<Identities>,
    /// No other part may open repositories from it, or it could bypass the policy.
    pub(super) storage: Arc<Storage>,
    /// Signs the revisions that the daemon makes itself.
    pub(super) signer: Signer,
    pub(super) indexes: DocumentIndexes,
}

impl AccessControl {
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
        let mut record =
            self.records.repository_named(&owner.to_lowercase(), &slug.to_lowercase())?;
        // Someone who has given their dotfiles away, and may not use them any more, starts afresh.
        let is_given_away = |record: &mut RepositoryRecord| {
            name.is_empty()
                && record.owner.name != owner
                && !self
                    .access_without_content(caller, record.clone())
                    .may(Action::Read, Reach::Something)
        };
        record.take_if(is_given_away);
        if record.is_none() && name.is_empty() && self.allows(caller, Action::Write, Level::User) {
            record = self.start_dotfiles(caller)?;
        }
        // A name that is no repository's is not logged: it could be a secret in the wrong field.
        if let Some(record) = &record {
            Trace::note(|facts| facts.repository = Some(record.full_name()));
        }
        self.admit_to(caller, record, &format!("{owner}/{slug}"), action, reach)
    }

    /// Opens a repository with its index of documents. This only shows that the caller may do the
    /// action somewhere in it, so each path must still be checked.
    pub(super) fn open_documents(
        &self,
        caller: &Caller,
        name: &str,
        action: Action,
    ) -> Result<Access> {
        self.with_documents(self.open(caller, name, action, Reach::Something)?)
    }

    /// Brings an access to the present head, with its documents.
    pub(crate) fn with_documents(&self, access: Access) -> Result<Access> {
        let access = Access { index: None, ..access };
        let head = || self.head_of(&access);
        let index = self.indexes.current(access.id(), access.repository()?, &self.records, head)?;
        Ok(Access { index: Some(index), ..access })
    }

    /// Takes the repository's lock, and then checks the caller again, since the wait may be long.
    pub(super) fn lock(&self, access: &Access) -> Result<(Editor, Access)> {
        let editor = access.repository()?.editor(&|| self.author(&access.record.owner.name))?;
        let access = self.reopen(access, Action::Read, Reach::Something)?;
        Ok((editor, self.with_documents(access)?))
    }

    /// For asking what another user may do now. `None` if they are disabled or gone.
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
        let record = self
            .records
            .repository_by_id(repository)?
            .filter(|record| record.hosted.deleted_at.is_none());
        let Some((maker, record)) = self.stand_in(caller, user)?.zip(record) else {
            return Ok(None);
        };
        let may_share = self
            .access_without_content(&maker, record.clone())
            .may(Action::Share, Reach::Something);
        if !may_share {
            return Ok(None);
        }
        let access = self.admit_to(&maker, Some(record), "", Action::Share, Reach::Something)?;
        self.with_documents(access).map(Some)
    }

    /// A caller who acts as `user`, or as anonymous without one. `None` if they are disabled or gone.
    fn stand_in(&self, caller: &Caller, user: Option<&UserId>) -> Result<Option<Caller>> {
        let mut stand_in = Caller::anonymous(&caller.source);
        if let Some(id) = user {
            let Some(user) = self.identities.enabled_user(id)? else { return Ok(None) };
            stand_in.principal = Principal::User(self.identities.person(user)?.into());
        }
        Ok(Some(stand_in))
    }

    /// Decides again, for a stream that has been open for a while.
    pub(super) fn reopen(&self, access: &Access, action: Action, reach: Reach) -> Result<Access> {
        let caller =
            self.identities.identify(&access.caller.source).map_err(|refusal| refusal.error)?;
        let record = self.records.repository_by_id(&access.record.hosted.id)?;
        self.admit_to(
            &caller,
            record.filter(|record| record.hosted.deleted_at.is_none()),
            &access.record.full_name(),
            action,
            reach,
        )
    }

    fn admit_to(
        &self,
        caller: &Caller,
        record: Option<RepositoryRecord>,
        name: &str,
        action: Action,
        reach: Reach,
    ) -> Result<Access> {
        let Some(record) = record else {
            // Ask the policy even so, or the refusal would tell which repositories exist.
            enforce(
                policy::decide(self.config.mode(), &caller.principal, action, &Target::Nothing),
                caller,
                || no_repository(name),
            )?;
            return Err(no_repository(name));
        };
        let mut access = self.access_without_content(caller, record);
        if access.may(Action::Read, Reach::Something) {
            // Kept as an error, so that a lost repository can still be looked after and deleted.
            let opened = self.storage.repository(&access.record.hosted.id);
            access.content = Some(opened.map_err(|error| error.about(access.record.full_name())));
        }
        // A document's frontmatter can make it private. Reading that is costly, so do it only for
        // a caller whom it could shut out.
        if reach != Reach::Something
            && access.may(action, reach)
            && !access.narrowed_to(Visibility::Private).may(action, reach)
        {
            access = self.with_documents(access)?;
        }
        enforce(access.decide(action, reach), caller, || no_repository(name)).map(|()| access)
    }

    /// For asking what a caller may do with a repository. It gives no way to the content.
    pub(super) fn access_without_content(
        &self,
        caller: &Caller,
        record: RepositoryRecord,
    ) -> Access {
        Access {
            caller: caller.clone(),
            record,
            mode: self.config.mode(),
            content: None,
            index: None,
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
            policy::decide(self.config.mode(), &caller.principal, action, &Target::Daemon(level)),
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
        policy::decide(
            self.config.mode(),
            &caller.principal,
            Action::Read,
            &Target::Account { tenant },
        ) == Decision::Allow
    }

    /// Whether the caller could use a large message at all, asked before it is read.
    pub(crate) fn admits_large_message(&self, caller: &Caller) -> Result<()> {
        match policy::decide(self.config.mode(), &caller.principal, Action::Write, &Target::Nothing)
        {
            Decision::SignIn => Err(not_signed_in()),
            _ => Ok(()),
        }
    }

    /// The same where the repository is known by then.
    pub(crate) fn admit_large_message(
        &self,
        caller: &Caller,
        repository: &str,
        action: Action,
    ) -> Result<()> {
        self.open(caller, repository, action, Reach::Something).map(drop)
    }

    /// The newest revision. An outside edit of the repository's folder is adopted first.
    pub(super) fn head_of(&self, access: &Access) -> Result<Option<RevisionId>> {
        match &access.index {
            Some(index) => Ok(index.head),
            None => access.repository()?.head(&|| self.author(&access.record.owner.name)),
        }
    }

    pub(super) fn position(&self, access: &Access) -> Result<RemoteHead> {
        Ok(RemoteHead { repository: access.repository()?.id()?, head: self.head_of(access)? })
    }

    /// Finds a user whom the caller may know of, by name or by e-mail address. An address that
    /// users gave themselves on registering does not count, since nobody has checked it.
    pub(super) fn visible_user(&self, caller: &Caller, name: &str) -> Result<User> {
        let is_meant = |user: &User| {
            (user.name.eq_ignore_ascii_case(name) || !user.self_registered)
                && self.sees_tenant(caller, user.tenant.as_deref())
        };
        self.records.user_called(name)?.filter(is_meant).ok_or_else(|| no_user(name))
    }

    /// Records that someone takes all of a repository. A reader is not turned away if that fails.
    pub(super) fn audit_clone(&self, access: &Access, door: &str) {
        let event = access.event("repository.cloned").with(door);
        if let Err(error) = self.records.require_room().and_then(|()| self.records.log(&event)) {
            tracing::warn!("a clone is not in the audit log: {error}");
        }
    }

    /// Drops what is kept in memory of a repository's content.
    pub(super) fn forget_documents(&self, id: &HostedId) {
        self.indexes.forget(id);
    }

    /// The author for a revision that the daemon signs on behalf of `name`.
    pub(super) fn author(&self, name: &str) -> Result<Author> {
        Ok(Author::new(name, "sgardd", &self.signer, Timestamp::now()))
    }
}
