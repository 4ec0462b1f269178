//! Documents through the daemon: reading, editing, frontmatter and share links.

use serde_json::{Value, json};

use crate::support::*;

const LEAVE: &str = "\u{feff}---\r\ntitle: Leave\r\ntags: HR, policy\r\ncreated: 1999-01-01\r\nteam: people\r\naudit.last-reviewed: 2020-01-31\r\naudit.review-interval: 90d\r\n---\r\n# Days off\r\n\r\nYou get **twenty** days.\r\n";

#[test]
fn documents_and_checkouts_are_the_same_files() {
    let team = Team::new("");
    let (jane, image) = (team.user("jane"), noise(3, 9 << 20));
    let checkout = jane.publish(
        "book",
        &[("hr/leave.md", LEAVE), ("archive/old.md", "---\ntitle: a: b\n---\nold\n")],
    );
    jane.write("i.png", &image).shell("sg doc create book img/i.png --file i.png; echo 1 | sg doc create book .rc; echo '# Hi' | sg doc create book new").exits(0);
    checkout.ok("pull");
    assert_eq!((checkout.read(".rc"), checkout.read("new.md")), ("1\n".into(), "# Hi\n".into()));
    assert!(
        jane.ok("doc raw book img/i.png").bytes == image
            && jane.ok("doc raw book hr/leave").out == LEAVE
    );
    assert!(
        jane.ok("doc view book hr/leave").out.starts_with("Days off\n═")
            && jane.ok("doc view book hr/leave").out.ends_with("You get twenty days.\n")
    );

    let leave = jane.json("doc view book hr/leave");
    assert_eq!(
        leave["audit"],
        json!({"last_reviewed": "2020-01-31", "review_interval": "90d", "next_review": "2020-04-30", "stale": true})
    );
    assert_eq!(
        [&leave["frontmatter"]["team"], &leave["author"], &leave["content"]],
        ["people", "jane", LEAVE]
    );
    assert_eq!(string(&leave["frontmatter"]["created"]), string(&leave["created_at"])[..10]);
    for filter in [
        "list book --tag hr,POLICY",
        "list book --stale",
        "list book hr",
        "search book TWENTY days",
        "search book \"days off\"",
    ] {
        assert_eq!(each(&jane.json(&format!("doc {filter}")), "path"), ["hr/leave.md"], "{filter}");
    }
    jane.ok("doc view book archive/old").says("not valid YAML").says("old");

    jane.shell("sg doc move book hr/leave time-off; sg doc archive book time-off").exits(0);
    checkout.ok("pull");
    assert!(!checkout.at("hr/leave.md").exists() && !checkout.at("time-off.md").exists());
    assert_eq!(each(&jane.json("doc list book --status archived"), "id"), [string(&leave["id"])]);
    jane.fails("doc raw book time-off", 1, "not_found");
    jane.ok("doc unarchive book time-off");
    assert_eq!(
        each(&jane.json("doc history book time-off"), "action"),
        ["unarchived", "archived", "moved", "created"]
    );
    checkout.shell("sg pull; sg verify").exits(0);
    assert_eq!(checkout.read("time-off.md"), LEAVE);

    let http = team.daemon.http().bearer(&jane.token(""));
    assert_eq!(
        http.get("/api/v1/repositories/jane/book/documents/archive/old.md?include=metadata").json()
            ["path"],
        "archive/old.md"
    );
    let raw = http.get("/api/v1/repositories/jane/book/raw/img/i.png").is(200);
    assert!(raw.bytes == image && raw.header("content-type") == "image/png");
}

#[test]
fn bad_input_changes_nothing() {
    let team = Team::new("--quota max_document_size=1k");
    let jane = team.user("jane");
    let checkout = jane.publish("book", &[("a.md", "a\n"), ("d/b.md", "b\n")]);
    jane.write("small", "x").write("large", [b'x'; 2000]);
    for (words, exit, code) in [
        ("create book a --file small", 1, "already_exists"),
        ("create book ../x --file small", 1, "unsafe_path"),
        ("create book .git/config --file small", 1, "unsafe_path"),
        ("create book a.md/x --file small", 1, "unsafe_path"),
        ("create book c --file large", 1, "quota_exceeded"),
        ("create book c --file absent", 1, "not_found"),
        ("edit book a", 2, "usage"),
        ("edit book c --file small", 1, "not_found"),
        ("edit book a --file small --base 00000000", 1, "not_found"),
        ("move book a d/b", 1, "already_exists"),
        ("unarchive book a", 1, "already_exists"),
        ("share book a --expires 2y", 1, "invalid"),
    ] {
        jane.fails(&format!("doc {words}"), exit, code);
    }
    assert_eq!(checkout.json("pull")["pulled"], 0);
}

#[test]
fn an_edit_never_undoes_what_its_writer_has_not_seen() {
    let team = Team::new("");
    let (jane, bob) = (team.user("jane"), team.user("bob"));
    jane.publish("book --visibility internal", &[("a.md", "1\n2\n3\n4\n5\n")]);
    let edit = |home: &Home, content: &str| {
        home.write("new", content).sg("--json doc edit jane/book a --file new")
    };
    bob.ok("doc raw jane/book a");
    edit(&jane, "one\n2\n3\n4\n5\n").exits(0);
    assert_eq!(edit(&bob, "1\n2\n3\n4\nfive\n").exits(0).json()["merged"], true);
    edit(&bob, "1\n2\n3\n4\n5\n").exits(3).says("have not read");
    bob.ok(&format!(
        "doc raw jane/book a -r localhost:{}",
        team.daemon.address.rsplit(':').next().unwrap()
    ));
    jane.ok("doc raw book a");
    edit(&jane, "one\n2\nthree\n4\nfive\n").exits(0);
    edit(&bob, "one\n2\ntres\n4\nfive\n").exits(3).says("the same lines");
    jane.ok("doc move book a b");
    bob.fails("doc edit jane/book b --file new", 3, "stale");
    jane.ok("doc move book b a");
    assert_eq!(jane.ok("doc raw book a").out, "one\n2\nthree\n4\nfive\n");

    // An old version is written back whole, and a draft that cannot be sent is kept.
    let first = each(&jane.json("doc history book a"), "id").pop().unwrap();
    jane.shell(&format!("sg doc raw book a --revision {first} | sg doc edit book a")).exits(0);
    assert_eq!(bob.ok("doc raw jane/book a").out, "1\n2\n3\n4\n5\n");
    jane.write("editor", format!("echo theirs | {SG} -q doc edit book a; echo mine > \"$1\""));
    let refusal = jane.with("EDITOR", "sh editor").with("TMPDIR", text(&jane.path)).fails(
        "doc edit book a",
        3,
        "stale",
    );
    assert_eq!(jane.read(refusal.rsplit(' ').next().unwrap()), "mine\n");
}

#[test]
fn a_private_document_and_another_folder_stay_hidden_everywhere() {
    let team = Team::new("--mode roles");
    let (jane, bob, http) = (team.user("jane"), team.user("bob"), team.daemon.http());
    jane.publish(
        "book --visibility public",
        &[("open.md", "pay day\n"), ("hr/wages.md", "---\nvisibility: private\n---\npay scale\n")],
    );
    jane.shell("echo scale | sg proposal create book hr/wages; printf -- '---\\nvisibility: private\\n---\\nscale\\n' | sg proposal create book plan").exits(0);
    let sees_nothing = || {
        for path in [
            "",
            "/documents?include_archived",
            "/search?q=pay",
            "/proposals",
            "/proposals/1/diff",
            "/proposals/2/diff",
            "/documents/hr/wages",
            "/raw/hr/wages.md",
            "/revisions/hr/wages.md",
        ] {
            let reply = http.get(&format!("/api/v1/repositories/jane/book{path}"));
            assert!(
                !reply.text.contains("scale")
                    && (reply.status == 404 || !reply.text.contains("wages")),
                "{path}: {}",
                reply.text
            );
        }
        assert!(!http.get("/jane/book").is(200).text.contains("hr/"));
        http.get("/jane/book.git/info/refs?service=git-upload-pack").is(401);
        bob.fails(&format!("clone {}/jane/book copy", team.daemon.address), 4, "forbidden");
    };
    sees_nothing();
    jane.fails("doc move book hr/wages wages.txt", 1, "invalid");
    jane.ok("doc archive book hr/wages");
    sees_nothing();
    jane.shell("sg doc unarchive book hr/wages; sg repo edit book --visibility private; sg user add book bob contributor --path hr").exits(0);
    assert_eq!(each(&bob.json("doc list jane/book"), "path"), ["hr/wages.md"]);
    assert_eq!(each(&bob.json("proposal list jane/book"), "number"), ["1"]);
    jane.ok("doc move book open hr/open");
    assert_eq!(each(&bob.json("doc history jane/book hr/open"), "action"), ["moved"]);
}

#[test]
fn a_share_link_follows_its_document_and_no_other() {
    let team = Team::new("--mode roles");
    let (jane, bob, http) = (team.user("jane"), team.user("bob"), team.daemon.http());
    let checkout = jane
        .publish("book", &[("a.md", "first\n"), ("b.md", "b\n"), ("c.md", "c\n"), ("d.md", "d\n")]);
    jane.ok("user add book bob contributor");
    let share = |home: &Home, words: &str| home.json(&format!("doc share jane/book {words}"));
    let open = |share: &Value| http.get(&format!("/api/v1/shares/{}", string(&share["token"])));
    let [live, pinned, brief, of_b, of_c] =
        ["a", "a --pin --permanent", "a --expires 1s", "b", "c"].map(|words| share(&jane, words));
    let his = share(&bob, "d");
    jane.shell("echo second | sg doc edit book a; sg doc move book a moved").exits(0);
    assert_eq!(
        [&open(&live).json()["content"], &open(&pinned).json()["content"]],
        ["second\n", "first\n"]
    );
    assert!(http.get(&string(&live["url"])).is(200).text.contains("second"));
    eventually("the brief link runs out", || open(&brief).status == 410);
    open(&brief).fails(410, "expired");
    bob.fails(&format!("share revoke jane/book {}", string(&live["id"])), 4, "forbidden");
    assert_eq!(jane.json(&format!("share revoke book {}", string(&live["id"])))["access_count"], 2);
    open(&live).fails(410, "revoked");
    assert_eq!(
        each(&jane.json("audit book --action share_link.accessed -n 1"), "ip_address"),
        ["127.0.0.1"]
    );

    // A later file of the same name, even when a merge hides the gap; an encrypted one; a former member's.
    checkout.with("SGARD_PASSPHRASE", "p").shell("sg remove --delete b.md; echo later > b.md; sg add b.md; sg encrypt init; sg add --encrypt c.md; sg sync").exits(0);
    open(&his).is(200);
    jane.ok("user remove book bob");
    for ended in [&of_b, &of_c, &his] {
        open(ended).fails(410, "revoked");
    }
    jane.fails("doc share book c", 1, "no_key");
    assert!((0..100).any(|_| http.get("/s/sl_guess").status == 429));
    let stored = tree(&team.daemon.folder)
        .into_values()
        .map(|(_, bytes)| String::from_utf8_lossy(&bytes).into_owned());
    assert!(
        !stored.chain([team.daemon.log()]).any(|text| text.contains(&string(&pinned["token"])))
    );
}
