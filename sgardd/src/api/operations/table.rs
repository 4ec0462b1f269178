//! Every operation that has one request and one reply. gRPC, REST and the OpenAPI description
//! are all made from this table.

use std::sync::LazyLock;

use super::operation::{Cookies, Operation as Op};
use crate::hub::Hub;

pub(crate) static OPERATIONS: LazyLock<Vec<Op>> = LazyLock::new(|| {
    [accounts, repositories, documents, proposals, live, administration]
        .iter()
        .flat_map(|part| part())
        .collect()
});

fn accounts() -> Vec<Op> {
    vec![
        Op::new(Hub::get_caller, "GET /auth/me, GET /auth/userinfo"),
        Op::new(Hub::get_sign_in_options, "GET /auth/options").signing_in(),
        Op::new(Hub::register, "POST /auth/register").signing_in().with(Cookies::Set),
        Op::new(Hub::login, "POST /auth/login").signing_in().with(Cookies::Set),
        Op::new(Hub::refresh, "POST /auth/refresh").signing_in().with(Cookies::Renew),
        Op::new(Hub::logout, "POST /auth/logout").with(Cookies::Clear),
        Op::new(Hub::change_password, "PUT /auth/password").with(Cookies::Set),
        Op::new(Hub::start_device_login, "POST /auth/device").signing_in(),
        Op::new(Hub::approve_device_login, "POST /auth/device/approve"),
        Op::new(Hub::finish_device_login, "POST /auth/token").signing_in(),
        Op::new(Hub::create_sign_in_link, "POST /auth/links"),
        Op::new(Hub::create_token, "POST /auth/tokens, POST /auth/api-tokens"),
        Op::new(Hub::list_tokens, "GET /auth/tokens, GET /auth/api-tokens"),
        Op::new(Hub::revoke_token, "DELETE /auth/tokens/{id}, DELETE /auth/api-tokens/{id}"),
        Op::new(Hub::add_key, "POST /auth/keys"),
        Op::new(Hub::list_keys, "GET /auth/keys"),
        Op::new(Hub::remove_key, "DELETE /auth/keys/{id}"),
    ]
}

fn repositories() -> Vec<Op> {
    vec![
        Op::new(Hub::create_repository, "POST /repositories"),
        Op::new(Hub::list_repositories, "GET /repositories"),
        Op::new(Hub::get_repository, "GET R"),
        Op::new(Hub::edit_repository, "PUT R, PATCH R"),
        Op::new(Hub::delete_repository, "DELETE R"),
        Op::new(Hub::add_member, "POST R/members, PUT R/members/{username}"),
        Op::new(Hub::list_members, "GET R/members"),
        Op::new(Hub::remove_member, "DELETE R/members/{username}"),
    ]
}

fn documents() -> Vec<Op> {
    vec![
        Op::new(Hub::list_documents, "GET R/documents"),
        Op::new(Hub::search_documents, "GET R/search"),
        Op::new(Hub::get_document, "GET R/documents/{*path}"),
        Op::new(Hub::create_document, "POST R/documents").with_content(),
        Op::new(Hub::edit_document, "PUT R/documents/{*path}").with_content(),
        Op::new(Hub::move_document, "POST R/documents/move/{*path}"),
        Op::new(
            Hub::archive_document,
            "POST R/documents/archive/{*path}, DELETE R/documents/{*path}",
        ),
        Op::new(Hub::unarchive_document, "POST R/documents/unarchive/{*path}"),
        Op::new(Hub::list_versions, "GET R/revisions/{*path}"),
        Op::new(Hub::get_version_diff, "GET R/diffs/{*path}"),
        Op::new(Hub::create_share, "POST R/shares"),
        Op::new(Hub::list_shares, "GET R/shares"),
        Op::new(Hub::revoke_share, "DELETE R/shares/{id}"),
        Op::new(Hub::open_share, "GET /shares/{token}").signing_in(),
    ]
}

fn proposals() -> Vec<Op> {
    vec![
        Op::new(Hub::create_proposal, "POST R/proposals").with_content(),
        Op::new(Hub::list_proposals, "GET R/proposals"),
        Op::new(Hub::get_proposal, "GET R/proposals/{number}"),
        Op::new(Hub::get_proposal_diff, "GET R/proposals/{number}/diff"),
        Op::new(Hub::edit_proposal, "PUT R/proposals/{number}").with_content(),
        Op::new(Hub::submit_proposal, "POST R/proposals/{number}/submit"),
        Op::new(Hub::withdraw_proposal, "POST R/proposals/{number}/withdraw"),
        Op::new(Hub::reject_proposal, "POST R/proposals/{number}/reject"),
        Op::new(Hub::approve_proposal, "POST R/proposals/{number}/approve"),
        Op::new(
            Hub::create_review,
            "POST R/proposals/{number}/reviews, POST R/proposals/{number}/comments",
        ),
        Op::new(
            Hub::list_reviews,
            "GET R/proposals/{number}/reviews, GET R/proposals/{number}/comments",
        ),
    ]
}

fn live() -> Vec<Op> {
    vec![
        Op::new(Hub::create_live, "POST /documents"),
        Op::new(Hub::list_live, "GET /documents"),
        Op::new(Hub::get_live, "GET /documents/{id}"),
        Op::new(Hub::get_live_content, "GET /documents/{id}/content"),
        Op::new(Hub::get_live_acl, "GET /documents/{id}/acl"),
        Op::new(Hub::set_live_acl, "PUT /documents/{id}/acl"),
        Op::new(Hub::set_live_type, "PUT /documents/{id}/type"),
        Op::new(Hub::set_live_expiration, "PUT /documents/{id}/expiration"),
        Op::new(Hub::delete_live, "DELETE /documents/{id}"),
        Op::new(Hub::publish_live, "POST /documents/{id}/publish"),
        Op::new(Hub::renew_popup_token, "POST /auth/renew"),
    ]
}

fn administration() -> Vec<Op> {
    vec![
        Op::new(Hub::create_user, "POST /admin/users"),
        Op::new(Hub::list_users, "GET /admin/users"),
        Op::new(Hub::edit_user, "PUT /admin/users/{username}"),
        Op::new(Hub::disable_user, "POST /admin/users/{username}/disable"),
        Op::new(Hub::create_group, "POST /admin/groups"),
        Op::new(Hub::list_groups, "GET /admin/groups"),
        Op::new(Hub::edit_group, "PUT /admin/groups/{name}"),
        Op::new(Hub::delete_group, "DELETE /admin/groups/{name}"),
        Op::new(Hub::create_tenant, "POST /admin/tenants"),
        Op::new(Hub::list_tenants, "GET /admin/tenants"),
        Op::new(Hub::delete_tenant, "DELETE /admin/tenants/{name}"),
        Op::new(Hub::list_deleted_repositories, "GET /admin/deleted"),
        Op::new(Hub::restore_repository, "POST /admin/deleted/{owner}/{slug}/restore"),
        Op::new(Hub::erase_repository, "DELETE /admin/deleted/{owner}/{slug}"),
        Op::new(Hub::rotate_signing_key, "POST /admin/signing-key/rotate"),
        Op::new(Hub::list_audit, "GET /admin/audit, GET R/audit"),
    ]
}
