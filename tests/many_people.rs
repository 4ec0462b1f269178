//! Repositories, members, tokens and limits on a daemon that several people share.

use serde_json::{Value, json};
use sgard_proto::{TOKEN_HEADER, v1};
use sha2::{Digest, Sha256};
use tonic::transport::Channel;

use crate::support::*;

fn as_holder<T>(token: &str, message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    request.metadata_mut().insert(TOKEN_HEADER, token.parse().unwrap());
    request
}

async fn revision_service(team: &Team) -> v1::revision_sync_client::RevisionSyncClient<Channel> {
    v1::revision_sync_client::RevisionSyncClient::connect(team.daemon.site()).await.unwrap()
}

#[test]
fn a_team_shares_a_repository_and_each_has_dotfiles() {
    let mut team = Team::new("--mode roles");
    let (jane, bob) = (team.user("jane"), team.user("bob --email Bob@example.org"));
    jane.write(".rc", "jane").shell("sg add .rc; sg sync").exits(0);
    bob.write(".rc", "bob").shell("sg add .rc; sg sync").exits(0);
    assert_eq!(
        jane.shell("sg --json repo create 'Company Handbook 2026'").exits(0).json()["slug"],
        "company-handbook-2026"
    );
    jane.fails("repo create API", 1, "invalid");
    jane.fails("repo create company-handbook-2026", 1, "already_exists");
    let hers = jane.publish("notes", &[("a.md", "1\n")]);
    team.admin
        .shell("sg admin group create writers; sg admin group add writers bob@example.org")
        .exits(0);
    jane.ok("user add notes group:writers contributor");
    jane.fails("user add notes bob reader --path a.md", 1, "invalid");
    let his = bob.checkout("jane/notes");
    his.write("a.md", "2\n").ok("sync");
    hers.ok("sync");
    assert_eq!([hers.read("a.md"), jane.read(".rc"), bob.read(".rc")], ["2\n", "jane", "bob"]);
    assert_eq!(each(&bob.json("repo list"), "full_name"), ["bob/dotfiles", "jane/notes"]);
    let hints = &bob.json("repo view jane/notes")["permissions"];
    assert_eq!((&hints["can_edit"], &hints["can_manage_members"]), (&json!(true), &json!(false)));
    assert_eq!(each(&jane.json("audit notes --action push"), "actor"), ["bob", "jane"]);
    assert_eq!(
        each(&team.admin.json("audit --action member"), "details"),
        ["group:writers contributor"]
    );
    assert_eq!(jane.json("audit notes --until 2020-01-01"), json!([]));

    // Neither a deletion nor a change of mode loses a file or a role.
    jane.ok("repo delete notes");
    his.fails("sync", 1, "not_found");
    team.admin.ok("admin repo restore jane/notes");
    team.restart("--mode authenticated");
    his.fails("sync", 1, "not_found");
    team.restart("--mode roles");
    his.write("a.md", "3\n").ok("sync");
    jane.ok("repo edit notes --required-approvals 1");
    hers.write("b.md", "").ok("add b.md");
    hers.fails("sync", 4, "review_required");
    jane.ok("repo delete notes");
    team.admin.ok("admin repo erase jane/notes --yes");
    team.admin.fails("admin repo restore jane/notes", 1, "not_found");
}

#[tokio::test]
async fn tenants_and_private_repositories_leak_nothing() {
    let team = Team::new("--mode tenants");
    team.admin.shell("sg admin tenant create acme; sg admin tenant create other").exits(0);
    let [jane, bob, eve] =
        ["jane --tenant acme", "bob --tenant acme", "eve --tenant other --level staff"]
            .map(|words| team.user(words));
    jane.publish("plans", &[("a.md", "the merger")]);
    jane.publish("lunch --visibility internal", &[("a.md", "soup")]);
    jane.shell("sg repo create gone; sg repo delete gone").exits(0);
    eve.publish("own", &[("a.md", "x")]);
    assert_eq!(each(&bob.json("repo list"), "slug"), ["lunch"]);
    for list in ["repo list --all", "admin user list", "admin repo list", "audit"] {
        assert!(!eve.ok(&format!("--json {list}")).out.contains("jane"), "{list}");
    }
    let same_as_for_none = |home: &Home, words: &str, real: &str| {
        let [of_real, of_none] = [real, "zzzzz"]
            .map(|name| home.fails(&words.replace('%', name), 1, "not_found").replace(name, "%"));
        assert_eq!(of_real, of_none);
    };
    for words in [
        "repo view jane/%",
        "user list jane/%",
        "audit jane/%",
        "repo delete jane/%",
        "token create t --limit-to jane/%",
    ] {
        same_as_for_none(&bob, words, "plans");
        same_as_for_none(&eve, words, "lunch");
    }
    same_as_for_none(&eve, "user add own % reader", "jane");
    same_as_for_none(&eve, "admin user disable %", "jane");
    same_as_for_none(&eve, "admin repo restore jane/%", "gone");

    let (mut service, token) = (revision_service(&team).await, eve.session());
    let blobs = ["the merger", "x"].map(|content| Sha256::digest(content).to_vec()).to_vec();
    let mut parcels = service
        .fetch_blobs(as_holder(
            &token,
            v1::FetchBlobsRequest { repository: "eve/own".into(), blobs },
        ))
        .await
        .unwrap()
        .into_inner();
    let ends: Vec<_> =
        parcels.message().await.unwrap().unwrap().pieces.iter().map(v1::Piece::end).collect();
    assert_eq!(ends, [v1::piece::End::Absent, v1::piece::End::Whole]);

    // Her stream says nothing of another's push: its next word is her own head.
    let mut heads = service
        .watch(as_holder(&token, v1::GetHeadRequest { repository: "eve/own".into() }))
        .await
        .unwrap()
        .into_inner();
    heads.message().await.unwrap();
    jane.publish("more", &[("a.md", "y")]);
    let head = eve
        .write("own/a.md", "z")
        .with("SGARD_REMOTE", "")
        .shell("cd own; sg -q sync >&2; sg --json log -n 1")
        .exits(0)
        .json()[0]["id"]
        .take();
    assert_eq!(hex::encode(heads.message().await.unwrap().unwrap().revision), head);
}

#[tokio::test]
async fn every_kind_of_revocation_ends_an_open_stream() {
    let team = Team::new("--mode roles");
    let jane = team.user("jane");
    jane.ok("repo create notes");
    let mut service = revision_service(&team).await;
    for (number, way) in ["role", "token", "key", "logout", "everywhere", "disable", "delete"]
        .into_iter()
        .enumerate()
    {
        let (name, home) = (format!("u{number}"), team.user(&format!("u{number}")));
        jane.ok(&format!("user add notes {name} reader"));
        let token = if way == "token" { home.token("") } else { home.session() };
        let mut heads = service
            .watch(as_holder(&token, v1::GetHeadRequest { repository: "jane/notes".into() }))
            .await
            .unwrap()
            .into_inner();
        assert!(heads.message().await.unwrap().is_some());
        match way {
            "role" => jane.ok(&format!("user remove notes {name}")),
            "token" => {
                home.ok(&format!("token revoke {}", each(&home.json("token list"), "id")[0]))
            }
            "key" => {
                home.ok(&format!("key remove {}", each(&home.json("key list"), "fingerprint")[0]))
            }
            "logout" => home.ok("auth logout"),
            "everywhere" => home.ok("auth logout --everywhere"),
            "disable" => team.admin.ok(&format!("admin user disable {name}")),
            _ => jane.ok("repo delete notes"),
        };
        let ended = tokio::time::timeout(std::time::Duration::from_secs(60), heads.message())
            .await
            .unwrap()
            .unwrap_err();
        assert!(
            matches!(ended.code(), tonic::Code::Unauthenticated | tonic::Code::NotFound),
            "{way}: {ended}"
        );
    }
}

#[test]
fn a_token_keeps_to_its_limit_and_never_gives_way_to_a_key() {
    let team = Team::new("");
    let jane = team.user("jane");
    let notes = jane.publish("notes", &[("hr/a.md", "1")]);
    jane.ok("repo create diary");
    let made = jane.json("token create agent --scope write --limit-to jane/notes --expires 30d");
    let (token, agent) =
        (string(&made["token"]), jane.with("SGARD_TOKEN", &string(&made["token"])));
    assert!(token.starts_with("sg_") && token.len() == 46 && made["expires_at"].is_string());
    assert_eq!(each(&agent.json("repo list"), "slug"), ["notes"]);
    notes.with("SGARD_TOKEN", &token).write("hr/a.md", "2").ok("sync");
    notes.with("SGARD_TOKEN", &jane.token("--limit-to jane/notes/hr")).fails(
        "pull",
        4,
        "forbidden",
    );
    jane.with("SGARD_TOKEN", &jane.token("--limit-to jane/notes/hr/a")).ok("doc raw notes hr/a");
    jane.shell("sg repo delete notes; sg repo create notes").exits(0);
    agent.fails("repo view notes", 1, "not_found");
    jane.fails("token create late --expires 2020-01-01", 1, "invalid");

    // Once saved, it needs no address either.
    jane.ok(&format!("auth token {token}"));
    assert_eq!(jane.with("SGARD_REMOTE", "").json("auth status")["method"], "api_token");
    team.daemon
        .http()
        .bearer(&jane.read(".local/state/sgard/token"))
        .api(&format!("DELETE /auth/tokens/{}", string(&made["id"])), Value::Null)
        .is(200);
    jane.fails("repo list", 4, "unauthenticated");
    jane.ok("auth logout");
    assert_eq!(jane.json("auth status")["method"], "ssh");

    let brief = jane.with("SGARD_TOKEN", &jane.token("--expires 1s"));
    eventually("the token runs out", || brief.sg("auth status").code == 4);
    let stored = tree(&team.daemon.folder)
        .into_values()
        .map(|(_, bytes)| String::from_utf8_lossy(&bytes).into_owned());
    assert!(!stored.chain([team.daemon.log()]).any(|text| text.contains(&token[8..])));
}

#[test]
fn a_key_has_one_account_and_must_sign_to_be_added() {
    let team = Team::new("");
    let (jane, bob, spare) = (
        team.user("jane"),
        team.user("bob"),
        team.world.keygen("spare", &["-t", "ecdsa", "-N", ""]),
    );
    jane.write("only.pub", std::fs::read(spare.with_extension("pub")).unwrap()).fails(
        "key add only.pub",
        1,
        "invalid",
    );
    let unsigned = json!({"public_key": jane.read("only.pub")});
    team.daemon
        .http()
        .bearer(&jane.session())
        .api("POST /auth/keys", unsigned)
        .fails(400, "invalid");
    jane.ok(&format!("key add {}.pub --name spare", text(&spare)));
    assert_eq!(bob.with("SGARD_SSH_KEY", text(&spare)).json("auth status")["username"], "jane");
    let stolen = bob.read(".local/state/sgard/token");
    bob.fails(&format!("key add {}", text(&spare)), 1, "already_exists");
    team.admin.fails(
        &format!("admin user create twin --key {}.pub", text(&team.world.at("key"))),
        1,
        "already_exists",
    );
    team.admin.fails(&format!("admin user create twin --key {}", text(&spare)), 1, "invalid");
    jane.shell(&format!("sg key remove spare; sg key add {}", text(&spare))).exits(0);
    team.daemon.http().bearer(&stolen).get("/api/v1/auth/me").is(401);
    team.admin.fails("admin user disable owner", 1, "last_administrator");
    team.admin.fails("admin user edit owner --level user", 1, "last_administrator");
    team.user("clerk --level staff").fails("admin user disable owner", 4, "forbidden");
}

#[test]
fn a_quota_refuses_a_push_whole_and_can_be_raised() {
    let team = Team::new("--quota max_total_storage=100k,max_repositories=1");
    let jane = team.user("jane");
    jane.write("small", "1").shell("sg add small; sg sync").exits(0);
    jane.write("large", noise(1, 200_000)).ok("add large");
    let error =
        serde_json::from_str::<Value>(&jane.sg("--json push").exits(1).err).unwrap()["error"]
            .take();
    assert_eq!(
        (&error["code"], &error["quota"], &error["limit"]),
        (&json!("quota_exceeded"), &json!("max_total_storage"), &json!(102_400))
    );
    assert_eq!(each(&jane.json("audit dotfiles --action push"), "actor").len(), 1);
    jane.fails("repo create second", 1, "quota_exceeded");
    team.admin.ok("admin user edit jane --quota max_total_storage=1MiB");
    jane.ok("push");
    assert!(jane.json("auth status")["storage_used"].as_u64().unwrap() > 200_000);
    jane.shell("sg remove large; sg prune --purge large; sg sync").exits(0);
    assert!(jane.json("auth status")["storage_used"].as_u64().unwrap() < 10_000);
}

#[test]
fn a_forwarded_address_counts_only_from_a_configured_proxy() {
    for (flags, expected) in [("", [200, 429, 429]), ("--trusted-proxy 127.0.0.1", [200, 200, 429])]
    {
        let team = Team::new(&format!("--rate-limit anonymous_requests=1 {flags}"));
        let replies = ["192.0.2.1", "192.0.2.2", "192.0.2.9, 192.0.2.1"].map(|address| {
            team.daemon.http().with("x-forwarded-for", address).get("/api/v1/repositories")
        });
        assert_eq!(replies.each_ref().map(|reply| reply.status), expected);
        let [.., last] = replies;
        assert_eq!(
            last.header("retry-after").to_owned(),
            last.fails(429, "rate_limited")["retry_after"].to_string()
        );
    }
}

#[test]
fn rest_pages_its_lists_and_refuses_what_it_cannot_read() {
    let team = Team::new("");
    let http = team.daemon.http().bearer(&team.admin.session());
    for name in ["a", "b", "c"] {
        http.api(
            "POST /repositories",
            json!({"name": name, "visibility": "Public", "requiredApprovals": 1}),
        )
        .is(201);
    }
    let page = team.daemon.http().get("/api/v1/repositories?skip=1&take=1").json();
    assert_eq!((each(&page["items"], "slug"), &page["total"]), (vec!["b".into()], &json!(3)));
    assert_eq!(http.get("/api/v1/repositories/owner/a").json(), team.admin.json("repo view a"));
    for body in [
        "{",
        "[]",
        r#"{"nmae": "x"}"#,
        r#"{"name": 1}"#,
        r#"{"name": "x", "visibility": "secret"}"#,
        r#"{"name": "x\u0000"}"#,
    ] {
        http.send("POST", "/api/v1/repositories", body).fails(400, "invalid");
    }
    http.get("/api/v1/repositories?skip=-1").fails(400, "invalid");
    http.get("/api/v1/repositories/%ff/a").fails(400, "invalid");
    assert_eq!(
        http.get("/api/v1/no/such/place").fails(404, "not_found")["message"],
        "there is no such route"
    );
    http.send("DELETE", "/api/v1/repositories", "").fails(405, "usage");
    http.send("POST", "/api/v1/repositories", vec![b' '; 300_000]).fails(413, "too_large");
    assert_eq!(http.get("/api/v1/repositories").json()["total"], 4);
}

#[test]
fn a_file_configures_the_daemon_and_a_flag_wins() {
    let world = World::new();
    let home = world.home("a");
    home.write("c.toml", "\u{feff}mode = \"roles\"\r\nadmin = \"jane\"\r\nallow-plaintext = true\r\n[quota]\r\nmax_repositories = 7\r\n");
    let daemon =
        world.daemon("daemon", &["--config", text(&home.at("c.toml")), "--mode", "tenants"]);
    let me = home.json(&format!("auth status -r {}", daemon.address));
    assert_eq!(
        [&me["mode"], &me["username"], &me["user"]["quotas"]["max_repositories"]],
        [&json!("tenants"), &json!("jane"), &json!(7)]
    );
    for (content, complaint) in [
        ("moed = 1", "no setting \"moed\""),
        ("mode = \"shut\"", "not a mode"),
        ("\noidc_client_secret = hunter2", "line 2"),
        ("mode = []", "one plain value"),
    ] {
        let ran = run(world
            .daemon_command("127.0.0.1:0", "other")
            .arg("--config")
            .arg(home.write("c.toml", content).at("c.toml")))
        .exits(2)
        .says(complaint);
        assert!(!ran.err.contains("hunter2"));
    }
}
