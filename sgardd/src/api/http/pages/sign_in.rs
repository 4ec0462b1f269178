//! Signing in from a browser: with a password, an invitation, a link from a terminal, or the OIDC
//! provider.

use std::sync::Arc;

use axum::{
    Extension,
    extract::{Request, State},
    response::{IntoResponse, Redirect, Response},
};
use http_body_util::{BodyExt, Limited};
use maud::html;
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use crate::{
    api::http::{
        cookies,
        visit::{FORM_BYTES, Visit, anonymous_page, local_url, with_query},
    },
    auth::RequestSource,
    hub::Hub,
};

/// Redirects, and sets the session's cookies. An empty session clears them.
pub(super) fn redirect_with_session(
    visit: &Visit,
    session: &api::Session,
    next: Redirect,
) -> Response {
    cookies::write_session(
        next.into_response(),
        &visit.caller.source,
        &session.token,
        session.refresh_token(),
    )
}

fn to_next_page(visit: &Visit) -> Redirect {
    Redirect::to(local_url(visit.field("next")))
}

pub(super) fn form(visit: &Visit) -> Result<Response> {
    form_with(visit, None)
}

fn form_with(visit: &Visit, problem: Option<&Error>) -> Result<Response> {
    let options = visit.hub.accounts.get_sign_in_options(&visit.caller, Default::default())?;
    let next = [("next", visit.field("next"))];
    let form = html! {
        @if options.oidc { p { a.button.primary href=(with_query("/api/v1/auth/login", &next)) { "Sign in with your organisation" } } }
        form.stack method="post" {
            label { "Name or e-mail address" input name="username" value=(visit.field("username")) autocomplete="username" autocapitalize="none" required autofocus; }
            label { "Password" input name="password" type="password" autocomplete="current-password" required; }
            button.primary[!options.oidc] { "Sign in" }
        }
        p.faint { "With an SSH key, run " code { "sg auth web" } " for a link that signs you in." }
        @if options.registration == "open" { p { a href=(with_query("/-/register", &next)) { "Make an account" } } }
    };
    Ok(visit.show_form("Sign in", problem, form))
}

pub(super) fn with_password(visit: &Visit) -> Result<Response> {
    let asked = api::LoginRequest {
        username: visit.owned("username"),
        password: visit.owned("password"),
        ..Default::default()
    };
    match visit.hub.accounts.login(&visit.caller, asked) {
        Ok(session) => Ok(redirect_with_session(visit, &session, to_next_page(visit))),
        Err(error) => form_with(visit, Some(&error)),
    }
}

pub(super) fn registration(visit: &Visit) -> Result<Response> {
    registration_with(visit, None)
}

fn registration_with(visit: &Visit, problem: Option<&Error>) -> Result<Response> {
    let options = visit.hub.accounts.get_sign_in_options(&visit.caller, Default::default())?;
    let invited = match visit.field("secret") {
        "" => None,
        secret => Some(visit.hub.accounts.invited_name(secret)?),
    };
    if invited.is_none() && options.registration != "open" {
        return Ok(visit.show_form(
            "Registration is closed",
            problem,
            html! { p { "Ask an administrator for an invitation." } },
        ));
    }
    let form = html! {
        form.stack method="post" {
            label { "Name" input name="username" value=(invited.as_deref().unwrap_or(visit.field("username"))) readonly[invited.is_some()] autocomplete="username" required; }
            @if invited.is_none() { label { "E-mail address (optional)" input name="email" type="email" value=(visit.field("email")); } }
            label { "Password, of 10 characters or more" input name="password" type="password" autocomplete="new-password" minlength="10" required; }
            @if let Some(url) = &options.terms_url { label.check { input name="accept_tos" type="checkbox" required; "I accept the " a href=(url) { "terms" } } }
            button.primary { "Continue" }
        }
        @if let Some(url) = &options.privacy_url { p { a href=(url) { "Privacy notice" } } }
    };
    Ok(visit.show_form(
        if invited.is_some() { "Choose a password" } else { "Make an account" },
        problem,
        form,
    ))
}

pub(super) fn register(visit: &Visit) -> Result<Response> {
    let asked = api::RegisterRequest {
        username: visit.owned("username"),
        email: visit.owned("email"),
        password: visit.owned("password"),
        accept_tos: !visit.field("accept_tos").is_empty(),
        invitation: visit.owned("secret"),
    };
    match visit.hub.accounts.register(&visit.caller, asked) {
        Ok(session) => Ok(redirect_with_session(visit, &session, to_next_page(visit))),
        Err(error) => registration_with(visit, Some(&error)),
    }
}

/// Opening the link does nothing yet, so that a chat program's preview cannot use it up.
pub(super) fn link(visit: &Visit) -> Result<Response> {
    let form = html! {
        p { "Go on only if you made this link yourself, with " code { "sg auth web" } "." }
        form method="post" { button.primary { "Sign in" } }
    };
    Ok(visit.show_form("Sign in", None, form))
}

pub(super) fn with_link(visit: &Visit) -> Result<Response> {
    let session = visit.hub.accounts.use_sign_in_link(&visit.caller, visit.field("secret"))?;
    Ok(redirect_with_session(visit, &session, to_next_page(visit)))
}

pub(super) fn to_provider(visit: &Visit) -> Result<Response> {
    // Another site's app names its origin, and gets its token through the popup.
    if !visit.field("origin").is_empty() {
        return Ok(Redirect::to(&with_query("/-/popup", &[("origin", visit.field("origin"))]))
            .into_response());
    }
    let next = visit.field("next");
    let (url, attempt) =
        match visit.hub.accounts.begin_provider_login(&visit.caller, local_url(next)) {
            Err(error) if error.code() == Code::NotFound => {
                return Ok(Redirect::to(&with_query("/login", &[("next", next)])).into_response());
            }
            begun => begun?,
        };
    let mut response = Redirect::to(&url).into_response();
    cookies::ATTEMPT.write(&mut response, &visit.caller.source, &attempt);
    Ok(response)
}

pub(super) fn from_provider(visit: &Visit) -> Result<Response> {
    let attempt = cookies::ATTEMPT.read(&visit.headers).unwrap_or_default();
    let (session, next) = visit.hub.accounts.finish_provider_login(
        &visit.caller,
        &attempt,
        visit.field("state"),
        visit.field("code"),
        [visit.field("error"), visit.field("error_description")],
    )?;
    let mut response = redirect_with_session(visit, &session, Redirect::to(local_url(&next)));
    cookies::ATTEMPT.write(&mut response, &visit.caller.source, "");
    Ok(response)
}

/// Renews the session on a page's behalf, and sends the browser back with its request intact.
pub(in crate::api::http) async fn renew(
    hub: State<Arc<Hub>>,
    source: Extension<RequestSource>,
    request: Request,
) -> Response {
    let renew = |visit: &Visit| {
        let refresh_token = cookies::REFRESH.read(&visit.headers).unwrap_or_default();

        let session = match visit.hub.accounts.refresh_for_page(&visit.caller, &refresh_token) {
            // An empty session clears the cookies, and the page is then asked for as a stranger.
            Err(error) if error.code() == Code::SessionExpired => api::Session::default(),
            session => session?,
        };
        let back = Redirect::temporary(local_url(visit.field("next")));
        if session.token.is_empty() || session.refresh_token.is_some() {
            return Ok(redirect_with_session(visit, &session, back));
        }
        // Another request of this browser has got the new refresh token, whose cookie must stay.
        let mut response = back.into_response();
        cookies::ACCESS.write(&mut response, &visit.caller.source, &session.token);
        Ok(response)
    };
    // A form in the body is meant for the page, and the browser sends it there again after the
    // redirect. So it is read and thrown away, and a failure to read it does not matter.
    let (mut parts, body) = request.into_parts();
    let mut rest = Limited::new(body, FORM_BYTES);
    let discarding = async { while let Some(Ok(_)) = rest.frame().await {} };
    let _ = tokio::time::timeout(hub.config.stall_timeout(), discarding).await;
    parts.headers.remove(axum::http::header::CONTENT_LENGTH);
    anonymous_page(renew)(hub, source, Request::from_parts(parts, Default::default())).await
}
