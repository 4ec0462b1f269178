//! An incident can be followed, from an error to the log and the audit log.

use super::*;

fn line_of(team: &Team, request_id: &str) -> Value {
    let find = || team.daemon.events("").into_iter().find(|line| line["request_id"] == request_id);
    eventually("the request is logged", || find().is_some());
    find().unwrap()
}

#[test]
fn a_refusal_names_a_request_whose_line_says_who_whence_and_what() {
    let (team, ..) = public_book("--trusted-proxy 127.0.0.1", &[("a.md", "one\n")]);
    let bob = team.user("bob");
    let error: Value = serde_json::from_str(&bob.sg("--json repo delete jane/book").err).unwrap();
    let line = line_of(&team, &string(&error["error"]["request_id"]));
    assert_eq!(
        ["user", "peer", "repository"].map(|field| string(&line[field])),
        ["bob", "127.0.0.1", "jane/book"]
    );
    assert!(string(&line["operation"]).contains("DeleteRepository"), "{line}");
    bob.sg("repo delete jane/book").says("request: r");

    for (forwarded, peer) in
        [("192.0.2.7:4711", "192.0.2.7"), ("[2001:db8::1]:4711", "2001:db8::1")]
    {
        let proxy = team.daemon.http().with("x-forwarded-for", forwarded);
        let reply = proxy.get("/api/v1/admin/tokens?username=hush");
        let id = reply.header("x-request-id").to_owned();
        assert_eq!(reply.fails(401, "unauthenticated")["request_id"], id);
        let line = line_of(&team, &id);
        assert_eq!([string(&line["user"]), string(&line["peer"])], ["anonymous", peer]);
    }
    let page =
        team.daemon.http().with("x-request-id", "from-the-proxy").get("/jane/book/absent.md");
    assert!(page.text.contains("from-the-proxy"));
    line_of(&team, "from-the-proxy");
    assert!(!team.daemon.log().contains("hush"));
}

#[test]
fn a_stranger_does_not_choose_the_requests_id() {
    let team = Team::new("");
    let reply =
        team.daemon.http().with("x-request-id", "of-my-choosing").get("/api/v1/admin/users");
    assert!(reply.header("x-request-id").starts_with('r'));
}

#[test]
fn clones_modes_and_access_lists_are_audited_with_their_detail() {
    let (mut team, jane, _) = public_book("", &[("a.md", "one\n")]);
    let bob = team.user("bob");
    jane.ok("repo edit book --visibility internal");
    bob.checkout("jane/book").ok("sync");
    bob.does(&format!(
        "git clone -q http://x:{}@{}/jane/book.git copy",
        bob.token(""),
        team.daemon.address
    ));
    let clones = team.admin.json("audit --action repository.cloned --actor bob");
    assert_eq!(each(&clones, "target"), ["jane/book"; 2]);
    assert!(each(&clones, "details")[0].contains("git"), "{clones}");

    let id = string(&jane.json("live create --acl bob=read")["id"]);
    jane.ok(&format!("live acl {id} public=write bob=none"));
    assert_eq!(
        audited(&team, "live.access_changed"),
        ["changed [public=write bob=none], was [bob=read]"]
    );

    for mode in ["roles", "attributed"] {
        team.restart(&format!("--mode {mode}"));
    }
    assert_eq!(audited(&team, "daemon.mode_changed"), ["from roles to attributed", "to roles"]);
}
