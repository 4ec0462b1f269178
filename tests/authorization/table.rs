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
}

fn row<C: Call + serde::de::DeserializeOwned>(rule: Rule, fields: Value) -> Row {
    Row {
        path: C::PATH.into(),
        encoded: serde_json::from_value::<C>(fields.clone()).unwrap().encode_to_vec(),
        fields,
        rule,
    }
}

fn sync(call: &str, rule: Rule, message: impl Message) -> Row {
    Row {
        path: format!("/sgard.v1.{call}"),
        fields: Value::Null,
        encoded: message.encode_to_vec(),
        rule,
    }
}

/// Makes what the rows refer to.
pub(super) fn prepare(jane: &Home) {
    jane.ok("pull");
}

pub(super) fn rows() -> Vec<Row> {
    [garden_sync(), revision_sync(), accounts(), repositories(), administration()]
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
            sync("RevisionSync/GetHead", pull, v1::GetHeadRequest { repository: name() }),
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
