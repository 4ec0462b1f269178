//! The frame around every page, and the pieces that many share.

use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, html};
use sgard_core::Error;

use super::visit::Visit;
use crate::{http::failure, policy::Mode};

impl Visit {
    pub(super) fn show(&self, title: &str, content: Markup) -> Response {
        let is_on_the_way_in = ["/login", "/-/", "/api/", "/s/"]
            .iter()
            .any(|start| self.uri.path().starts_with(start));
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) " · sgard" }
                    link rel="stylesheet" href="/-/style.css";
                }
                body {
                    header.site {
                        a.brand href="/" { "sgard" }
                        @if let Some(person) = self.caller.principal.person() {
                            a href="/-/account" { (person.name) }
                        } @else if self.hub.mode() != Mode::Open && !is_on_the_way_in {
                            a href=(self.sign_in_url()) { "Sign in" }
                        }
                    }
                    main { (content) }
                }
            }
        };
        Html(page.into_string()).into_response()
    }

    /// A form, with what went wrong with it if it has been sent.
    pub(super) fn show_form(&self, title: &str, problem: Option<&Error>, form: Markup) -> Response {
        let page = self
            .show(title, html! { section.narrow { h1 { (title) } (problem_box(problem)) (form) } });
        with_status_of(problem, page)
    }
}

pub(super) fn with_status_of(problem: Option<&Error>, page: Response) -> Response {
    match problem {
        Some(error) => failure(error, page),
        None => page,
    }
}

pub(super) fn problem_box(problem: Option<&Error>) -> Markup {
    html! { @if let Some(error) = problem { p.problem role="alert" { (capitalised(error.message())) ". " (capitalised(error.hint())) "." } } }
}

pub(super) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// A time in RFC 3339, as its day.
pub(super) fn day(time: &str) -> Markup {
    html! { time datetime=(time) title=(time) { (format!("{time:.10}")) } }
}
