//! The popup through which another site's app gets a token for its user's live documents.

use axum::{
    http::header,
    response::{IntoResponse, Response},
};
use maud::html;
use sgard_core::Result;

use crate::{api::http::visit::Visit, model::errors::internal};

pub(super) fn hand_over(visit: &Visit) -> Result<Response> {
    let origin = visit.field("origin");
    let session = visit.hub.accounts.popup_session(&visit.caller, origin)?;
    let session = serde_json::to_string(&session).map_err(internal)?;
    let content = html! {
        p #popup data-origin=(origin) data-session=(session) { "You can go back to " (origin) "." }
        script type="module" src="/-/popup.js" {}
    };
    // Unlike the other pages, this one runs a script.
    let policy = "default-src 'none'; style-src 'self'; script-src 'self'; base-uri 'none'; frame-ancestors 'none'";
    Ok((
        [(header::CONTENT_SECURITY_POLICY, policy)],
        visit.show_form("You are signed in", None, content),
    )
        .into_response())
}
