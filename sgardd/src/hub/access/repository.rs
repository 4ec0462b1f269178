//! What a caller who has been let in to a repository may do there.

use std::sync::Arc;

use sgard_core::{Repository, Result};

use super::refusal::{enforce, no_document};
use crate::{
    auth::Caller,
    model::{HostedId, errors::internal},
    policy::{self, Action, Decision, Reach, RepositoryTarget, Target, Visibility},
    storage::{Event, RepositoryRecord, no_repository},
    views::documents::DocumentIndex,
};

/// A caller who has been let in to a repository.
#[derive(Clone)]
pub(crate) struct Access {
    pub(crate) caller: Caller,
    pub(crate) record: RepositoryRecord,
    pub(super) mode: policy::Mode,
    /// Absent for someone who may look after the repository, but not read it.
    pub(super) content: Option<Repository>,
    /// The documents at one head. Decisions rest on them, so once set, only that head is served.
    pub(super) index: Option<Arc<DocumentIndex>>,
    /// A further limit on visibility, from content that is not in the index, such as a proposal's.
    pub(super) narrowing: Visibility,
}

impl Access {
    pub(crate) fn repository(&self) -> Result<&Repository> {
        self.content.as_ref().ok_or_else(|| no_repository(&self.record.full_name()))
    }

    pub(crate) fn id(&self) -> &HostedId {
        &self.record.hosted.id
    }

    pub(crate) fn may(&self, action: Action, reach: Reach) -> bool {
        self.decide(action, reach) == Decision::Allow
    }

    pub(crate) fn require(&self, action: Action, reach: Reach) -> Result<()> {
        enforce(self.decide(action, reach), &self.caller, || match reach {
            Reach::Path(path) => no_document(path.as_str()),
            _ => no_repository(&self.record.full_name()),
        })
    }

    pub(crate) fn index(&self) -> Result<&DocumentIndex> {
        self.index.as_deref().ok_or_else(|| internal("the documents were not opened"))
    }

    pub(crate) fn narrowed_to(&self, narrowing: Visibility) -> Self {
        Self { narrowing, ..self.clone() }
    }

    pub(super) fn decide(&self, action: Action, reach: Reach) -> Decision {
        let RepositoryRecord { hosted, owner, grants } = &self.record;
        let by_documents = match (&self.index, reach) {
            (Some(index), Reach::Path(path)) => index.visibility(Some(path)),
            (Some(index), Reach::Everything) => index.visibility(None),
            _ => Visibility::Public,
        };
        let target = RepositoryTarget {
            id: &hosted.id,
            owner: &owner.id,
            tenant: owner.tenant.as_deref(),
            visibility: hosted.visibility,
            narrowed_to: self.narrowing.min(by_documents),
            required_approvals: hosted.required_approvals,
            grants,
            reach,
        };
        policy::decide(self.mode, &self.caller.principal, action, &Target::Repository(target))
    }

    /// An event for this repository's audit log.
    pub(crate) fn event(&self, action: &str) -> Event {
        let event = self.caller.event(action, self.record.full_name());
        Event {
            repository: Some(self.id().clone()),
            tenant: self.record.owner.tenant.clone(),
            ..event
        }
    }
}
