//! Proposals and review, from an agent's suggestion to every machine.

use serde_json::{Value, json};

use crate::support::*;

/// Jane's repository, in which Bob contributes and Ann and Eve review.
fn handbook(approvals: u32) -> (Team, [Home; 4], Home) {
    let team = Team::new("--mode roles");
    let people = ["jane", "bob", "ann", "eve"].map(|name| team.user(name));
    let checkout = people[0]
        .publish("book", &[("a.md", "1\n2\n3\n4\n5\n"), ("run.sh", "true\n"), ("old.md", "old\n")]);
    let script = format!(
        "sg user add book bob contributor; sg user add book ann reviewer; sg user add book eve reviewer; sg repo edit book --required-approvals {approvals}"
    );
    people[0].shell(&script).exits(0);
    (team, people, checkout)
}

fn propose(home: &Home, words: &str, content: &str) -> Value {
    home.write("new", content).json(&format!("proposal {words} --file new"))
}

#[test]
fn both_agent_workflows_run_as_they_are_written() {
    let team = Team::new("");
    let owner = team.user("acme-corp");
    let checkout = owner.publish("handbook", &[("hr/vacation.md", "# Vacation\n\n20 days\n")]);
    let http = team.daemon.http().bearer(&owner.session());
    for _ in 0..41 {
        http.api(
            "POST /repositories/acme-corp/handbook/proposals",
            json!({"documentPath": "other", "content": "x", "draft": true}),
        )
        .is(201);
    }
    let _watcher = checkout.spawn("watch");
    let agent = team
        .world
        .home("agent")
        .with("SGARD_REMOTE", &team.daemon.address)
        .with("SGARD_TOKEN", &owner.token("--scope propose"));
    agent
        .write("bin/ai-edit", "#!/bin/sh\nsed s/20/25/")
        .write("bin/ai-review", "#!/bin/sh\ngrep -q '+25 days' && echo '- saw 25'");
    let agent = agent
        .chmod("bin/ai-edit", 0o755)
        .chmod("bin/ai-review", 0o755)
        .with("PATH", &format!("{}:/usr/bin:/bin", text(&agent.at("bin"))));
    let made = agent.shell(r#"
        CONTENT=$(sg doc raw acme-corp/handbook hr/vacation.md)
        UPDATED_CONTENT=$(echo "$CONTENT" | ai-edit --instruction "Update vacation days from 20 to 25")
        echo "$UPDATED_CONTENT" | sg proposal create acme-corp/handbook hr/vacation.md \
          --title "Update vacation days to 25" --description "Per HR directive 2026-04" --json"#);
    assert_eq!(made.exits(0).json()["number"], 42);
    let listed = agent.shell(
        r#"
        sg proposal list acme-corp/handbook --status open --json
        DIFF=$(sg proposal diff acme-corp/handbook 42 --json)
        REVIEW=$(echo "$DIFF" | ai-review --policy "check for compliance with style guide")
        sg review create acme-corp/handbook 42 --verdict "comment" --body "$REVIEW" >&2"#,
    );
    let listed = listed.exits(0).json();
    for (field, value) in [
        ("number", "42"),
        ("title", "Update vacation days to 25"),
        ("author", "acme-corp"),
        ("status", "Open"),
        ("document_path", "hr/vacation.md"),
    ] {
        assert_eq!(each(&listed, field), [value]);
    }
    agent.fails("review approve acme-corp/handbook 42", 4, "forbidden");
    owner.shell(r#"sg review approve acme-corp/handbook 42 --body "Looks good""#).exits(0);
    eventually("the change arrives", || {
        checkout.read("hr/vacation.md") == "# Vacation\n\n25 days\n"
    });
    assert_eq!(each(&owner.json("review list handbook 42"), "body"), ["- saw 25", "Looks good"]);
    let trailers = &checkout.json("log -n 1")[0]["trailers"];
    assert_eq!(
        [&trailers["proposal"], &trailers["proposed-by"], &trailers["approved-by"]],
        ["42", "acme-corp", "acme-corp"]
    );
    assert!(string(&trailers["token"]).starts_with("test ("));
}

#[test]
fn approvals_are_of_the_content_and_of_people_who_still_may() {
    let (_team, [jane, bob, ann, eve], _) = handbook(2);
    propose(&ann, "create jane/book a --draft", "one\n");
    eve.fails("review approve jane/book 1", 1, "proposal_not_open");
    eve.fails("proposal submit jane/book 1", 4, "forbidden");
    ann.ok("proposal submit jane/book 1");
    ann.fails("proposal submit jane/book 1", 1, "proposal_not_draft");
    ann.fails("review approve jane/book 1", 4, "self_review_not_allowed");
    bob.fails("review approve jane/book 1", 4, "forbidden");
    eve.ok("proposal diff jane/book 1");
    assert_eq!(
        [(); 2].map(|()| eve.json("review approve jane/book 1")["approvals"].take()),
        [1, 1]
    );

    propose(&ann, "edit jane/book 1", "evil\n");
    eve.fails("review approve jane/book 1", 3, "proposal_changed");
    assert_eq!(propose(&ann, "edit jane/book 1", "one\n")["approvals"], 0);
    eve.shell("sg proposal diff jane/book 1; sg review approve jane/book 1").exits(0);
    jane.ok("user add book eve reader");
    assert_eq!(jane.json("review approve book 1")["approved_by"], json!(["jane"]));
    jane.shell("sg user add book eve reviewer; sg user add book bob reviewer; sg review create book 1 --verdict reject").exits(0);
    let blocked = bob.json("review approve jane/book 1");
    assert_eq!(
        (&blocked["status"], &blocked["approvals"], &blocked["blocked_by"]),
        (&json!("Open"), &json!(2), &json!(["jane"]))
    );
    assert_eq!(jane.json("review approve book 1")["status"], "Approved");
    assert_eq!(bob.ok("doc raw jane/book a").out, "one\n");
    ann.fails("proposal withdraw jane/book 1", 1, "proposal_not_editable");
    bob.ok("proposal diff jane/book 1").says("+one");
}

#[test]
fn a_stale_proposal_stays_open_until_its_author_updates_it() {
    let (_team, [jane, bob, ann, _], _) = handbook(0);
    for content in ["one\n2\n3\n4\n5\n", "1\n2\n3\n4\nfive\n", "uno\n2\n3\n4\n5\n"] {
        propose(&bob, "create jane/book a", content);
    }
    propose(&bob, "create jane/book old", "new\n");
    jane.shell("sg review approve book 1; sg review approve book 2; sg doc archive book old")
        .exits(0);
    assert!(ann.fails("review approve jane/book 3", 3, "stale").contains("the same lines"));
    assert!(ann.fails("review approve jane/book 4", 3, "stale").contains("archived"));
    let stale = ann.json("proposal view jane/book 3");
    assert_eq!(
        (&stale["status"], &stale["stale"], &stale["approvals"]),
        (&json!("Open"), &json!(true), &json!(0))
    );
    bob.shell("sg doc raw jane/book a | sed s/one/uno/ | sg proposal edit jane/book 3").exits(0);
    ann.shell("sg review approve jane/book 3; sg proposal reject jane/book 4 --body gone").exits(0);
    assert_eq!(jane.ok("doc raw book a").out, "uno\n2\n3\n4\nfive\n");
    assert_eq!(
        each(&jane.json("proposal list book"), "status"),
        ["Rejected", "Approved", "Approved", "Approved"]
    );

    propose(&bob, "create jane/book run.sh", "false\n");
    jane.ok("doc move book run.sh go.sh");
    assert_eq!(propose(&bob, "edit jane/book 5 go.sh", "false\n")["paths"], json!(["go.sh"]));
}

#[test]
fn a_checkout_proposes_all_its_changes_and_is_in_step_once_they_merge() {
    let (_team, [_, bob, ann, _], hers) = handbook(1);
    let his = bob.checkout("jane/book");
    his.fails("propose", 1, "invalid");
    his.shell("echo 6 >> a.md; chmod 755 run.sh; ln -s /etc/passwd link; sg add link; sg remove --delete old.md; sg hook add a.md -- touch ran; echo n > n.md").exits(0);
    assert_eq!(his.json("propose n.md --draft")["paths"], json!(["n.md"]));
    assert_eq!(
        his.json("propose -t Everything")["paths"],
        json!(["a.md", "link", "n.md", "old.md", "run.sh"])
    );
    his.fails("sync", 4, "review_required");
    ann.ok("proposal diff jane/book 2")
        .says("+6")
        .says("new mode 100755")
        .says("+/etc/passwd")
        .says("deleted file")
        .says(r#""command":["touch","ran"]"#);
    ann.ok("review approve jane/book 2");
    hers.ok("pull").says("sg hook trust");
    assert!(
        hers.read("a.md").ends_with("6\n")
            && hers.mode("run.sh") == 0o755
            && !hers.at("old.md").exists()
            && !hers.at("ran").exists()
    );
    for _ in 0..2 {
        his.ok("sync");
    }
    his.fails("propose", 1, "invalid");
    his.write(
        "a.md",
        "-----BEGIN OPENSSH PRIVATE KEY-----\n".to_owned()
            + &"b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW\n".repeat(4),
    )
    .fails("propose", 3, "secret");
}

#[test]
fn racing_approvals_and_crashes_merge_exactly_once() {
    let (mut team, [jane, bob, ann, eve], _) = handbook(1);
    let ([author, first, second], http) =
        ([&bob, &ann, &eve].map(Home::session), team.daemon.http());
    let (rounds, mut random) = (12, fastrand::Rng::with_seed(5));
    for number in 1..=rounds {
        http.bearer(&author)
            .api(
                "POST /repositories/jane/book/proposals",
                json!({"document_path": "a.md", "content": format!("{number}\n")}),
            )
            .is(201);
        let route = format!("POST /repositories/jane/book/proposals/{number}/approve");
        let racers = [&first, &second].map(|token| http.bearer(token).start(&route));
        if number > 2 {
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..25_000)));
            team.restart("--mode roles");
        }
        racers
            .into_iter()
            .for_each(|mut socket| drop(std::io::Read::read_to_end(&mut socket, &mut Vec::new())));
        let was_merged = jane.json(&format!("proposal view book {number}"))["status"] == "Approved";
        assert_eq!(
            (was_merged || number > 2, was_merged),
            (true, jane.ok("doc raw book a").out == format!("{number}\n"))
        );
        http.bearer(&first).api(&route, Value::Null).is(if was_merged { 422 } else { 200 });
    }
    let checkout = ann.checkout("jane/book");
    let merged: Vec<Value> = checkout
        .json("log")
        .as_array()
        .unwrap()
        .iter()
        .rev()
        .filter_map(|revision| revision["trailers"].get("proposal").cloned())
        .collect();
    assert_eq!(merged, (1..=rounds).map(|number| number.to_string()).collect::<Vec<_>>());
    checkout.ok("verify");
}
