//! The frame around every page, and the pieces that many share.

use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, html};
use sgard_core::Error;

use crate::{
    api::{
        failures::failure,
        http::visit::{Visit, capitalised, with_query},
    },
    model::Trace,
    policy::Mode,
};

impl Visit {
    pub(in crate::api::http) fn show(&self, title: &str, content: Markup) -> Response {
        let hides_sign_in_link = ["/login", "/-/", "/api/", "/s/"]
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
                        } @else if self.hub.config.mode() != Mode::Open && !hides_sign_in_link {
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
    html! {
        @if let Some(error) = problem {
            p.problem role="alert" {
                (capitalised(error.message())) ". " (capitalised(error.hint())) "."
                @if let Some(id) = Trace::current_id() { " " small { "Request " code { (id) } } }
            }
        }
    }
}

/// How many items a page of a list has.
pub(super) const PER_PAGE: u32 = 100;

impl Visit {
    /// Links to the pages before and after this one, keeping these fields of its query.
    pub(super) fn pager(&self, total: u32, kept: &[&str]) -> Markup {
        let skip = self.number("skip");
        let to = |skip: u32| {
            let skip = skip.to_string();
            let values: Vec<_> = kept.iter().map(|&name| (name, self.all_in_query(name))).collect();
            let mut query: Vec<_> = values
                .iter()
                .flat_map(|(name, all)| all.iter().map(|value| (*name, value.as_str())))
                .collect();
            query.push(("skip", skip.as_str()));
            with_query(self.uri.path(), &query)
        };
        html! {
            p.row {
                @if skip > 0 { a.button href=(to(skip.saturating_sub(PER_PAGE))) { "Previous" } }
                @if skip.saturating_add(PER_PAGE) < total { a.button href=(to(skip + PER_PAGE)) { "Next" } }
            }
        }
    }
}

/// Escapes control, zero-width, direction and tag characters, which could hide a change from its
/// reviewer or make what follows read backwards.
fn visible(line: &str) -> String {
    let is_hidden = |c: char| {
        c.is_control() && c != '\t'
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{e0000}'..='\u{e007f}')
    };
    line.chars()
        .map(|c| if is_hidden(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

const SHOWN_LINES: usize = 10_000;
const SHOWN_BYTES: usize = 1 << 20;

/// What a page has left for the lines of patches.
struct Room {
    lines: usize,
    bytes: usize,
    is_short: bool,
}

impl Room {
    fn takes(&mut self, line: &str) -> bool {
        let fits = self.lines > 0 && line.len() <= self.bytes;
        if fits {
            self.lines -= 1;
            self.bytes -= line.len();
        }
        self.is_short |= !fits;
        fits
    }
}

pub(super) fn diff(diff: &sgard_proto::hub::Diff) -> Markup {
    let class = |line: &str| match line.as_bytes().first() {
        Some(b'+') => "added",
        Some(b'-') => "removed",
        Some(b'@') => "hunk",
        _ => "",
    };
    let mut room = Room { lines: SHOWN_LINES, bytes: SHOWN_BYTES, is_short: false };
    html! {
        @if !diff.has_changes { p.faint { "Nothing changes." } }
        @for setting in &diff.settings {
            section.diff {
                header { strong { (visible(&setting.subject)) } span.badge { "setting" } }
                pre { @if let Some(old) = &setting.before { span.removed { "-" (visible(old)) } } @if let Some(new) = &setting.after { span.added { "+" (visible(new)) } } }
            }
        }
        @for file in &diff.files {
            @let (preamble, hunks) = file.diff.split_at(file.diff.find("\n@@").map_or(file.diff.len(), |at| at + 1));
            section.diff {
                header {
                    strong { (visible(&file.path)) }
                    span {
                        // 120000 is git's mode for a symbolic link.
                        @if preamble.contains(" 120000\n") { span.badge.alert { "symbolic link" } " " }
                        @if file.new_mode.is_some() && file.new_mode() != file.old_mode.as_deref().unwrap_or("0644") { span.badge.alert { "mode " (file.old_mode()) " → " (file.new_mode()) } " " }
                        span.badge { (file.action) }
                    }
                }
                pre {
                    @if hunks.is_empty() { @for line in preamble.lines() { span.hunk { (visible(line)) } } }
                    @for line in hunks.lines().take_while(|line| room.takes(line)) { span class=(class(line)) { (visible(line)) } }
                }
            }
        }
        @if room.is_short { p.warning { "These changes are too long for a page, so some are not shown. Read them with " code { "sg proposal diff" } " or " code { "sg diff" } "." } }
    }
}

/// A time in RFC 3339, as its day.
pub(super) fn day(time: &str) -> Markup {
    html! { time datetime=(time) title=(time) { (format!("{time:.10}")) } }
}
