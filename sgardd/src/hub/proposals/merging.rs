//! Merges a proposal exactly once.
//!
//! The head and the proposal's record cannot change in one transaction. So every change to a
//! proposal holds the repository's lock, and a merge marks the record before it moves the head.
//! Whoever finds the mark takes the lock, and looks in history for whether the merge happened.

use std::collections::BTreeMap;

use sgard_core::{Changeset, Editor, Result, RevisionId};

use super::{Proposals, require_for};
use crate::{
    auth::Caller,
    hub::{access::Access, new_head::announce},
    model::names,
    policy::Action,
    storage::{Event, Proposal, Review, Status},
};

/// The trailer that holds the number of the proposal that a revision merged.
const PROPOSAL: &str = "proposal";

impl Proposals {
    /// A proposal that nobody else can change while the editor is held.
    pub(super) fn lock_proposal(
        &self,
        caller: &Caller,
        repository: &str,
        number: u32,
        action: Action,
    ) -> Result<(Editor, Access, Proposal)> {
        let access = self.access_control.open_documents(caller, repository, action)?;
        let (editor, access) = self.access_control.lock(&access)?;
        let proposal = self.settle(&editor, &access, self.stored_proposal(&access, number)?)?;
        require_for(&access, action, &proposal)?;
        Ok((editor, access, proposal))
    }

    /// The proposal once any merge of it has ended.
    pub(super) fn settled(&self, access: &Access, proposal: Proposal) -> Result<Proposal> {
        if !proposal.merging {
            return Ok(proposal);
        }
        let (editor, access) = self.access_control.lock(access)?;
        self.settle(&editor, &access, self.stored_proposal(&access, proposal.number)?)
    }

    /// Ends a merge that was cut short, as done if history has its revision and as failed if not.
    fn settle(&self, editor: &Editor, access: &Access, proposal: Proposal) -> Result<Proposal> {
        if !proposal.merging {
            return Ok(proposal);
        }
        let repository = access.repository()?;
        let own_key = self.access_control.signer.fingerprint();
        for id in repository
            .revisions_since(editor.view().revision(), proposal.merging_onto.as_slice())?
        {
            let revision = repository.revision_info(id)?;
            let is_ours =
                revision.signer == own_key && revision.parents == proposal.merging_onto.as_slice();
            if is_ours && revision.trailers.get(PROPOSAL) == Some(&proposal.number.to_string()) {
                return self.conclude(access, proposal, Some(id));
            }
        }
        self.conclude(access, proposal, None)
    }

    /// Records how a merge ended: in `revision`, or without one in failure.
    fn conclude(
        &self,
        access: &Access,
        mut proposal: Proposal,
        revision: Option<RevisionId>,
    ) -> Result<Proposal> {
        proposal.merging = false;
        proposal.revision = revision;
        if revision.is_some() {
            proposal.status = Status::Approved;
            proposal.resolved_at = Some(names::now());
            proposal.size = 0;
        }
        let mut event = access
            .event(if revision.is_some() { "proposal.merged" } else { "proposal.merge_failed" })
            .with(format!("#{}", proposal.number));
        // After a crash, the caller is whoever next read the proposal. Log the approver instead.
        if let Some(approver) =
            proposal.resolved_by.clone().filter(|approver| *approver != event.actor)
        {
            event = Event {
                actor: approver,
                actor_level: String::new(),
                credential: String::new(),
                address: String::new(),
                ..event
            };
        }
        self.records.update_proposal(&proposal, None, None, &event).map(|()| proposal)
    }

    /// Records the last approval, and then the changes as one revision in the author's name.
    pub(super) fn merge(
        &self,
        editor: &mut Editor,
        access: &Access,
        mut proposal: Proposal,
        rebased: &Changeset,
        (review, event): (&Review, &Event),
        approvers: &[String],
    ) -> Result<Proposal> {
        self.quotas.charge(access, rebased)?;
        proposal.merging = true;
        proposal.merging_onto = editor.view().revision();
        proposal.resolved_by = Some(access.caller.principal.name().into());
        self.records.update_proposal(&proposal, None, Some(review), event)?;
        let author = self.identities.name_of(proposal.author_id.as_ref())?;
        let mut trailers = BTreeMap::from([
            (PROPOSAL.into(), proposal.number.to_string()),
            ("proposed-by".into(), author.clone()),
            ("approved-by".into(), approvers.join(", ")),
        ]);
        if let Some(token) = self.summarise_proposal(access, &proposal)?.token {
            trailers.insert("token".into(), token);
        }
        let message = format!("{}\n\n{}", proposal.title, proposal.description.trim());
        let revision = editor.record(
            rebased,
            &self.access_control.author(&author)?,
            message.trim_end(),
            trailers,
        )?;
        announce(&self.events, access, revision);
        self.conclude(access, proposal, Some(revision))
    }
}
