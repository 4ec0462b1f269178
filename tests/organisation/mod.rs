//! What an organisation relies on in its daemon: privacy, bounded cost, people who leave, a trail
//! to follow, and a daemon that outlives trouble around it.

mod costs;
mod incidents;
mod leaving;
mod privacy;
mod privacy_model;
mod rest;
mod surroundings;

use serde_json::{Value, json};

use crate::support::*;

const BOOK: &str = "/api/v1/repositories/jane/book";

/// A daemon in roles mode, Jane, and her checkout of her public repository `book`.
fn public_book(flags: &str, files: &[(&str, &str)]) -> (Team, Home, Home) {
    let team = Team::new(&format!("--mode roles {flags}"));
    let jane = team.user("jane");
    let checkout = jane.publish("book --visibility public", files);
    (team, jane, checkout)
}

/// Another machine of Jane's, with its own checkout of `book`.
fn second_checkout(team: &Team) -> Home {
    let home = team.world.home("second").with("SGARD_SSH_KEY", text(&team.world.at("jane-key")));
    home.with("SGARD_REMOTE", &team.daemon.address).checkout("jane/book")
}

/// The details of each event of one action in the audit log, the latest first.
fn audited(team: &Team, action: &str) -> Vec<String> {
    each(&team.admin.json(&format!("audit --action {action}")), "details")
}

fn create_document(http: &Http, path: &str, content: &str) -> Reply {
    http.api("POST /repositories/jane/book/documents", json!({"path": path, "content": content}))
}

fn items(reply: Reply) -> Value {
    reply.is(200).json()["items"].take()
}
