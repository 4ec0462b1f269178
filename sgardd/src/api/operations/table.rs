//! Every operation that has one request and one reply. gRPC, REST and the OpenAPI description
//! are all made from this table.

use std::sync::LazyLock;

use super::operation::{Cookies, Operation as Op};
use crate::{
    hub::{Accounts, AuditLog, Documents, LiveDocuments, Proposals, Repositories},
    policy::Action,
};

pub(crate) static OPERATIONS: LazyLock<Vec<Op>> = LazyLock::new(|| {
    [accounts, repositories, documents, proposals, live, administration]
        .iter()
        .flat_map(|part| part())
        .collect()
});

fn accounts() -> Vec<Op> {
    vec![
        Op::new(Accounts::get_caller, "GET /auth/me, GET /auth/userinfo"),
        Op::new(Accounts::get_sign_in_options, "GET /auth/options").signing_in(),
        Op::new(Accounts::register, "POST /auth/register").signing_in().with(Cookies::Set),
        Op::new(Accounts::login, "POST /auth/login").signing_in().with(Cookies::Set),
        Op::new(Accounts::refresh, "POST /auth/refresh").signing_in().with(Cookies::Renew),
        Op::new(Accounts::logout, "POST /auth/logout").with(Cookies::Clear),
        Op::new(Accounts::change_password, "PUT /auth/password").with(Cookies::Set),
        Op::new(Accounts::start_device_login, "POST /auth/device").signing_in(),
        Op::new(Accounts::approve_device_login, "POST /auth/device/approve"),
        Op::new(Accounts::finish_device_login, "POST /auth/token").signing_in(),
        Op::new(Accounts::create_sign_in_link, "POST /auth/links").creating(),
        Op::new(Accounts::create_token, "POST /auth/tokens, POST /auth/api-tokens").creating(),
        Op::new(Accounts::list_tokens, "GET /auth/tokens, GET /auth/api-tokens"),
        Op::new(Accounts::revoke_token, "DELETE /auth/tokens/{id}, DELETE /auth/api-tokens/{id}"),
        Op::new(Accounts::add_key, "POST /auth/keys").creating(),
        Op::new(Accounts::list_keys, "GET /auth/keys"),
        Op::new(Accounts::remove_key, "DELETE /auth/keys/{id}"),
    ]
}

fn repositories() -> Vec<Op> {
    vec![
        Op::new(Repositories::create_repository, "POST /repositories").creating(),
        Op::new(Repositories::list_repositories, "GET /repositories"),
        Op::new(Repositories::get_repository, "GET R"),
        Op::new(Repositories::edit_repository, "PUT R, PATCH R"),
        Op::new(Repositories::move_repository, "POST R/move"),
        Op::new(Repositories::delete_repository, "DELETE R"),
        Op::new(Repositories::add_member, "POST R/members, PUT R/members/{username}").creating(),
        Op::new(Repositories::list_members, "GET R/members"),
        Op::new(Repositories::remove_member, "DELETE R/members/{username}"),
    ]
}

fn documents() -> Vec<Op> {
    vec![
        // Over REST, the one below does all that this does.
        Op::new(Documents::list_documents, ""),
        Op::new(Documents::filter_documents, "GET R/documents"),
        Op::new(Documents::search_documents, "GET R/search"),
        Op::new(Documents::get_document, "GET R/documents/{*path}"),
        Op::new(Documents::create_document, "POST R/documents")
            .creating()
            .with_content(Action::Write),
        Op::new(Documents::edit_document, "PUT R/documents/{*path}").with_content(Action::Write),
        Op::new(Documents::move_document, "POST R/documents/move/{*path}"),
        Op::new(
            Documents::archive_document,
            "POST R/documents/archive/{*path}, DELETE R/documents/{*path}",
        ),
        Op::new(Documents::unarchive_document, "POST R/documents/unarchive/{*path}"),
        Op::new(Documents::list_versions, "GET R/revisions/{*path}"),
        Op::new(Documents::get_version_diff, "GET R/diffs/{*path}"),
        Op::new(Documents::create_share, "POST R/shares").creating(),
        Op::new(Documents::list_shares, "GET R/shares"),
        Op::new(Documents::revoke_share, "DELETE R/shares/{id}"),
        Op::new(Documents::open_share, "GET /shares/{token}").signing_in(),
    ]
}

fn proposals() -> Vec<Op> {
    vec![
        Op::new(Proposals::create_proposal, "POST R/proposals")
            .creating()
            .with_content(Action::Patch),
        Op::new(Proposals::list_proposals, "GET R/proposals"),
        Op::new(Proposals::get_proposal, "GET R/proposals/{number}"),
        Op::new(Proposals::get_proposal_diff, "GET R/proposals/{number}/diff"),
        Op::new(Proposals::edit_proposal, "PUT R/proposals/{number}").with_content(Action::Patch),
        Op::new(Proposals::submit_proposal, "POST R/proposals/{number}/submit"),
        Op::new(Proposals::withdraw_proposal, "POST R/proposals/{number}/withdraw"),
        Op::new(Proposals::reject_proposal, "POST R/proposals/{number}/reject"),
        Op::new(Proposals::approve_proposal, "POST R/proposals/{number}/approve"),
        Op::new(
            Proposals::create_review,
            "POST R/proposals/{number}/reviews, POST R/proposals/{number}/comments",
        )
        .creating(),
        Op::new(
            Proposals::list_reviews,
            "GET R/proposals/{number}/reviews, GET R/proposals/{number}/comments",
        ),
    ]
}

fn live() -> Vec<Op> {
    vec![
        Op::new(LiveDocuments::create_live, "POST /documents").creating(),
        Op::new(LiveDocuments::list_live, "GET /documents"),
        Op::new(LiveDocuments::get_live, "GET /documents/{id}"),
        Op::new(LiveDocuments::get_live_content, "GET /documents/{id}/content"),
        Op::new(LiveDocuments::get_live_acl, "GET /documents/{id}/acl"),
        Op::new(LiveDocuments::set_live_acl, "PUT /documents/{id}/acl"),
        Op::new(LiveDocuments::set_live_type, "PUT /documents/{id}/type"),
        Op::new(LiveDocuments::set_live_expiration, "PUT /documents/{id}/expiration"),
        Op::new(LiveDocuments::delete_live, "DELETE /documents/{id}"),
        Op::new(LiveDocuments::publish_live, "POST /documents/{id}/publish"),
        Op::new(Accounts::renew_popup_token, "POST /auth/renew"),
    ]
}

fn administration() -> Vec<Op> {
    vec![
        Op::new(Accounts::create_user, "POST /admin/users").creating(),
        Op::new(Accounts::list_users, "GET /admin/users"),
        Op::new(Accounts::edit_user, "PUT /admin/users/{username}"),
        Op::new(Accounts::disable_user, "POST /admin/users/{username}/disable"),
        Op::new(Accounts::delete_user, "DELETE /admin/users/{username}"),
        Op::new(Accounts::list_user_tokens, "GET /admin/tokens"),
        Op::new(Accounts::revoke_user_token, "DELETE /admin/tokens/{id}"),
        Op::new(Accounts::create_group, "POST /admin/groups").creating(),
        Op::new(Accounts::list_groups, "GET /admin/groups"),
        Op::new(Accounts::edit_group, "PUT /admin/groups/{name}"),
        Op::new(Accounts::delete_group, "DELETE /admin/groups/{name}"),
        Op::new(Accounts::create_tenant, "POST /admin/tenants").creating(),
        Op::new(Accounts::list_tenants, "GET /admin/tenants"),
        Op::new(Accounts::delete_tenant, "DELETE /admin/tenants/{name}"),
        Op::new(Repositories::list_deleted_repositories, "GET /admin/deleted"),
        Op::new(Repositories::restore_repository, "POST /admin/deleted/{owner}/{slug}/restore"),
        Op::new(Repositories::erase_repository, "DELETE /admin/deleted/{owner}/{slug}"),
        Op::new(Accounts::rotate_signing_key, "POST /admin/signing-key/rotate"),
        Op::new(AuditLog::list_audit, "GET /admin/audit, GET R/audit"),
    ]
}
