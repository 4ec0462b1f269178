//! The form that makes a proposal, with its preview. Whatever goes wrong, the text comes back in
//! it.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{PreEscaped, html};
use sgard_core::{Error, Result};
use sgard_proto::hub as api;

use super::layout::{problem_box, with_status_of};
use crate::{api::http::visit::Visit, budget, model::errors::invalid};

/// Escaping makes up to six bytes of one, and the form is copied into its frame.
const FORM_COPIES: u64 = 24;

/// What the form holds besides what its user types.
struct Draft<'a> {
    content: &'a str,
    base: &'a str,
    /// A browser sends every line ending as CRLF, so the form remembers which the file has.
    has_crlf: bool,
}

pub(super) fn form(visit: &Visit) -> Result<Response> {
    if visit.field("path").is_empty() {
        return show(visit, &Draft { content: "", base: "", has_crlf: false }, None);
    }
    let document = visit.document(visit.field("path"), "")?;
    let text = document.content.as_deref().filter(|text| !text.contains('\0'));
    let content = text.ok_or_else(|| {
        invalid("only text in UTF-8 can be edited here", "use `sg proposal create`")
    })?;
    let draft =
        Draft { content, base: &document.current_revision_id, has_crlf: content.contains("\r\n") };
    show(visit, &draft, None)
}

/// The document's path: from the route for an edit, and from the form for a new one.
fn path_of(visit: &Visit) -> &str {
    visit.field(if visit.field("path").is_empty() { "name" } else { "path" })
}

pub(super) fn submit(visit: &Visit) -> Result<Response> {
    let has_crlf = !visit.field("crlf").is_empty();
    let content = if has_crlf {
        visit.owned("content")
    } else {
        visit.field("content").replace("\r\n", "\n")
    };
    let draft = Draft { content: &content, base: visit.field("base"), has_crlf };
    if visit.field("do") == "preview" {
        return show(visit, &draft, None);
    }
    let asked = api::CreateProposalRequest {
        repository: visit.repository(),
        title: visit.owned("title"),
        description: visit.field("description").replace("\r\n", "\n"),
        document_path: path_of(visit).into(),
        content: Some(content.clone()),
        base: visit.owned("base"),
        ..Default::default()
    };
    match visit.hub.proposals.create_proposal(&visit.caller, asked) {
        Ok(proposal) => {
            Ok(Redirect::to(&visit.link("-/proposals", &proposal.number.to_string()))
                .into_response())
        }
        Err(error) => show(visit, &draft, Some(&error)),
    }
}

fn show(visit: &Visit, draft: &Draft, problem: Option<&Error>) -> Result<Response> {
    budget::reserve(draft.content.len() as u64 * FORM_COPIES)?;
    let is_new = visit.field("path").is_empty();
    // Whoever may not propose still gets their text back, but nothing is made of it.
    let previewed = (visit.field("do") == "preview").then(|| {
        visit.hub.documents.preview(
            &visit.caller,
            &visit.repository(),
            path_of(visit),
            draft.content,
        )
    });
    let problem = problem.or(previewed.as_ref().and_then(|preview| preview.as_ref().err()));
    let title = if is_new { "New document".into() } else { format!("Edit {}", path_of(visit)) };
    let content = html! {
        h1 { (title) }
        (problem_box(problem))
        @if let Some(Ok(preview)) = &previewed {
            section.preview aria-label="Preview" {
                @for warning in &preview.warnings { p.warning { (warning) } }
                article.prose { (PreEscaped(&preview.html)) }
            }
        }
        form.stack method="post" {
            input type="hidden" name="base" value=(draft.base);
            @if draft.has_crlf { input type="hidden" name="crlf" value="yes"; }
            @if is_new { label { "Path" input name="name" value=(visit.field("name")) placeholder="hr/leave.md" required; } }
            // A browser drops the first line break in a text area.
            textarea.source name="content" rows="18" aria-label="Content" { "\n" (draft.content) }
            label { "Title of the proposal" input name="title" value=(visit.field("title")) maxlength="200"; }
            label { "Why (optional)" textarea name="description" rows="3" { "\n" (visit.field("description")) } }
            div.row { button name="do" value="preview" { "Preview" } button.primary name="do" value="propose" { "Propose" } }
        }
    };
    // Someone whose session has ended cannot see the repository, but must still get their text
    // back.
    let page = visit.show_in_repository("", &title, content.clone()).or_else(|error| {
        if visit.body.is_empty() { Err(error) } else { Ok(visit.show(&title, content)) }
    })?;
    Ok(with_status_of(problem, page))
}
