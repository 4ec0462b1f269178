//! A document, a folder, and a document's history.

use axum::response::Response;
use maud::{Markup, PreEscaped, html};
use sgard_core::{Code, Result};
use sgard_proto::hub as api;

use super::layout::{self, PER_PAGE, day};
use crate::api::http::{
    raw::image_type,
    visit::{Visit, capitalised, with_query},
};

const SHOWN_BYTES: usize = 1 << 20;

/// A file as a reader sees it. `html` is what the hub has rendered and sanitised.
pub(super) fn body(path: &str, html: Option<&str>, text: Option<&str>, raw: &str) -> Markup {
    html! {
        @if let Some(html) = html { article.prose { (PreEscaped(html)) } }
        @else if image_type(path).is_some() { p.prose { img src=(raw) alt=(path); } }
        @else if let Some(text) = text.filter(|text| !text.contains('\0')) {
            @let shown = &text[..text.floor_char_boundary(SHOWN_BYTES)];
            pre.source { (shown) }
            @if shown.len() < text.len() { p { "The rest is too long to show. " a href=(raw) { "Download it" } "." } }
        }
        @else { p { "This file cannot be shown here. " a href=(raw) { "Download it" } "." } }
    }
}

impl Visit {
    pub(super) fn document(&self, path: &str, revision: &str) -> Result<api::Document> {
        let asked = api::GetDocumentRequest {
            repository: self.repository(),
            path: path.into(),
            revision: revision.into(),
            include: vec!["html".into()],
            omit_content: false,
        };
        self.hub.documents.get_document(&self.caller, asked)
    }

    /// Links to the repository, to each folder on the way to `path`, and to `path` itself.
    pub(super) fn crumbs(&self, path: &str) -> Markup {
        let ends =
            path.match_indices('/').map(|(at, _)| at).chain([path.len()]).filter(|&end| end > 0);
        html! {
            span.crumbs {
                a href=(self.link("", "")) { (self.field("slug")) }
                @for end in ends {
                    " / "
                    a href=(self.link("", &path[..end])) { (path[..end].rsplit('/').next().unwrap_or_default()) }
                }
            }
        }
    }
}

pub(super) fn show(visit: &Visit) -> Result<Response> {
    let path = visit.field("path");
    if path.is_empty() || path.ends_with('/') {
        return folder(visit, path.trim_end_matches('/'));
    }
    match visit.document(path, visit.field("revision")) {
        // Asking for `hr` found `hr.md`. A folder `hr` is the exact match, so it wins if it exists.
        Ok(document) if document.path != path && visit.field("revision").is_empty() => {
            folder(visit, path).or_else(|_| file(visit, &document))
        }
        Ok(document) => file(visit, &document),
        Err(error) if error.code() == Code::NotFound => folder(visit, path).map_err(|_| error),
        Err(error) => Err(error),
    }
}

fn file(visit: &Visit, document: &api::Document) -> Result<Response> {
    let may = document.permissions.unwrap_or_default();
    let revision = visit.field("revision");
    let path = visit.field("path");
    let raw = with_query(&visit.link("-/raw", path), &[("revision", revision)]);
    let has_own_title = document.html().starts_with("<h1");
    let content = html! {
        div.bar {
            (visit.crumbs(&document.path))
            span.row {
                @if may.can_propose && revision.is_empty() && document.content.is_some() { a.button href=(visit.link("-/edit", path)) { "Edit" } }
                a.button href=(visit.link("-/history", path)) { "History" }
                @if may.can_share { a.button href=(visit.link("-/share", path)) { "Share" } }
                @if !document.encrypted && document.link_target.is_none() { a.button href=(raw) { "Raw" } }
            }
        }
        p.faint { small { "Changed " (day(&document.updated_at)) " by " (document.updated_by) } " " (visit.tags(document)) }
        @if !revision.is_empty() { p.warning { "This is how it was at one revision. " a href=(visit.link("", path)) { "See the latest" } "." } }
        @if let Some(audit) = document.audit.as_ref().filter(|audit| audit.stale) { p.warning { "A review has been due since " (audit.next_review()) "." } }
        @for warning in &document.warnings { p.warning { (capitalised(warning)) "." } }
        @if document.html.is_some() && !has_own_title { h1 { (document.title) } }
        @if document.encrypted { p { "This file is encrypted, and the daemon has no key." } }
        @else if let Some(target) = &document.link_target { p { "A symbolic link to " code { (target) } } }
        @else { (body(&document.path, document.html.as_deref(), document.content.as_deref(), &raw)) }
    };
    visit.show_in_repository("", &document.title, content)
}

fn folder(visit: &Visit, path: &str) -> Result<Response> {
    let listed = visit.hub.documents.list_folder(&visit.caller, &visit.repository(), path)?;
    let repository = visit.details()?;
    let may = repository.permissions.unwrap_or_default();
    let within = |name: &str| format!("{path}/{name}").trim_start_matches('/').to_owned();
    let readme = listed
        .documents
        .iter()
        .find(|document| document.path.eq_ignore_ascii_case(&within("readme.md")));
    let readme = readme.and_then(|readme| visit.document(&readme.path, "").ok()?.html);
    // The folders and then the documents are paged as one list.
    let skip = visit.number("skip") as usize;
    let take = PER_PAGE as usize;
    let folders: Vec<_> = listed.folders.iter().skip(skip).take(take).collect();
    let documents: Vec<_> = listed
        .documents
        .iter()
        .skip(skip.saturating_sub(listed.folders.len()))
        .take(take - folders.len())
        .cloned()
        .collect();
    let content = html! {
        div.bar {
            @if path.is_empty() { span { strong { (repository.name) } @if !repository.description.is_empty() { br; span.faint { (repository.description) } } } } @else { (visit.crumbs(path)) }
            @if may.can_propose { a.button href=(with_query(&visit.link("-/new", ""), &[("name", &within(""))])) { "New document" } }
        }
        @if folders.is_empty() && documents.is_empty() { p.faint { "There are no documents yet." } }
        ul.list {
            @for (name, count) in folders { li { a href=(visit.link("", &within(name))) { strong { (name) "/" } } small.faint { (count) } } }
            (visit.document_rows(&documents, |path| path.rsplit('/').next().unwrap_or(path)))
        }
        (visit.pager((listed.folders.len() + listed.documents.len()) as u32, &[]))
        @if let Some(html) = readme { article.prose { (PreEscaped(html)) } }
        @if path.is_empty() && may.can_clone { p.faint { small { "Get a copy with " code { "sg clone " (repository.url) " " (repository.slug) } br; "or " code { "git clone " (repository.url) ".git" } } } }
    };
    visit.show_in_repository("", if path.is_empty() { &repository.name } else { path }, content)
}

pub(super) fn history(visit: &Visit) -> Result<Response> {
    let path = visit.field("path");
    let versions = visit.hub.documents.list_versions(
        &visit.caller,
        api::ListVersionsRequest {
            repository: visit.repository(),
            path: path.into(),
            skip: visit.number("skip"),
            take: PER_PAGE,
        },
    )?;
    let at = |page, version: &api::Version| {
        with_query(&visit.link(page, path), &[("revision", &version.id)])
    };
    let content = html! {
        div.bar { (visit.crumbs(path)) }
        h1 { "History" }
        ul.list {
            @for version in &versions.items {
                li {
                    span {
                        a href=(at("-/diff", version)) { (version.message.lines().next().unwrap_or("No message")) } br;
                        small.faint {
                            (version.author) " " (version.action) " it on " (day(&version.created_at))
                            @if let Some(number) = version.trailers.get("proposal") { " · " a href=(visit.link("-/proposals", number)) { "proposal " (number) } }
                        }
                    }
                    a.id href=(at("", version)) { code { (format!("{:.8}", version.id)) } }
                }
            }
        }
        (visit.pager(versions.total, &[]))
    };
    visit.show_in_repository("", &format!("History of {path}"), content)
}

pub(super) fn diff(visit: &Visit) -> Result<Response> {
    let path = visit.field("path");
    let revision = visit.field("revision");
    let diff = visit.hub.documents.get_version_diff(
        &visit.caller,
        api::GetVersionDiffRequest {
            repository: visit.repository(),
            path: path.into(),
            revision: revision.into(),
        },
    )?;
    let title = format!("Changes in {:.8}", if revision.is_empty() { "HEAD" } else { revision });
    let content = html! {
        div.bar { (visit.crumbs(path)) a.button href=(visit.link("-/history", path)) { "History" } }
        h1 { (title) }
        (layout::diff(&diff))
    };
    visit.show_in_repository("", &title, content)
}
