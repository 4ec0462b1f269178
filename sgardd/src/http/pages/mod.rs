//! Pages for browsers, rendered here and free of scripts. Each is a plain function from a visit
//! to a response, and reaches the hub through the same operations as every other door.

mod account;
mod layout;
mod sign_in;
mod visit;

use std::sync::Arc;

use axum::{
    Router,
    http::header,
    routing::{any, get},
};

pub(super) use self::sign_in::renew;
use self::visit::{Page, open_page, page};
use crate::{errors::not_found, hub::Hub};

pub(super) fn routes() -> Router<Arc<Hub>> {
    let style = (
        [(header::CONTENT_TYPE, "text/css"), (header::CACHE_CONTROL, "max-age=300")],
        include_str!("../assets/style.css"),
    );
    let nowhere: Page =
        |visit| Err(not_found("page", visit.uri.path(), "start from the front page"));
    Router::new()
        .route("/-/style.css", get(async move || style))
        .route("/login", get(open_page(sign_in::form)).post(open_page(sign_in::with_password)))
        .route(
            "/-/register",
            get(open_page(sign_in::registration)).post(open_page(sign_in::register)),
        )
        .route(
            "/-/invitation/{secret}",
            get(open_page(sign_in::registration)).post(open_page(sign_in::register)),
        )
        .route(
            "/-/link/{secret}",
            get(open_page(sign_in::link)).post(open_page(sign_in::with_link)),
        )
        .route("/-/device", get(page(account::device)).post(page(account::approve_device)))
        .route("/-/account", get(page(account::overview)).post(page(account::act)))
        .route("/", get(page(account::overview)))
        .fallback(any(page(nowhere)))
}

/// The steps of a sign-in that a browser takes beneath /api/v1.
pub(super) fn sign_in_routes() -> Router<Arc<Hub>> {
    Router::new()
        .route("/auth/login", get(open_page(sign_in::to_provider)))
        .route("/auth/callback", get(open_page(sign_in::from_provider)))
        .route("/auth/refresh", get(renew))
}
