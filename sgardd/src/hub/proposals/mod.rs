//! Proposals: changes that wait for a review. This file reads them.

mod authoring;
mod merging;
mod purging;
mod reviewing;

use std::sync::Arc;

use sgard_core::{Changeset, Code, Error, Result};
use sgard_proto::hub as api;
use sha2::{Digest, Sha256};

use super::{
    access::{Access, AccessControl},
    documents::{describe_diff, rebase, require_for_paths, reserve_to_compare},
    events::Events,
    identities::Identities,
    paging::page,
    quotas::Quotas,
};
use crate::{
    auth::Caller,
    hub::documents::openings,
    limits::Limits,
    model::{DocumentPath, errors::not_found},
    policy::{Action, Reach, Scope},
    storage::{Proposal, Records, Status},
};

/// Makes, reviews and merges proposals.
pub(crate) struct Proposals {
    pub(super) records: Arc<Records>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) identities: Arc<Identities>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) quotas: Arc<Quotas>,
}

impl Proposals {
    pub(crate) fn list_proposals(
        &self,
        caller: &Caller,
        asked: api::ListProposalsRequest,
    ) -> Result<api::ProposalList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let status = match asked.status.to_lowercase().as_str() {
            "" | "all" => None,
            "merged" => Some(Status::Approved),
            word => Some(word.parse()?),
        };
        let mut wanted = Vec::new();
        for proposal in self.records.proposals(access.id())? {
            if !may_for(&access, Action::Read, &proposal) {
                continue;
            }
            let proposal = self.settled(&access, proposal)?;
            if status.is_none_or(|status| status == proposal.status)
                && (asked.author.is_empty()
                    || self.identities.name_of(proposal.author_id.as_ref())? == asked.author)
            {
                wanted.push(proposal);
            }
        }
        let (proposals, total) = page(wanted, asked.skip, asked.take);
        Ok(api::ProposalList {
            items: proposals
                .iter()
                .map(|proposal| self.summarise_proposal(&access, proposal))
                .collect::<Result<_>>()?,
            total,
        })
    }

    pub(crate) fn get_proposal(
        &self,
        caller: &Caller,
        asked: api::GetProposalRequest,
    ) -> Result<api::Proposal> {
        let (access, proposal) = self.open_proposal(caller, &asked.repository, asked.number)?;
        self.describe_proposal(&access, &proposal)
    }

    fn describe_proposal(&self, access: &Access, proposal: &Proposal) -> Result<api::Proposal> {
        let tally = self.tally(access, proposal, &self.records.reviews(proposal)?)?;
        let is_live = proposal.status <= Status::Open;
        let stale_reason = match is_live.then(|| self.preview_merge(access, proposal)) {
            Some(Err(error)) if error.code() == Code::Purged => Some(error.message().into()),
            preview => preview.transpose()?.and_then(|(_, reason)| reason),
        };
        Ok(api::Proposal {
            approvals: tally.approved_by.len() as u32,
            approved_by: tally.approved_by,
            blocked_by: tally.blocked_by,
            stale: stale_reason.is_some(),
            stale_reason,
            permissions: Some(api::ProposalPermissions {
                can_edit: is_live
                    && is_author_of(access, proposal)
                    && may_for(access, Action::Patch, proposal),
                can_approve: proposal.status == Status::Open
                    && !would_review_own(access, proposal)
                    && may_for(access, Action::Merge, proposal),
                can_comment: may_for(access, Action::Comment, proposal),
            }),
            ..self.summarise_proposal(access, proposal)?
        })
    }

    /// After a change has been made, a busy daemon must not answer as if it had not.
    fn describe_changed(&self, access: &Access, proposal: &Proposal) -> Result<api::Proposal> {
        match self.describe_proposal(access, proposal) {
            Err(error) if error.code() == Code::RateLimited => {
                self.summarise_proposal(access, proposal)
            }
            described => described,
        }
    }

    fn summarise_proposal(&self, access: &Access, proposal: &Proposal) -> Result<api::Proposal> {
        let paths: Vec<String> = proposal
            .paths
            .iter()
            .map(|path| path.as_str().trim_start_matches("~/").into())
            .collect();
        Ok(api::Proposal {
            number: proposal.number,
            title: proposal.title.clone(),
            author: self.identities.name_of(proposal.author_id.as_ref())?,
            status: proposal.status.to_string(),
            created_at: proposal.created_at.to_string(),
            document_path: paths.first().cloned().unwrap_or_default(),
            paths,
            description: proposal.description.clone(),
            token: proposal
                .token_name
                .as_ref()
                .zip(proposal.token_id.as_ref())
                .map(|(name, id)| format!("{name} ({id})")),
            base_revision_id: proposal.base.map(|id| id.to_string()),
            digest: proposal.digest.clone(),
            required_approvals: access.record.hosted.required_approvals,
            revision_id: proposal.revision.map(|id| id.to_string()),
            resolved_by: proposal.resolved_by.clone().filter(|_| proposal.status > Status::Open),
            resolved_at: proposal.resolved_at.map(|at| at.to_string()),
            url: access.caller.url(format_args!(
                "/{}/-/proposals/{}",
                access.record.full_name(),
                proposal.number
            )),
            ..Default::default()
        })
    }

    pub(crate) fn get_proposal_diff(
        &self,
        caller: &Caller,
        asked: api::GetProposalDiffRequest,
    ) -> Result<api::Diff> {
        let (access, proposal) = self.open_proposal(caller, &asked.repository, asked.number)?;
        let (changeset, _) = self.preview_merge(&access, &proposal)?;
        let paths = changeset.paths();
        let before = paths.iter().filter_map(|path| changeset.base().entry(path));
        let merged = proposal.revision.map(|id| access.repository()?.view(Some(id))).transpose()?;
        let after = merged.iter().flat_map(|view| paths.iter().filter_map(|path| view.entry(path)));
        reserve_to_compare(&access, before.chain(after), proposal.size)?;
        let mut diff =
            describe_diff(access.repository()?.diffs(&changeset)?, changeset.other_changes())?;
        if proposal.status <= Status::Open {
            for opening in openings(&access, &changeset)? {
                opening.add_to(&mut diff);
            }
        }
        Ok(api::Diff { digest: proposal.digest, ..diff })
    }

    fn open_proposal(
        &self,
        caller: &Caller,
        repository: &str,
        number: u32,
    ) -> Result<(Access, Proposal)> {
        let access = self.access_control.open_documents(caller, repository, Action::Read)?;
        let proposal = self.settled(&access, self.stored_proposal(&access, number)?)?;
        Ok((access, proposal))
    }

    /// A proposal as it is stored, which may be in the middle of its merge.
    fn stored_proposal(&self, access: &Access, number: u32) -> Result<Proposal> {
        let proposal = self.records.proposal(access.id(), number)?;
        proposal
            .filter(|proposal| may_for(access, Action::Read, proposal))
            .ok_or_else(|| no_proposal(number))
    }

    /// The changes as they would merge now. If they would not, the changes as made, and the reason.
    fn preview_merge(
        &self,
        access: &Access,
        proposal: &Proposal,
    ) -> Result<(Changeset, Option<String>)> {
        let changeset = self.changeset_of(access, proposal)?;
        let repository = access.repository()?;
        // The changes follow a document that has moved, perhaps to where this reader may not look.
        if proposal.status > Status::Open {
            require_for_paths(access, Action::Read, &changeset)
                .map_err(|_| no_proposal(proposal.number))?;
            return Ok((changeset, None));
        }
        match rebase(access, &changeset, &repository.view(access.index()?.head)?) {
            Ok(rebased) if require_for_paths(access, Action::Read, &rebased).is_ok() => {
                Ok((rebased, None))
            }
            Ok(_) => Ok((changeset, None)),
            Err(error) if error.code() == Code::Stale => {
                Ok((changeset, Some(error.message().into())))
            }
            Err(error) => Err(error),
        }
    }

    fn changeset_of(&self, access: &Access, proposal: &Proposal) -> Result<Changeset> {
        let raced = || {
            Error::new(
                Code::Raced,
                format!("proposal {} changed meanwhile", proposal.number),
                "run the command again",
            )
        };
        match proposal.revision {
            Some(merged) => access.repository()?.changeset_of(merged),
            None => {
                let bytes = self
                    .records
                    .changeset(proposal)?
                    .ok_or_else(|| if proposal.size == 0 { purged(proposal) } else { raced() })?;
                // What is shown must be what the digest beside it names.
                if digest(&bytes) != proposal.digest {
                    return Err(raced());
                }
                let changeset = access.repository()?.decode_changeset(proposal.base, &bytes)?;
                if is_purged(access, &changeset)? { Err(purged(proposal)) } else { Ok(changeset) }
            }
        }
    }
}

fn is_purged(access: &Access, changeset: &Changeset) -> Result<bool> {
    let repository = access.repository()?;
    repository.is_purged(changeset, &repository.view(access.index()?.head)?)
}

fn purged(proposal: &Proposal) -> Error {
    Error::new(
        Code::Purged,
        format!(
            "the changes of proposal {} were purged with a file that they touch",
            proposal.number
        ),
        "make a new proposal from the present version",
    )
}

fn wrong_state(code: Code, proposal: &Proposal, hint: &str) -> Error {
    let state = if proposal.status == Status::Draft {
        "a draft".into()
    } else {
        proposal.status.word().to_lowercase()
    };
    Error::new(code, format!("proposal {} is {state}", proposal.number), hint)
}

fn no_proposal(number: u32) -> Error {
    not_found("proposal", number, "`sg proposal list` shows those that you may read")
}

fn may_for(access: &Access, action: Action, proposal: &Proposal) -> bool {
    require_for(access, action, proposal).is_ok()
}

/// Acting on a proposal needs the right to that action on every path that it touches, and on the
/// documents that were there.
fn require_for(access: &Access, action: Action, proposal: &Proposal) -> Result<()> {
    let narrowed = access.narrowed_to(proposal.visibility);
    if proposal.concerns_everything {
        narrowed.require(action, Reach::Everything)?;
    }
    for path in proposal.paths.iter().filter_map(DocumentPath::of_entry) {
        narrowed.require_since(action, &path, &[proposal.base, proposal.revision])?;
    }
    Ok(())
}

/// A token with the scope `propose` is the author only of the proposals that it made itself, so
/// that it cannot change its owner's others.
fn is_author_of(access: &Access, proposal: &Proposal) -> bool {
    let scope =
        access.caller.principal.person().and_then(|person| Some(person.delegation.as_ref()?.scope));
    proposal.author_id.as_ref() == access.caller.user_id()
        && (scope != Some(Scope::Propose)
            || proposal.token_id.as_deref() == access.caller.api_token())
}

fn would_review_own(access: &Access, proposal: &Proposal) -> bool {
    access.record.hosted.required_approvals > 0
        && proposal.author_id.as_ref() == access.caller.user_id()
}

fn digest(changeset: &[u8]) -> String {
    hex::encode(Sha256::digest(changeset))
}
