//! Share links: what their holder sees, and where a member makes and ends them.

use axum::response::{IntoResponse, Redirect, Response};
use maud::html;
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::{document::body, layout::day};
use crate::api::http::{raw::safe_headers, visit::Visit};

fn open(visit: &Visit) -> Result<api::SharedDocument> {
    visit
        .hub
        .documents
        .open_share(&visit.caller, api::OpenShareRequest { token: visit.owned("secret") })
}

pub(super) fn show(visit: &Visit) -> Result<Response> {
    let shared = open(visit)?;
    let raw = format!("{}/raw", visit.uri.path());
    let content = html! {
        p.banner {
            "Shared from " strong { (shared.repository_name) } @if shared.pinned { ", as it was at one revision" }
            @if let Some(at) = &shared.expires_at { ", until " (day(at)) } ". " a href=(raw) { "Raw" }
        }
        @if !shared.html().starts_with("<h1") { h1 { (shared.title) } }
        (body(&shared.document_path, shared.html.as_deref(), shared.content.as_deref(), &raw))
    };
    Ok(([("x-robots-tag", "noindex")], visit.show(&shared.title, content)).into_response())
}

pub(super) fn raw(visit: &Visit) -> Result<Response> {
    let shared = open(visit)?;
    let headers = safe_headers(&shared.document_path, shared.content.is_some());
    let too_large = || {
        Error::new(
            Code::TooLarge,
            "a link serves files of up to 8 MiB",
            "ask for access to the repository",
        )
    };
    let bytes =
        shared.content.map(String::into_bytes).or(shared.content_base64).ok_or_else(too_large)?;
    Ok((headers, bytes).into_response())
}

pub(super) fn links(visit: &Visit) -> Result<Response> {
    links_with(visit, None)
}

fn links_with(visit: &Visit, made: Option<api::Share>) -> Result<Response> {
    let asked = api::ListSharesRequest {
        repository: visit.repository(),
        path: visit.owned("path"),
        skip: 0,
        take: u32::MAX,
    };
    let shares = visit.hub.documents.list_shares(&visit.caller, asked)?.items;
    let content = html! {
        div.bar { (visit.crumbs(visit.field("path"))) }
        h1 { "Share links" }
        p.faint { "Whoever has a link reads this one document, without an account." }
        @if let Some(share) = made { p.notice { "Copy the link now. It is not shown again." br; a.secret href=(share.url()) { (share.url()) } } }
        ul.list {
            @for share in shares.iter().filter(|share| share.is_active) {
                li {
                    span {
                        code { (share.token_prefix) "…" } " " span.badge { @if share.revision_id.is_some() { "pinned" } @else { "live" } } br;
                        small.faint { "by " (share.created_by) " · opened " (share.access_count) "×" @if let Some(at) = &share.expires_at { " · until " (day(at)) } }
                    }
                    form method="post" { button name="revoke" value=(share.id) { "Revoke" } }
                }
            }
        }
        form.row method="post" {
            label { "Lasts" select name="expires" { @for (span, name) in [("7d", "a week"), ("30d", "a month"), ("365d", "a year"), ("", "for good")] { option value=(span) { (name) } } } }
            label { "Shows" select name="revision" { option value="" { "the latest version" } option value="HEAD" { "this version" } } }
            button.primary { "Make a link" }
        }
    };
    visit.show_in_repository("", "Share links", content)
}

pub(super) fn change_links(visit: &Visit) -> Result<Response> {
    if !visit.field("revoke").is_empty() {
        visit.hub.documents.revoke_share(
            &visit.caller,
            api::RevokeShareRequest { repository: visit.repository(), id: visit.owned("revoke") },
        )?;
        return Ok(Redirect::to(visit.uri.path()).into_response());
    }
    let asked = api::CreateShareRequest {
        repository: visit.repository(),
        path: visit.owned("path"),
        expires_at: visit.owned("expires"),
        permanent: visit.field("expires").is_empty(),
        revision_id: visit.owned("revision"),
        ..Default::default()
    };
    links_with(visit, Some(visit.hub.documents.create_share(&visit.caller, asked)?))
}
