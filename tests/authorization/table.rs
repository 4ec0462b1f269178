//! The table. A rule has a column for each mode, and in it a character for each caller, or one
//! for them all: `.` is let in, and `1`, `3` and `4` are 401, 403 and 404.
//!
//! A request that would change things is mostly one that then fails harmlessly. What is called
//! `nothing` does not exist, so its 404 comes from behind the gate.

use prost::Message;
use serde_json::{Value, json};
use sgard_proto::{Call, hub::*, v1};

use crate::support::Home;

pub(super) const MODES: [&str; 5] = ["open", "attributed", "authenticated", "roles", "tenants"];

/// Anonymous, a forged token, an outsider of another tenant, a stranger, a contributor in the folder
/// hr, a reader, a contributor, a reviewer, Jane the owner, staff, the administrator; then Jane's
/// read, propose and write tokens, and the administrator's write token.
pub(super) const CALLERS: &str = "AFOSHRCVJTMrpwm";

type Rule = [&'static str; 5];

const fn closed(open: &'static str, attributed: &'static str, others: &'static str) -> Rule {
    [open, attributed, others, others, others]
}

const fn by_role(
    open: &'static str,
    attributed: &'static str,
    authenticated: &'static str,
    roles: &'static str,
) -> Rule {
    [open, attributed, authenticated, roles, roles]
}

/// All but the forged token.
const ALL: &str = ".1.............";

const ANYONE: Rule = ["."; 5];
const NEEDS_PROOF: Rule = ["1"; 5];
const WAY_IN: Rule = closed("3", ".", ".");
const IDENTIFIED: Rule = closed(".", ALL, ALL);
const OWN_ACCOUNT: Rule = closed("3", "31.........3333", "11.........3333");
const CREATE: Rule = closed("3", "31.........33..", "11.........33..");
const STAFF_READ: Rule = closed("3", "313333333..333.", "113333333..333.");
const STAFF: Rule = closed("3", "313333333..3333", "113333333..3333");
const ADMIN_READ: Rule = closed("3", "3133333333.333.", "1133333333.333.");
const ADMIN: Rule = closed("3", "3133333333.3333", "1133333333.3333");
const PULL_DOTFILES: Rule = closed(".", ALL, "11.............");
const PUSH_DOTFILES: Rule = closed(".", ".1.........33..", "11.........33..");

// In Jane's private repository.
const SEE: Rule = by_role(".", ALL, "11444444.4.....", "1144.....4.....");
const PULL: Rule = by_role(".", ALL, "11444444.44...4", "11443....44...4");
const PUSH: Rule = by_role(".", ".1.........33..", "11444444.4433.4", "114433...4433.4");
const AUDIT: Rule = by_role("3", "31333333.3.....", "11444444.4.....", "11443333.4.....");
const MANAGE: Rule = by_role("3", "31333333.3.3333", "11444444.4.3333", "11443333.4.3333");

// For the document hr/a.md there, and a proposal to change it.
const READ: Rule = by_role(".", ALL, "11444444.44...4", "1144.....44...4");
const COMMENT: Rule = by_role(".", ".1.........3...", "11444444.443..4", "1144.....443..4");
const PROPOSE: Rule = by_role(".", ".1.........3...", "11444444.443..4", "1144.3...443..4");
const WRITE: Rule = by_role(".", ".1.........33..", "11444444.4433.4", "1144.3...4433.4");
const AS_AUTHOR: Rule = by_role("3", "31333333.3333.3", "11444444.4433.4", "11443333.4433.4");
// For b.md, which is outside the folder hr.
const READ_OUTSIDE: Rule = by_role(".", ALL, "11444444.44...4", "11444....44...4");
const WRITE_OUTSIDE: Rule = by_role(".", ".1.........33..", "11444444.4433.4", "114443...4433.4");

// In a repository with the same members that requires an approval, of a proposal that is Jane's.
const WRITE_UNREVIEWED: Rule =
    by_role("3", "313333333333333", "114444443443334", "114433333443334");
const APPROVE: Rule = by_role("3", "31.........33..", "11444444.4433.4", "1144333..4433.4");

// Jane's live document names the reader and, as a writer, the contributor. In open mode nobody is anybody.
const LIVE: &str = "doc:123e4567-e89b-42d3-a456-426614174000";
const LIVE_READ: Rule = closed("4", "41444..4.44...4", "11444..4.44...4");
const LIVE_OWN: Rule = closed("4", "41444334.443334", "11444334.443334");
const LIVE_EPHEMERAL: Rule = closed(".", ".1.........33..", ".1.........33..");

// In her internal one, her public one, and one that does not exist.
const PULL_INTERNAL: Rule = [".", ALL, "11.............", "11.............", "114.......4...4"];
const PUSH_INTERNAL: Rule =
    [".", ".1.........33..", "11.........33..", "11333333.3333.3", "11433333.3433.4"];
const PULL_PUBLIC: Rule = IDENTIFIED;
const PUSH_PUBLIC: Rule = by_role(".", ".1.........33..", "11.........33..", "11333333.3333.3");
const ABSENT: Rule = closed("4", "414444444444444", "114444444444444");

pub(super) struct Row {
    pub(super) path: String,
    pub(super) fields: Value,
    pub(super) encoded: Vec<u8>,
    pub(super) rule: Rule,
    /// Other addresses that must decide the same.
    pub(super) beside: Vec<String>,
}

fn row<C: Call + serde::de::DeserializeOwned>(rule: Rule, fields: Value) -> Row {
    Row {
        path: C::PATH.into(),
        encoded: serde_json::from_value::<C>(fields.clone()).unwrap().encode_to_vec(),
        fields,
        rule,
        beside: Vec::new(),
    }
}

fn sync(call: &str, rule: Rule, message: impl Message) -> Row {
    Row {
        path: format!("/sgard.v1.{call}"),
        fields: Value::Null,
        encoded: message.encode_to_vec(),
        rule,
        beside: Vec::new(),
    }
}

/// Makes what the rows refer to.
pub(super) fn prepare(jane: &Home) {
    for slug in ["secret", "strict"] {
        jane.shell(&format!(
            "echo x | sg proposal create {slug} hr/a.md; sg proposal withdraw {slug} 1"
        ))
        .exits(0);
    }
    jane.ok(&format!("live create {LIVE} --acl reader=read --acl contributor=write"));
    jane.ok("live create app:own");
    jane.ok("repo edit strict --required-approvals 1");
}

pub(super) fn rows() -> Vec<Row> {
    [
        garden_sync(),
        revision_sync(),
        accounts(),
        repositories(),
        documents(),
        proposals(),
        live(),
        administration(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn garden_sync() -> Vec<Row> {
    vec![
        sync("GardenSync/Authenticate", NEEDS_PROOF, v1::AuthenticateRequest::default()),
        sync("GardenSync/PullManifest", PULL_DOTFILES, v1::PullManifestRequest::default()),
        sync("GardenSync/PullBlobs", PULL_DOTFILES, v1::PullBlobsRequest::default()),
        sync(
            "GardenSync/PushManifest",
            PUSH_DOTFILES,
            v1::PushManifestRequest {
                manifest: Some(v1::Manifest { version: 1, ..Default::default() }),
            },
        ),
        sync("GardenSync/PushBlobs", PUSH_DOTFILES, v1::PushBlobsRequest::default()),
        sync("GardenSync/Prune", PUSH_DOTFILES, v1::PruneRequest::default()),
    ]
}

fn revision_sync() -> Vec<Row> {
    let targets = [
        ("secret", PULL, PUSH),
        ("inside", PULL_INTERNAL, PUSH_INTERNAL),
        ("outside", PULL_PUBLIC, PUSH_PUBLIC),
        ("absent", ABSENT, ABSENT),
    ];
    let rows = |(slug, pull, push)| {
        let name = || format!("jane/{slug}");
        let begin = v1::push_request::Begin {
            repository: name(),
            repository_id: vec![0; 32],
            expected: Vec::new(),
            revision: vec![0; 32],
        };
        [
            Row {
                beside: vec![format!("/{}.git/info/refs?service=git-upload-pack", name())],
                ..sync("RevisionSync/GetHead", pull, v1::GetHeadRequest { repository: name() })
            },
            sync("RevisionSync/Watch", pull, v1::GetHeadRequest { repository: name() }),
            sync(
                "RevisionSync/Fetch",
                pull,
                v1::FetchRequest { repository: name(), held: Vec::new() },
            ),
            sync(
                "RevisionSync/FetchBlobs",
                pull,
                v1::FetchBlobsRequest { repository: name(), blobs: vec![vec![0; 32]] },
            ),
            sync(
                "RevisionSync/Push",
                push,
                v1::PushRequest { step: Some(v1::push_request::Step::Begin(begin)) },
            ),
            sync("RevisionSync/PruneBlobs", push, v1::PruneBlobsRequest { repository: name() }),
        ]
    };
    targets.into_iter().flat_map(rows).collect()
}

fn accounts() -> Vec<Row> {
    vec![
        row::<GetCallerRequest>(IDENTIFIED, json!({})),
        row::<GetSignInOptionsRequest>(ANYONE, json!({})),
        row::<RegisterRequest>(WAY_IN, json!({})),
        row::<LoginRequest>(WAY_IN, json!({"username": "pat", "password": "a long password"})),
        row::<RefreshRequest>(NEEDS_PROOF, json!({})),
        row::<LogoutRequest>(OWN_ACCOUNT, json!({})),
        row::<ChangePasswordRequest>(OWN_ACCOUNT, json!({})),
        row::<StartDeviceLoginRequest>(WAY_IN, json!({})),
        row::<ApproveDeviceLoginRequest>(OWN_ACCOUNT, json!({"user_code": "nothing"})),
        row::<FinishDeviceLoginRequest>(NEEDS_PROOF, json!({})),
        row::<CreateSignInLinkRequest>(OWN_ACCOUNT, json!({})),
        row::<CreateTokenRequest>(OWN_ACCOUNT, json!({})),
        row::<ListTokensRequest>(OWN_ACCOUNT, json!({})),
        row::<RevokeTokenRequest>(OWN_ACCOUNT, json!({"id": "nothing"})),
        row::<AddKeyRequest>(OWN_ACCOUNT, json!({})),
        row::<ListKeysRequest>(OWN_ACCOUNT, json!({})),
        row::<RemoveKeyRequest>(OWN_ACCOUNT, json!({"id": "nothing"})),
    ]
}

fn repositories() -> Vec<Row> {
    let secret = || json!({"repository": "jane/secret"});
    vec![
        row::<CreateRepositoryRequest>(CREATE, json!({})),
        row::<CreateRepositoryRequest>(ADMIN, json!({"owner": "pat"})),
        row::<ListRepositoriesRequest>(IDENTIFIED, json!({})),
        row::<GetRepositoryRequest>(SEE, secret()),
        row::<GetRepositoryRequest>(ABSENT, json!({"repository": "jane/absent"})),
        row::<EditRepositoryRequest>(MANAGE, secret()),
        row::<MoveRepositoryRequest>(MANAGE, secret()),
        row::<DeleteRepositoryRequest>(MANAGE, secret()),
        row::<AddMemberRequest>(
            MANAGE,
            json!({"repository": "jane/secret", "username": "nothing", "role": "reader"}),
        ),
        row::<ListMembersRequest>(SEE, secret()),
        row::<RemoveMemberRequest>(
            MANAGE,
            json!({"repository": "jane/secret", "username": "nothing"}),
        ),
        row::<ListAuditRequest>(AUDIT, secret()),
    ]
}

fn documents() -> Vec<Row> {
    let (secret, at) = (
        || json!({"repository": "jane/secret"}),
        |path: &str| json!({"repository": "jane/secret", "path": path}),
    );
    let read_file = |rule, path: &str| Row {
        fields: at(path),
        ..sync(
            "RevisionSync/ReadFile",
            rule,
            v1::ReadFileRequest {
                repository: "jane/secret".into(),
                path: path.into(),
                revision: String::new(),
            },
        )
    };
    let strict = v1::push_request::Begin {
        repository: "jane/strict".into(),
        repository_id: vec![0; 32],
        expected: Vec::new(),
        revision: vec![0; 32],
    };
    vec![
        Row {
            beside: [
                "",
                "/-/search",
                "/-/stale",
                "/-/new",
                "/-/proposals",
                "/-/proposals/1",
                "/-/share/hr/a.md",
            ]
            .map(|page| format!("/jane/secret{page}"))
            .into(),
            ..row::<ListDocumentsRequest>(READ, secret())
        },
        row::<FilterDocumentsRequest>(READ, secret()),
        row::<SearchDocumentsRequest>(READ, secret()),
        row::<GetDocumentRequest>(READ, at("hr/a.md")),
        Row {
            beside: ["", "-/raw/", "-/history/", "-/diff/", "-/edit/"]
                .map(|page| format!("/jane/secret/{page}b.md"))
                .into(),
            ..row::<GetDocumentRequest>(READ_OUTSIDE, at("b.md"))
        },
        row::<GetDocumentRequest>(
            PULL_PUBLIC,
            json!({"repository": "jane/outside", "path": "b.md"}),
        ),
        read_file(READ, "hr/a.md"),
        read_file(READ_OUTSIDE, "b.md"),
        row::<ListVersionsRequest>(READ_OUTSIDE, at("b.md")),
        row::<GetVersionDiffRequest>(READ_OUTSIDE, at("b.md")),
        row::<CreateDocumentRequest>(WRITE, at("hr/a.md")),
        row::<CreateDocumentRequest>(WRITE_OUTSIDE, at("b.md")),
        row::<EditDocumentRequest>(WRITE, at("hr/a.md")),
        row::<EditDocumentRequest>(WRITE_OUTSIDE, at("b.md")),
        row::<EditDocumentRequest>(
            WRITE_UNREVIEWED,
            json!({"repository": "jane/strict", "path": "hr/a.md"}),
        ),
        sync(
            "RevisionSync/Push",
            WRITE_UNREVIEWED,
            v1::PushRequest { step: Some(v1::push_request::Step::Begin(strict)) },
        ),
        row::<MoveDocumentRequest>(
            WRITE_OUTSIDE,
            json!({"repository": "jane/secret", "path": "hr/a.md", "new_path": "b.md"}),
        ),
        row::<ArchiveDocumentRequest>(WRITE, at("hr/nothing.md")),
        row::<UnarchiveDocumentRequest>(WRITE_OUTSIDE, at("b.md")),
        row::<CreateShareRequest>(
            WRITE_OUTSIDE,
            json!({"repository": "jane/secret", "path": "b.md", "expires_at": "9y"}),
        ),
        row::<ListSharesRequest>(READ, secret()),
        row::<RevokeShareRequest>(WRITE, json!({"repository": "jane/secret", "id": "nothing"})),
        row::<OpenShareRequest>(["4"; 5], json!({"token": "sl_unknown"})),
    ]
}

fn proposals() -> Vec<Row> {
    let first = |slug: &str| json!({"repository": format!("jane/{slug}"), "number": 1});
    vec![
        row::<CreateProposalRequest>(
            PROPOSE,
            json!({"repository": "jane/secret", "document_path": "hr/a.md", "content": "# A\n"}),
        ),
        row::<ListProposalsRequest>(READ, json!({"repository": "jane/secret"})),
        row::<GetProposalRequest>(READ, first("secret")),
        row::<GetProposalDiffRequest>(READ, first("secret")),
        row::<EditProposalRequest>(AS_AUTHOR, first("secret")),
        row::<SubmitProposalRequest>(AS_AUTHOR, first("secret")),
        row::<WithdrawProposalRequest>(AS_AUTHOR, first("secret")),
        row::<RejectProposalRequest>(WRITE, first("secret")),
        row::<RejectProposalRequest>(APPROVE, first("strict")),
        row::<ApproveProposalRequest>(WRITE, first("secret")),
        row::<ApproveProposalRequest>(APPROVE, first("strict")),
        row::<CreateReviewRequest>(COMMENT, first("secret")),
        row::<CreateReviewRequest>(
            APPROVE,
            json!({"repository": "jane/strict", "number": 1, "verdict": "reject"}),
        ),
        row::<ListReviewsRequest>(READ, first("secret")),
    ]
}

fn live() -> Vec<Row> {
    let hers = || json!({"id": LIVE});
    vec![
        row::<CreateLiveRequest>(CREATE, json!({"type": "?"})),
        row::<CreateLiveRequest>(LIVE_EPHEMERAL, json!({"id": "eph:", "type": "?"})),
        row::<ListLiveRequest>(IDENTIFIED, json!({})),
        row::<GetLiveRequest>(LIVE_READ, hers()),
        row::<GetLiveContentRequest>(LIVE_READ, hers()),
        row::<GetLiveAclRequest>(LIVE_READ, hers()),
        row::<SetLiveAclRequest>(LIVE_OWN, json!({"id": LIVE, "merge": true})),
        row::<SetLiveTypeRequest>(LIVE_OWN, hers()),
        row::<SetLiveExpirationRequest>(LIVE_OWN, hers()),
        row::<DeleteLiveRequest>(
            closed("4", "41444444.443334", "11444444.443334"),
            json!({"id": "app:own"}),
        ),
        row::<PublishLiveRequest>(LIVE_READ, hers()),
        row::<RenewPopupTokenRequest>(NEEDS_PROOF, json!({})),
    ]
}

fn administration() -> Vec<Row> {
    let (user, named, deleted) = (
        || json!({"username": "nothing"}),
        || json!({"name": "nothing"}),
        || json!({"repository": "jane/nothing"}),
    );
    vec![
        row::<CreateUserRequest>(ADMIN, json!({})),
        row::<ListUsersRequest>(STAFF_READ, json!({})),
        row::<EditUserRequest>(ADMIN, user()),
        row::<DisableUserRequest>(STAFF, user()),
        row::<DeleteUserRequest>(ADMIN, user()),
        row::<ListUserTokensRequest>(ADMIN, json!({})),
        row::<RevokeUserTokenRequest>(ADMIN, json!({"id": "nothing"})),
        row::<CreateGroupRequest>(ADMIN, json!({})),
        row::<ListGroupsRequest>(ADMIN_READ, json!({})),
        row::<EditGroupRequest>(ADMIN, named()),
        row::<DeleteGroupRequest>(ADMIN, named()),
        row::<CreateTenantRequest>(ADMIN, json!({})),
        row::<ListTenantsRequest>(ADMIN_READ, json!({})),
        row::<DeleteTenantRequest>(ADMIN, named()),
        row::<ListDeletedRepositoriesRequest>(STAFF_READ, json!({})),
        row::<RestoreRepositoryRequest>(STAFF, deleted()),
        row::<EraseRepositoryRequest>(ADMIN, deleted()),
        row::<RotateSigningKeyRequest>(ADMIN, json!({})),
        row::<ListAuditRequest>(STAFF_READ, json!({"take": 1})),
    ]
}
