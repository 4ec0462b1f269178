//! Proposals, with their diffs and reviews.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, PreEscaped, html};
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::layout::{self, PER_PAGE, day, problem_box, with_status_of};
use crate::{
    api::http::visit::{Visit, capitalised, with_query},
    budget,
    views::documents::render,
};

fn status(proposal: &api::Proposal) -> Markup {
    html! { span.badge.good[proposal.status == "Open"].merged[proposal.status == "Approved"] { @if proposal.status == "Approved" { "Merged" } @else { (proposal.status) } } }
}

fn byline(proposal: &api::Proposal) -> Markup {
    html! { "#" (proposal.number) " by " (proposal.author) @if let Some(token) = &proposal.token { ", with the token " (token.rsplit_once(" (").map_or(&**token, |(name, _)| name)) "," } " on " (day(&proposal.created_at)) }
}

pub(super) fn list(visit: &Visit) -> Result<Response> {
    let wanted = match visit.field("status") {
        "" => "open",
        status => status,
    };
    let asked = api::ListProposalsRequest {
        repository: visit.repository(),
        status: wanted.into(),
        author: String::new(),
        skip: visit.number("skip"),
        take: PER_PAGE,
    };
    let proposals = visit.hub.proposals.list_proposals(&visit.caller, asked)?;
    let content = html! {
        div.bar {
            h1 { "Proposals" }
            span.row { @for status in ["open", "merged", "all"] { a.button.primary[status == wanted] href=(with_query(visit.uri.path(), &[("status", status)])) { (capitalised(status)) } } }
        }
        @if proposals.total == 0 { p.faint { "There are none." } }
        ul.list {
            @for proposal in &proposals.items {
                li { span { a href=(visit.link("-/proposals", &proposal.number.to_string())) { (proposal.title) } br; small.faint { (byline(proposal)) } } (status(proposal)) }
            }
        }
        (visit.pager(proposals.total, &["status"]))
    };
    visit.show_in_repository("-/proposals", "Proposals", content)
}

pub(super) fn show(visit: &Visit) -> Result<Response> {
    show_with(visit, None)
}

fn show_with(visit: &Visit, problem: Option<&Error>) -> Result<Response> {
    let Visit { hub, caller, .. } = visit;
    let number = visit.number("number");
    let proposal = hub
        .proposals
        .get_proposal(caller, api::GetProposalRequest { repository: visit.repository(), number })?;
    let diff = hub.proposals.get_proposal_diff(
        caller,
        api::GetProposalDiffRequest { repository: visit.repository(), number },
    );
    // A proposal whose changes were purged still has its discussion.
    let diff = match diff {
        Err(error) if error.code() == Code::Purged => None,
        diff => Some(diff?),
    };
    let asked = api::ListReviewsRequest {
        repository: visit.repository(),
        number,
        skip: visit.number("skip"),
        take: PER_PAGE,
    };
    let reviews = hub.proposals.list_reviews(caller, asked)?;
    // Unlike the rendering of each, the page holds them all at once.
    budget::reserve(reviews.items.iter().map(|review| review.body.len() as u64 * 40).sum())?;
    let may = proposal.permissions.unwrap_or_default();
    let content = html! {
        h1 { (proposal.title) }
        p.faint { (status(&proposal)) " " (byline(&proposal)) }
        (problem_box(problem))
        @if !proposal.description.is_empty() { div.prose { (PreEscaped(render(&proposal.description, None)?)) } }
        @if let Some(why) = &proposal.stale_reason { p.warning { "It is stale, and cannot be merged until its author updates it: " (why) "." } }
        @if !proposal.blocked_by.is_empty() { p.warning { "It waits for the changes asked for by " (proposal.blocked_by.join(", ")) "." } }
        @if let Some(diff) = &diff { (layout::diff(diff)) } @else { p.warning { "Its changes were purged, with a file that they touch." } }
        @for review in &reviews.items { (review_box(review)?) }
        (visit.pager(reviews.total, &[]))
        @if let Some(who) = &proposal.resolved_by { p.notice { @if proposal.revision_id.is_some() { "Merged" } @else { (proposal.status) } " by " (who) " on " (day(proposal.resolved_at())) "." } }
        @else if proposal.required_approvals > 0 { p.faint { "Approvals: " (proposal.approvals) " of " (proposal.required_approvals) } }
        @if may.can_comment {
            form.stack method="post" {
                // The digest ties an approval to the diff shown here, and not to a later edit.
                input type="hidden" name="digest" value=(diff.as_ref().map_or(&proposal.digest, |diff| &diff.digest));
                textarea name="body" rows="3" aria-label="Comment" placeholder="Leave a comment" { "\n" (visit.field("body")) }
                div.row {
                    @if may.can_approve && !proposal.stale { button.primary name="do" value="approve" { "Approve" } }
                    button name="do" value="comment" { "Comment" }
                    @if may.can_approve { button name="do" value="request-changes" { "Ask for changes" } button name="do" value="close" { "Reject" } }
                    @if may.can_edit && proposal.status == "Draft" { button.primary name="do" value="submit" { "Submit for review" } }
                    @if may.can_edit { button name="do" value="withdraw" { "Withdraw" } }
                }
            }
        }
    };
    Ok(with_status_of(problem, visit.show_in_repository("-/proposals", &proposal.title, content)?))
}

fn review_box(review: &api::Review) -> Result<Markup> {
    let did = match review.verdict.as_str() {
        "Approved" => "approved",
        "ChangesRequested" => "asked for changes",
        _ => "commented",
    };
    Ok(html! {
        section.review {
            small { strong { (review.author) } " " (did) span.faint { " on " (day(&review.created_at)) @if review.outdated { ", before the content changed" } } }
            div.prose { (PreEscaped(render(&review.body, None)?)) }
        }
    })
}

pub(super) fn act(visit: &Visit) -> Result<Response> {
    let Visit { hub, caller, .. } = visit;
    let repository = visit.repository();
    let number = visit.number("number");
    let body = visit.field("body").replace("\r\n", "\n");
    let outcome = match visit.field("do") {
        "submit" => hub
            .proposals
            .submit_proposal(caller, api::SubmitProposalRequest { repository, number })
            .map(drop),
        "withdraw" => hub
            .proposals
            .withdraw_proposal(caller, api::WithdrawProposalRequest { repository, number })
            .map(drop),
        "close" => hub
            .proposals
            .reject_proposal(caller, api::RejectProposalRequest { repository, number, body })
            .map(drop),
        verdict => {
            let asked = api::CreateReviewRequest {
                repository,
                number,
                verdict: verdict.into(),
                body,
                digest: visit.owned("digest"),
            };
            hub.proposals.create_review(caller, asked).map(drop)
        }
    };
    match outcome {
        Ok(()) => Ok(Redirect::to(visit.uri.path()).into_response()),
        Err(error) => show_with(visit, Some(&error)),
    }
}
