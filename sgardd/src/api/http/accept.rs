//! A document as JSON, as HTML or as Markdown, whichever the `Accept` header prefers.

use axum::{
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use crate::{api::request::header_text, views::documents::as_it_is};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wanted {
    Json,
    Html,
    Markdown,
}

impl Wanted {
    pub(super) const TEXTS: [&str; 2] = ["text/html", "text/markdown"];

    /// Of equals the first counts, and a wildcard means JSON.
    pub(super) fn by(headers: &HeaderMap) -> Self {
        let read = |range: &str| {
            let mut parts = range.split(';').map(str::trim);
            let wanted = match parts.next()?.to_lowercase().as_str() {
                "text/html" => Self::Html,
                "text/markdown" | "text/x-markdown" => Self::Markdown,
                "application/json" | "application/*" | "*/*" => Self::Json,
                _ => return None,
            };
            let weight =
                parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0_f32);
            (weight > 0.0).then_some((wanted, weight))
        };
        let ranges = header_text(headers, header::ACCEPT).unwrap_or_default().rsplit(',');
        let best = ranges.filter_map(read).max_by(|one, other| one.1.total_cmp(&other.1));
        best.map_or(Self::Json, |(wanted, _)| wanted)
    }

    /// The document alone, as text.
    pub(super) fn answer(self, document: api::Document) -> Result<Response> {
        let no_text = || {
            let message =
                format!("{} is encrypted, too large, or not text in UTF-8", document.path);
            Error::new(Code::Unsupported, message, "ask for JSON, or for its bytes under /raw/")
        };
        let (kind, text) = match (self, document.html, document.content) {
            (Self::Html, Some(html), _) => ("text/html", html),
            (Self::Html, None, Some(text)) => ("text/html", as_it_is(&text)?),
            (_, _, text) => ("text/markdown", text.ok_or_else(no_text)?),
        };
        Ok(([(header::CONTENT_TYPE, format!("{kind}; charset=utf-8"))], text).into_response())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_decide_and_then_the_order() {
        for (accept, wanted) in [
            ("*/*", Wanted::Json),
            ("image/png", Wanted::Json),
            ("application/json, text/html", Wanted::Json),
            ("Text/HTML, */*", Wanted::Html),
            ("text/html;q=0.5, text/markdown; charset=utf-8", Wanted::Markdown),
            ("text/html;q=0", Wanted::Json),
        ] {
            let headers = HeaderMap::from_iter([(header::ACCEPT, accept.parse().unwrap())]);
            assert_eq!(Wanted::by(&headers), wanted, "{accept}");
        }
    }
}
