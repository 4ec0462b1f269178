//! One's own account: tokens, keys, the password, and letting a terminal in.

use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::{
    layout::{day, problem_box, with_status_of},
    sign_in::redirect_with_session,
};
use crate::api::http::visit::Visit;

pub(super) fn overview(visit: &Visit) -> Result<Response> {
    overview_with(visit, None, None)
}

fn overview_with(
    visit: &Visit,
    made: Option<api::Token>,
    problem: Option<&Error>,
) -> Result<Response> {
    let Visit { hub, caller, .. } = visit;
    let tokens =
        hub.accounts.list_tokens(caller, api::ListTokensRequest { skip: 0, take: u32::MAX })?.items;
    let keys =
        hub.accounts.list_keys(caller, api::ListKeysRequest { skip: 0, take: u32::MAX })?.items;
    let content = html! {
        h1 { (caller.principal.name()) " " span.badge { (caller.principal.level()) } }
        (problem_box(problem))
        h2 { "API tokens" }
        @if let Some(token) = made { p.notice { "Copy the token now. It is not shown again." br; code.secret { (token.token()) } } }
        (token_list(&tokens))
        form.row method="post" action="/-/account" {
            label { "Name" input name="name" required; }
            label { "Scope" select name="scope" { option { "read" } option { "propose" } option { "write" } } }
            label { "Limit to" input name="limit_to" placeholder="owner/repo/path"; }
            label { "Expires in" input name="expires" value="30d" size="5"; }
            button.primary name="do" value="create" { "Make a token" }
        }
        h2 { "SSH keys" }
        ul.list { @for key in &keys { li { span { strong { (key.name) } br; code.faint { (key.fingerprint) } } } } }
        p.faint { "Add one with " code { "sg key add FILE.pub" } "." }
        h2 { "Password" }
        form.row method="post" action="/-/account" {
            label { "Present" input name="password" type="password" autocomplete="current-password" required; }
            label { "New" input name="new_password" type="password" autocomplete="new-password" minlength="10" required; }
            button name="do" value="password" { "Change it" }
        }
        h2 { "Sessions" }
        form.row method="post" action="/-/account" {
            button name="do" value="sign-out" { "Sign out" }
            button name="do" value="sign-out-everywhere" { "Sign out everywhere" }
        }
    };
    Ok(with_status_of(problem, visit.show("Account", content)))
}

fn token_list(tokens: &[api::Token]) -> Markup {
    html! {
        ul.list {
            @for token in tokens {
                li {
                    span {
                        strong { (token.name) } " " span.badge { (token.scope) } " " (token.limit_to()) br;
                        small.faint {
                            code { (token.prefix) "…" }
                            @if let Some(at) = &token.expires_at { " · expires " (day(at)) }
                            @if let Some(at) = &token.last_used_at { " · used " (day(at)) } @else { " · never used" }
                        }
                    }
                    form method="post" action="/-/account" { input type="hidden" name="id" value=(token.id); button name="do" value="revoke" { "Revoke" } }
                }
            }
        }
    }
}

pub(super) fn act(visit: &Visit) -> Result<Response> {
    let Visit { hub, caller, .. } = visit;
    let back = Redirect::to("/-/account");
    let outcome = match visit.field("do") {
        "create" => {
            let asked = api::CreateTokenRequest {
                name: visit.owned("name"),
                scope: visit.owned("scope"),
                limit_to: visit.owned("limit_to"),
                expires_at: visit.owned("expires"),
                expires_in_days: None,
            };
            hub.accounts
                .create_token(caller, asked)
                .and_then(|token| overview_with(visit, Some(token), None))
        }
        "revoke" => hub
            .accounts
            .revoke_token(caller, api::RevokeTokenRequest { id: visit.owned("id") })
            .map(|_| back.into_response()),
        "password" => {
            let asked = api::ChangePasswordRequest {
                password: visit.owned("password"),
                new_password: visit.owned("new_password"),
            };
            hub.accounts
                .change_password(caller, asked)
                .map(|session| redirect_with_session(visit, &session, back))
        }
        button @ ("sign-out" | "sign-out-everywhere") => {
            let asked = api::LogoutRequest { everywhere: button == "sign-out-everywhere" };
            hub.accounts.logout(caller, asked).map(|_| {
                redirect_with_session(visit, &api::Session::default(), Redirect::to("/login"))
            })
        }
        _ => Ok(back.into_response()),
    };
    outcome.or_else(|error| overview_with(visit, None, Some(&error)))
}

pub(super) fn device(visit: &Visit) -> Result<Response> {
    let code = visit.field("code");
    let (form, problem) = match visit.hub.accounts.device_asking(&visit.caller, code) {
        Ok(asking) => {
            let form = html! {
                p { "A terminal on " strong { (asking) } " asks for full use of your account. It shows this code:" }
                p { code.secret { (code) } }
                p { "Approve only if you have just run " code { "sg auth login" } " yourself." }
                form method="post" { input type="hidden" name="code" value=(code); button.primary { "Approve" } }
            };
            (form, None)
        }
        Err(error) if error.code() == Code::NotFound => {
            let form = html! {
                form.stack {
                    label { "The code that it shows" input name="code" autocomplete="off" required autofocus; }
                    button.primary { "Continue" }
                }
            };
            // Before a code has been typed, there is no error to show.
            (form, if code.is_empty() { None } else { Some(error) })
        }
        Err(error) => return Err(error),
    };
    Ok(visit.show_form("Let a terminal in", problem.as_ref(), form))
}

pub(super) fn approve_device(visit: &Visit) -> Result<Response> {
    visit.hub.accounts.approve_device_login(
        &visit.caller,
        api::ApproveDeviceLoginRequest { user_code: visit.owned("code") },
    )?;
    Ok(visit.show_form(
        "The terminal is signed in",
        None,
        html! { p { "You can close this page." } },
    ))
}
