//! What a caller who has been let in to a repository may do there.

use std::sync::Arc;

use sgard_core::{Repository, Result, RevisionId, RevisionInfo};

use super::refusal::{enforce, no_document};
use crate::{
    auth::Caller,
    model::{DocumentPath, HostedId, errors::internal},
    policy::{self, Action, Decision, Reach, RepositoryTarget, Target, Visibility},
    storage::{Event, RepositoryRecord, no_repository},
    views::documents::{Document, DocumentIndex, version::Version},
};

/// A caller who has been let in to a repository.
#[derive(Clone)]
pub(crate) struct Access {
    pub(crate) caller: Caller,
    pub(crate) record: RepositoryRecord,
    pub(super) mode: policy::Mode,
    /// Absent for someone who may look after the repository, but not read it.
    pub(super) content: Option<Result<Repository>>,
    /// The documents at one head. Decisions rest on them, so once set, only that head is served.
    pub(super) index: Option<Arc<DocumentIndex>>,
    /// A further limit on visibility, from content that is not in the index, such as a proposal's.
    pub(super) narrowing: Visibility,
}

impl Access {
    pub(crate) fn repository(&self) -> Result<&Repository> {
        let content =
            self.content.as_ref().ok_or_else(|| no_repository(&self.record.full_name()))?;
        content.as_ref().map_err(Clone::clone)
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

    /// Whether they may act on one version of a document. Its path may be another document's by now.
    pub(crate) fn may_for(&self, action: Action, document: &Document, version: &Version) -> bool {
        let visibility = self.index.as_ref().map(|index| index.visibility_of(document, version));
        let visibility = visibility.unwrap_or(Visibility::Private);
        self.decide_at(visibility, action, Reach::Path(&version.path)) == Decision::Allow
    }

    /// Like `require`, for a path as it was in some revisions and as it is now: the documents that
    /// were there count, wherever they have gone.
    pub(crate) fn require_since(
        &self,
        action: Action,
        path: &DocumentPath,
        revisions: &[Option<RevisionId>],
    ) -> Result<()> {
        let index = self.index()?;
        let then = revisions.iter().map(|&revision| index.visibility_at(revision, path.entry()));
        let visibility = then.fold(index.visibility(Some(path)), Visibility::min);
        let decision = self.decide_at(visibility, action, Reach::Path(path));
        enforce(decision, &self.caller, || no_document(path.as_str()))
    }

    /// Whether they may read all that a revision changed. Its message may tell of any of that.
    pub(crate) fn may_read_all_of(&self, revision: &RevisionInfo) -> Result<bool> {
        if self.may(Action::Read, Reach::Everything) {
            return Ok(true);
        }
        let index = self.index()?;
        let around = [Some(revision.id), revision.parents.first().copied()];
        Ok(index.paths_changed_by(revision.id).iter().all(|path| {
            let visibility = around.map(|revision| index.visibility_at(revision, path));
            DocumentPath::of_entry(path).is_some_and(|path| {
                let visibility = visibility[0].min(visibility[1]);
                self.decide_at(visibility, Action::Read, Reach::Path(&path)) == Decision::Allow
            })
        }))
    }

    pub(super) fn decide(&self, action: Action, reach: Reach) -> Decision {
        let by_documents = match (&self.index, reach) {
            (Some(index), Reach::Path(path)) => index.visibility(Some(path)),
            (Some(index), Reach::Everything) => index.visibility(None),
            _ => Visibility::Public,
        };
        self.decide_at(by_documents, action, reach)
    }

    fn decide_at(&self, by_documents: Visibility, action: Action, reach: Reach) -> Decision {
        let RepositoryRecord { hosted, owner, grants } = &self.record;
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
