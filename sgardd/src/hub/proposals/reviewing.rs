//! What reviewers do with a proposal, and what their reviews add up to.

use std::collections::BTreeMap;

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::{Proposals, authoring::check_prose, may_for, would_review_own, wrong_state};
use crate::{
    auth::Caller,
    hub::{
        access::Access,
        documents::{rebase, require_for_paths},
        paging::page,
    },
    model::{errors::invalid, names},
    policy::Action,
    storage::{Proposal, Review, Status, Verdict},
};

const MOST_REVIEWS: usize = 1000;

#[derive(Default)]
pub(super) struct Tally {
    pub(super) approved_by: Vec<String>,
    pub(super) blocked_by: Vec<String>,
}

impl Proposals {
    /// Each reviewer's last verdict counts, for as long as they could still give it. An approval
    /// is of one version; a request for changes stands until its maker approves.
    pub(super) fn tally(
        &self,
        access: &Access,
        proposal: &Proposal,
        reviews: &[Review],
    ) -> Result<Tally> {
        let last: BTreeMap<_, _> = reviews
            .iter()
            .filter(|review| review.verdict != Verdict::Comment)
            .map(|review| (review.reviewer_id.as_ref(), review))
            .collect();
        let mut tally = Tally::default();
        for (reviewer, review) in last {
            let counts = |theirs: Access| {
                may_for(&theirs, Action::Merge, proposal) && !would_review_own(&theirs, proposal)
            };
            if proposal.status != Status::Approved
                && !self.access_control.as_user(access, reviewer)?.is_some_and(counts)
            {
                continue;
            }
            match review.verdict {
                Verdict::Approved if review.version == proposal.version => {
                    tally.approved_by.push(self.identities.name_of(reviewer)?)
                }
                Verdict::ChangesRequested if proposal.status <= Status::Open => {
                    tally.blocked_by.push(self.identities.name_of(reviewer)?)
                }
                _ => {}
            }
        }
        tally.approved_by.sort();
        Ok(tally)
    }

    pub(crate) fn create_review(
        &self,
        caller: &Caller,
        asked: api::CreateReviewRequest,
    ) -> Result<api::Review> {
        let verdict = match asked.verdict.to_lowercase().replace('_', "-").as_str() {
            "" => Verdict::Comment,
            "approve" => Verdict::Approved,
            "reject" | "request-changes" | "changes" => Verdict::ChangesRequested,
            word => word.parse().map_err(|error: Error| {
                error.with_hint("use approve, request-changes or comment")
            })?,
        };
        let action = if verdict == Verdict::Comment { Action::Comment } else { Action::Merge };
        let (mut editor, access, mut proposal) =
            self.lock_proposal(caller, &asked.repository, asked.number, action)?;
        if verdict == Verdict::Comment && asked.body.trim().is_empty() {
            return Err(invalid("the comment is empty", "give it a body"));
        } else if verdict != Verdict::Comment {
            require_open(&proposal)?;
            check_reviewable(&access, &proposal, &asked.digest)?;
        }
        self.identities.count_creation(caller)?;
        let (reviews, review) = self.with_review(&access, &proposal, verdict, asked.body)?;
        let event =
            access.event("proposal.reviewed").with(format!("#{} {verdict}", proposal.number));
        // Nobody can approve what would not merge, since what merged would then be something else.
        let rebase = || rebase(&access, &self.changeset_of(&access, &proposal)?, &editor.view());
        let stale = |error: Error| {
            if error.code() == Code::Stale {
                error.with_hint("it stays open; its author reads the document again, and runs `sg proposal edit OWNER/REPO NUMBER PATH`")
            } else {
                error
            }
        };
        let rebased =
            if verdict == Verdict::Approved { Some(rebase().map_err(stale)?) } else { None };
        if let Some(rebased) = &rebased {
            require_for_paths(&access, Action::Merge, rebased)?;
        }
        let tally = self.tally(&access, &proposal, &reviews)?;
        let is_enough = tally.blocked_by.is_empty()
            && tally.approved_by.len() as u32 >= access.record.hosted.required_approvals;
        match rebased.filter(|_| is_enough) {
            Some(rebased) => {
                proposal = self.merge(
                    &mut editor,
                    &access,
                    proposal,
                    &rebased,
                    (&review, &event),
                    &tally.approved_by,
                )?
            }
            None => self.records.update_proposal(&proposal, None, Some(&review), &event)?,
        }
        Ok(api::Review {
            proposal: Some(self.describe_changed(&access, &proposal)?),
            ..self.describe_review(&proposal, &review)?
        })
    }

    pub(crate) fn approve_proposal(
        &self,
        caller: &Caller,
        asked: api::ApproveProposalRequest,
    ) -> Result<api::Proposal> {
        let api::ApproveProposalRequest { repository, number, body, digest } = asked;
        let verdict = Verdict::Approved.to_string();
        let request = api::CreateReviewRequest { repository, number, verdict, body, digest };
        Ok(self.create_review(caller, request)?.proposal.unwrap_or_default())
    }

    pub(crate) fn reject_proposal(
        &self,
        caller: &Caller,
        asked: api::RejectProposalRequest,
    ) -> Result<api::Proposal> {
        let (_lock, access, mut proposal) =
            self.lock_proposal(caller, &asked.repository, asked.number, Action::Merge)?;
        require_open(&proposal)?;
        let reason = if asked.body.trim().is_empty() {
            None
        } else {
            let (_, review) = self.with_review(&access, &proposal, Verdict::Comment, asked.body)?;
            Some(review)
        };
        proposal.status = Status::Rejected;
        proposal.resolved_by = Some(caller.principal.name().into());
        proposal.resolved_at = Some(names::now());
        let event = access.event("proposal.rejected").with(format!("#{}", proposal.number));
        self.records.update_proposal(&proposal, None, reason.as_ref(), &event)?;
        self.describe_changed(&access, &proposal)
    }

    /// Makes the caller's review, without storing it. Gives all reviews with it added, and it alone.
    fn with_review(
        &self,
        access: &Access,
        proposal: &Proposal,
        verdict: Verdict,
        body: String,
    ) -> Result<(Vec<Review>, Review)> {
        check_prose("body", &body)?;
        let mut reviews = self.records.reviews(proposal)?;
        if verdict == Verdict::Comment && reviews.len() >= MOST_REVIEWS {
            return Err(Error::new(
                Code::TooLarge,
                format!("a proposal takes at most {MOST_REVIEWS} comments"),
                "go on in a new one",
            ));
        }
        let Proposal { repository, number, version, .. } = proposal.clone();
        let review = Review {
            repository,
            number,
            id: reviews.len() as u32 + 1,
            reviewer_id: access.caller.user_id().cloned(),
            verdict,
            body,
            version,
            created_at: names::now(),
        };
        reviews.push(review.clone());
        Ok((reviews, review))
    }

    pub(crate) fn list_reviews(
        &self,
        caller: &Caller,
        asked: api::ListReviewsRequest,
    ) -> Result<api::ReviewList> {
        let (_, proposal) = self.open_proposal(caller, &asked.repository, asked.number)?;
        let (reviews, total) = page(self.records.reviews(&proposal)?, asked.skip, asked.take);
        Ok(api::ReviewList {
            items: reviews
                .iter()
                .map(|review| self.describe_review(&proposal, review))
                .collect::<Result<_>>()?,
            total,
        })
    }

    fn describe_review(&self, proposal: &Proposal, review: &Review) -> Result<api::Review> {
        Ok(api::Review {
            id: review.id,
            author: self.identities.name_of(review.reviewer_id.as_ref())?,
            verdict: review.verdict.to_string(),
            body: review.body.clone(),
            created_at: review.created_at.to_string(),
            outdated: review.version != proposal.version,
            proposal: None,
        })
    }
}

fn require_open(proposal: &Proposal) -> Result<()> {
    let hint = match proposal.status {
        Status::Open => return Ok(()),
        Status::Draft => "its author opens it with `sg proposal submit`",
        _ => "it is closed; `sg proposal list --status open` shows the others",
    };
    Err(wrong_state(Code::ProposalNotOpen, proposal, hint))
}

fn check_reviewable(access: &Access, proposal: &Proposal, seen: &str) -> Result<()> {
    if would_review_own(access, proposal) {
        return Err(Error::new(
            Code::SelfReview,
            "this repository requires approvals, and an author's own never counts",
            "ask another reviewer; you may still comment",
        ));
    } else if !seen.is_empty() && seen != proposal.digest {
        return Err(Error::new(
            Code::ProposalChanged,
            format!("proposal {} has changed since you read it", proposal.number),
            "read its diff again: `sg proposal diff`",
        ));
    }
    Ok(())
}
