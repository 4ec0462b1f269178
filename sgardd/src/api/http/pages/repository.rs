//! The list of repositories, the frame around one's pages, and its lists of documents.

use axum::response::Response;
use maud::{Markup, html};
use sgard_core::Result;
use sgard_proto::hub as api;

use super::layout::{PER_PAGE, day};
use crate::{
    api::http::visit::{Visit, with_query},
    model::{errors::not_found, in_url},
};

impl Visit {
    /// The URL of a page of this repository, such as `-/history`, for a document's path. Either may
    /// be empty.
    pub(super) fn link(&self, page: &str, path: &str) -> String {
        [self.repository().as_str(), page, path]
            .iter()
            .filter(|part| !part.is_empty())
            .map(|part| format!("/{}", in_url(part)))
            .collect()
    }

    pub(super) fn details(&self) -> Result<api::Repository> {
        self.hub.repositories.get_repository(
            &self.caller,
            api::GetRepositoryRequest { repository: self.repository() },
        )
    }

    /// `tab` is the part of the repository that the page belongs to.
    pub(super) fn show_in_repository(
        &self,
        tab: &str,
        title: &str,
        content: Markup,
    ) -> Result<Response> {
        let repository = self.details()?;
        let open = api::ListProposalsRequest {
            repository: self.repository(),
            status: "open".into(),
            take: 1,
            ..Default::default()
        };
        let waiting = self.hub.proposals.list_proposals(&self.caller, open)?.total;
        let page = html! {
            p.place { a href={ "/" (repository.owner) } { (repository.owner) } " / " a href=(self.link("", "")) { strong { (repository.slug) } } " " span.badge { (repository.visibility) } }
            nav.tabs {
                @for (page, name) in [("", "Documents"), ("-/proposals", "Proposals"), ("-/stale", "Due for review")] {
                    a href=(self.link(page, "")) aria-current=[(page == tab).then_some("page")] { (name) @if page == "-/proposals" && waiting > 0 { " " span.badge { (waiting) } } }
                }
                form role="search" action=(self.link("-/search", "")) { input type="search" name="q" value=(self.field("q")) placeholder="Search" aria-label="Search"; }
            }
            (content)
        };
        Ok(self.show(&format!("{title} · {}", repository.full_name), page))
    }

    pub(super) fn tags(&self, document: &api::Document) -> Markup {
        html! {
            @if document.status != "published" { span.badge.alert { (document.status) } " " }
            @for tag in &document.tags { a.badge href=(with_query(&self.link("-/search", ""), &[("tag", tag)])) { (tag) } " " }
        }
    }

    /// `name` is what to show of each one's path.
    pub(super) fn document_rows(
        &self,
        documents: &[api::Document],
        name: fn(&str) -> &str,
    ) -> Markup {
        html! {
            @for document in documents {
                @let due = document.audit.as_ref().filter(|audit| audit.stale);
                li {
                    span {
                        a href=(self.link("", &document.path)) { (document.title) } " " (self.tags(document))
                        @if name(&document.path) != document.title { br; small.faint { (name(&document.path)) } }
                        @if !document.excerpt().is_empty() { br; (document.excerpt()) }
                    }
                    @if let Some(audit) = due { small.badge.alert { "due " (audit.next_review()) } } @else { small.faint { (day(&document.updated_at)) } }
                }
            }
        }
    }
}

pub(super) fn list(visit: &Visit) -> Result<Response> {
    let owner = visit.field("owner");
    let repositories = visit.hub.repositories.list_repositories(
        &visit.caller,
        api::ListRepositoriesRequest {
            owner: owner.into(),
            all: false,
            skip: visit.number("skip"),
            take: PER_PAGE,
        },
    )?;
    if repositories.total == 0 && !owner.is_empty() {
        return Err(not_found("page", visit.uri.path(), "start from the front page"));
    }
    let title = if owner.is_empty() { "Repositories" } else { owner };
    let content = html! {
        h1 { (title) }
        @if repositories.total == 0 { p.faint { "There is nothing here that you may read. Sign in, or make a repository with " code { "sg repo create" } "." } }
        ul.list {
            @for repository in &repositories.items {
                li { span { a href={ "/" (repository.full_name) } { (repository.owner) " / " strong { (repository.slug) } } @if !repository.description.is_empty() { br; span.faint { (repository.description) } } } span.badge { (repository.visibility) } }
            }
        }
        (visit.pager(repositories.total, &[]))
    };
    Ok(visit.show(title, content))
}

fn results(visit: &Visit, tab: &str, title: &str, found: api::DocumentList) -> Result<Response> {
    let content = html! {
        h1 { (title) }
        p.faint { @match found.total { 0 => "No documents.", 1 => "One document.", total => { (total) " documents." } } }
        ul.list { (visit.document_rows(&found.items, |path| path)) }
        (visit.pager(found.total, &["q", "tag"]))
    };
    visit.show_in_repository(tab, title, content)
}

pub(super) fn search(visit: &Visit) -> Result<Response> {
    let repository = visit.repository();
    let skip = visit.number("skip");
    let take = PER_PAGE;
    let words = visit.field("q").trim();
    if !words.is_empty() {
        let asked = api::SearchDocumentsRequest { repository, q: words.into(), skip, take };
        let found = visit.hub.documents.search_documents(&visit.caller, asked)?;
        return results(visit, "", &format!("Search for {words}"), found);
    }
    let tags = visit.all_in_query("tag");
    let title = if tags.is_empty() {
        "All documents".into()
    } else {
        format!("Tagged {}", tags.join(" and "))
    };
    let asked =
        api::ListDocumentsRequest { repository, tag: tags, skip, take, ..Default::default() };
    let found = visit.hub.documents.list_documents(&visit.caller, asked)?;

    results(visit, "", &title, found)
}

pub(super) fn stale(visit: &Visit) -> Result<Response> {
    let asked = api::ListDocumentsRequest {
        repository: visit.repository(),
        stale: true,
        skip: visit.number("skip"),
        take: PER_PAGE,
        ..Default::default()
    };
    let found = visit.hub.documents.list_documents(&visit.caller, asked)?;
    results(visit, "-/stale", "Due for review", found)
}
