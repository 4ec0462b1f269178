//! People leave, tokens are stolen, and repositories change hands.

use super::*;

fn open_link(team: &Team, link: &Value) -> u16 {
    let url = string(&link["url"]);
    team.daemon.http().get(&url[url.find("/s/").unwrap()..]).status
}

#[test]
fn a_link_ends_with_its_token_being_revoked_but_not_with_its_expiry() {
    let team = Team::new("--mode roles");
    let jane = team.user("jane");
    jane.publish("book", &[("a.md", "one\n")]);
    let link_by = |flags: &str| {
        let token = jane.json(&format!("token create t --scope write {flags}"));
        let agent = jane.with("SGARD_TOKEN", &string(&token["token"]));
        (agent.json("doc share jane/book a.md --permanent"), string(&token["id"]), agent)
    };
    let (revoked, id, _) = link_by("--expires 1d");
    let (expired, _, agent) = link_by("--expires 5s");
    assert_eq!(open_link(&team, &revoked), 200);
    jane.ok(&format!("token revoke {id}"));
    eventually("the token expires", || agent.sg("repo view jane/book").code == 4);
    assert_eq!([open_link(&team, &revoked), open_link(&team, &expired)], [410, 200]);
}

#[test]
fn a_removed_members_link_is_ended_and_stays_so_if_they_return() {
    let team = Team::new("--mode roles");
    let (jane, bob) = (team.user("jane"), team.user("bob"));
    jane.publish("book", &[("a.md", "one\n")]);
    jane.ok("user add book bob contributor");
    let (his, hers) = (bob.json("doc share jane/book a.md"), jane.json("doc share book a.md"));
    jane.does("sg user remove book bob; sg user add book bob contributor");
    assert_eq!([open_link(&team, &his), open_link(&team, &hers)], [410, 200]);
    let listed = jane.json("share list book");
    let active = listed.as_array().unwrap().iter().filter(|link| link["is_active"] == true);
    assert_eq!(active.map(|link| &link["id"]).collect::<Vec<_>>(), [&hers["id"]]);
}

#[test]
fn an_administrator_lists_and_revokes_anyones_token() {
    let team = Team::new("");
    let (jane, bob) = (team.user("jane"), team.user("bob"));
    let (token, _) = (jane.token(""), bob.token(""));
    let mut holders = each(&team.admin.json("admin token list"), "username");
    holders.sort();
    assert_eq!(holders, ["bob", "jane"]);
    let hers = team.admin.json("admin token list jane");
    assert!(!hers.to_string().contains(&token));
    let revoke = format!("admin token revoke {}", each(&hers, "id")[0]);
    bob.fails(&revoke, 4, "forbidden");
    team.admin.ok(&revoke);
    team.daemon.http().bearer(&token).get("/api/v1/auth/me").is(401);
    assert_eq!(audited(&team, "token.revoked"), ["of jane"]);
}

#[test]
fn a_deleted_user_is_shut_out_and_history_keeps_their_name() {
    let (team, jane, _) = public_book("", &[("a.md", "one\n")]);
    let bob = team.user("bob");
    jane.does("sg repo create diary; sg user add book bob reviewer; echo two | sg proposal create book a.md --title t");
    let (token, session) = (jane.token(""), jane.session());
    let refusal = team.admin.fails("admin user delete jane", 1, "invalid");
    assert!(refusal.contains("jane/book") && refusal.contains("sg repo transfer"), "{refusal}");
    team.admin.ok("repo transfer jane/book bob");
    assert_eq!(
        team.admin.json("admin user delete jane")["deleted_repositories"],
        json!(["jane/diary"])
    );

    for credential in [token, session] {
        team.daemon.http().bearer(&credential).get("/api/v1/auth/me").is(401);
    }
    jane.fails("repo create another", 4, "unauthenticated");
    assert!(!each(&team.admin.json("admin user list"), "username").contains(&"jane".into()));
    assert!(!each(&bob.json("user list book"), "username").contains(&"jane".into()));
    assert_eq!(bob.json("proposal view book 1")["author"], "jane");
    assert_eq!(each(&bob.json("doc history jane/book a.md"), "author"), ["jane"]);
    team.admin.fails("admin user create jane", 1, "already_exists");
    team.admin.fails("admin user delete owner", 4, "forbidden");
    team.admin.does("sg admin repo restore jane/diary; sg repo transfer jane/diary bob");
    bob.ok("repo view diary");
}

#[test]
fn a_moved_repository_answers_at_its_old_addresses() {
    let (team, jane, checkout) = public_book("", &[("a.md", "one\n")]);
    let (bob, http) = (team.user("bob"), team.daemon.http());
    let agent = jane.with("SGARD_TOKEN", &jane.token("--limit-to jane/book"));
    jane.does("sg repo edit book --slug manual; sg user add manual bob admin");
    bob.fails("repo transfer jane/manual bob", 4, "forbidden");
    assert_eq!(jane.json("repo transfer manual bob")["full_name"], "bob/manual");

    checkout.write("a.md", "two\n").ok("sync");
    for name in ["jane/book", "jane/manual", "bob/manual"] {
        assert_eq!(agent.ok(&format!("doc raw {name} a.md")).out, "two\n");
        assert!(http.get(&format!("/{name}/a.md")).is(200).text.contains("two"));
        http.get(&format!("/{name}.git/info/refs?service=git-upload-pack")).is(200);
    }
    jane.fails("repo delete bob/manual", 4, "forbidden");
    bob.does("sg user remove manual jane; sg repo edit manual --visibility private");
    jane.fails("repo view jane/book", 1, "not_found");
    assert_eq!(audited(&team, "repository.transferred"), ["to bob/manual"]);

    // The name can be used again, and the old checkout then sends nothing there.
    jane.ok("repo create book --visibility public");
    checkout.sg("sync").exits(3).says("is not the one");
    assert_eq!(jane.json("doc list book"), json!([]));
}

#[test]
fn recover_makes_an_administrator_only_while_nothing_serves_its_daemons_folder() {
    let mut team = Team::new("");
    let key = team.world.keygen("rescue", &["-t", "ed25519", "-N", ""]);
    let recover = |team: &Team, key: &str| {
        run(team
            .world
            .daemon_command("127.0.0.1:0", "daemon")
            .args(["recover", "ann", "--key", key]))
    };
    let public = format!("{}.pub", text(&key));
    recover(&team, &public).exits(1).says("stop that first");
    team.daemon.process.terminate();
    let private_by_mistake = recover(&team, text(&key)).exits(1);
    assert!(!private_by_mistake.err.contains("PRIVATE KEY-----\\n"));
    recover(&team, &public).exits(0);
    team.restart("");
    let ann = team.world.home("ann").with("SGARD_SSH_KEY", text(&key));
    let events =
        ann.with("SGARD_REMOTE", &team.daemon.address).json("audit --action user.recovered");
    assert!(each(&events, "details")[0].starts_with("level=administrator +SHA256:"));
}

#[test]
fn a_refresh_token_that_is_used_twice_ends_its_session() {
    let team = Team::new("--registration open");
    let http = team.daemon.http();
    let account = json!({"username": "pat", "password": "a long password"});
    let stolen = http.browser(&http.api("POST /auth/register", account.clone()).is(200));
    let elsewhere = http.browser(&http.api("POST /auth/login", account).is(200));
    let refresh = |browser: &Http| browser.api("POST /auth/refresh", Value::Null);
    let renewed = http.browser(&refresh(&stolen).is(200));
    renewed.get("/api/v1/auth/me").is(200);
    refresh(&stolen).fails(401, "session_expired");
    renewed.get("/api/v1/auth/me").is(401);
    refresh(&renewed).is(401);
    refresh(&elsewhere).is(200);
    assert_eq!(audited(&team, "auth.refresh_token_reused").len(), 1);
}
