//! Pages for browsers, rendered here and free of scripts. Each is a plain function from a visit
//! to a response, and reaches the hub through the same operations as gRPC and REST.

mod account;
mod document;
mod editing;
mod layout;
mod popup;
mod proposal;
mod repository;
mod shared;
mod sign_in;

use std::sync::Arc;

use axum::{
    Router,
    http::header,
    routing::{any, get},
};

pub(super) use self::sign_in::renew;
use super::{
    git, raw,
    visit::{Page, anonymous_page, page},
};
use crate::{hub::Hub, model::errors::not_found};

pub(super) fn routes() -> Router<Arc<Hub>> {
    let style = (
        [(header::CONTENT_TYPE, "text/css"), (header::CACHE_CONTROL, "max-age=300")],
        include_str!("../assets/style.css"),
    );
    let script = |source: &'static str| {
        get(async move || {
            (
                [
                    (header::CONTENT_TYPE, "text/javascript"),
                    (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
                ],
                source,
            )
        })
    };
    let nowhere: Page =
        |visit| Err(not_found("page", visit.uri.path(), "start from the front page"));

    let by_path: Page = |visit| {
        if git::is_for_git(visit) { Ok(git::serve(visit)) } else { document::show(visit) }
    };
    Router::new()
        .route("/-/style.css", get(async move || style))
        .route("/-/popup.js", script(include_str!("../assets/popup.js")))
        .route("/-/live.js", script(include_str!("../assets/live.js")))
        .route("/-/popup", get(page(popup::hand_over)))
        .route(
            "/login",
            get(anonymous_page(sign_in::form)).post(anonymous_page(sign_in::with_password)),
        )
        .route(
            "/-/register",
            get(anonymous_page(sign_in::registration)).post(anonymous_page(sign_in::register)),
        )
        .route(
            "/-/invitation/{secret}",
            get(anonymous_page(sign_in::registration)).post(anonymous_page(sign_in::register)),
        )
        .route(
            "/-/link/{secret}",
            get(anonymous_page(sign_in::link)).post(anonymous_page(sign_in::with_link)),
        )
        .route("/-/device", get(page(account::device)).post(page(account::approve_device)))
        .route("/-/account", get(page(account::overview)).post(page(account::act)))
        .route("/", get(page(repository::list)))
        .route("/s/{secret}", get(anonymous_page(shared::show)))
        .route("/s/{secret}/raw", get(anonymous_page(shared::raw)))
        .route("/{owner}", get(page(repository::list)))
        .route("/{owner}/{slug}", get(page(document::show)))
        .route("/{owner}/{slug}/", get(page(document::show)))
        .route("/{owner}/{slug}/{*path}", any(page(by_path)))
        .route("/{owner}/{slug}/-/raw/{*path}", get(page(raw::file)))
        .route("/{owner}/{slug}/-/history/{*path}", get(page(document::history)))
        .route("/{owner}/{slug}/-/diff/{*path}", get(page(document::diff)))
        .route(
            "/{owner}/{slug}/-/edit/{*path}",
            get(page(editing::form)).post(page(editing::submit)),
        )
        .route("/{owner}/{slug}/-/new", get(page(editing::form)).post(page(editing::submit)))
        .route(
            "/{owner}/{slug}/-/share/{*path}",
            get(page(shared::links)).post(page(shared::change_links)),
        )
        .route("/{owner}/{slug}/-/search", get(page(repository::search)))
        .route("/{owner}/{slug}/-/stale", get(page(repository::stale)))
        .route("/{owner}/{slug}/-/proposals", get(page(proposal::list)))
        .route(
            "/{owner}/{slug}/-/proposals/{number}",
            get(page(proposal::show)).post(page(proposal::act)),
        )
        .fallback(any(page(nowhere)))
}

/// The routes beneath /api/v1 that do not answer in JSON: raw files, and the steps of a browser's
/// sign-in.
pub(super) fn api_routes() -> Router<Arc<Hub>> {
    Router::new()
        .route(raw::RAW_ROUTE, get(page(raw::file)))
        .route("/auth/login", get(anonymous_page(sign_in::to_provider)))
        .route("/auth/callback", get(anonymous_page(sign_in::from_provider)))
        .route("/auth/refresh", get(renew))
}
