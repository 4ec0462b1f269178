//! `visibility: private` fails closed.

use super::*;

const PRIVATE: &str = "---\nvisibility: private\n---\nwages\n";

/// Checks that an anonymous caller gets the word from no version of these paths, and no clone.
#[track_caller]
fn assert_hidden(team: &Team, checkout: &Home, paths: &[&str], word: &str) {
    let http = team.daemon.http();
    for revision in each(&checkout.json("log"), "id") {
        for (path, door) in paths.iter().flat_map(|path| ["raw", "diffs"].map(|door| (path, door)))
        {
            let reply = http.get(&format!("{BOOK}/{door}/{path}?revision={revision}"));
            assert!(!reply.text.contains(word), "{door} of {path} at {revision}: {}", reply.text);
        }
    }
    http.get("/jane/book.git/info/refs?service=git-upload-pack").is(401);
}

#[test]
fn encrypting_a_private_document_does_not_publish_its_past() {
    let (mut team, _, checkout) = public_book("", &[("a.md", PRIVATE), ("open.md", "hello\n")]);
    checkout.with(PASSPHRASE, "one").does("sg encrypt init; sg add --encrypt a.md; sg sync");
    assert_hidden(&team, &checkout, &["a.md"], "wages");
    team.restart("--mode roles");
    assert_hidden(&team, &checkout, &["a.md"], "wages");
    assert_eq!(team.daemon.http().get(&format!("{BOOK}/raw/open.md")).is(200).text, "hello\n");
}

#[test]
fn a_private_document_that_loses_a_conflict_stays_hidden() {
    for [first, second] in [[PRIVATE, "public\n"], ["public\n", PRIVATE]] {
        let (team, _, one) = public_book("", &[("open.md", "hello\n")]);
        let other = second_checkout(&team);
        one.write("a.md", first).does("sg add a.md; sg sync");
        other.write("a.md", second).ok("add a.md");
        other.tries("sync");
        assert_eq!(other.open_conflicts(), 1);
        assert_hidden(&team, &other, &["a.md"], "wages");
        // Choosing a side is no edit, and the other side is another document.
        other.does("sg resolve a.md --other; sg sync");
        assert_hidden(&team, &other, &["a.md"], "wages");
        if other.read("a.md") != PRIVATE {
            other.write("a.md", "public, and edited\n").ok("sync");
            assert_hidden(&team, &other, &["a.md"], "wages");
            team.daemon.http().get(&format!("{BOOK}/raw/a.md")).is(200);
        }
    }
}

#[test]
fn a_proposal_is_as_private_as_its_document_wherever_that_goes() {
    let (team, jane, checkout) = public_book("", &[("a.md", "old\n")]);
    jane.does("echo wages | sg proposal create book a.md --title t; sg review approve book 1");
    let diff = || team.daemon.http().get(&format!("{BOOK}/proposals/1/diff"));
    assert!(diff().is(200).text.contains("wages"));
    jane.write("new", PRIVATE).does("sg doc raw book a.md; sg doc edit book a.md --file new");
    jane.does("sg doc move book a.md b.md; echo another | sg doc create book a.md");
    diff().is(404);
    checkout.ok("sync");
    assert_hidden(&team, &checkout, &["a.md", "b.md"], "wages");
    assert_eq!(team.daemon.http().get(&format!("{BOOK}/raw/a.md")).is(200).text, "another\n");

    jane.does("sg doc raw book b.md; echo for all | sg doc edit book b.md");
    diff().is(200);
}

#[test]
fn any_doubt_about_the_line_narrows_with_a_warning() {
    let (team, jane, _) = public_book("", &[("open.md", "hello\n")]);
    let (anyone, owner) = (team.daemon.http(), team.daemon.http().bearer(&jane.session()));
    let doubtful = [
        "--- # draft\nvisibility: private\n---\n",
        "---\ntitle: a\0\nvisibility: private\n---\n",
        "\0---\nvisibility: private\n---\n",
        "<!-- note -->\n---\ntitle: a\n\nvisibility: private\n---\n",
        &format!(
            "<!--\n{}-->\n---\n{}visibility: private\n---\n",
            "A licence\n".repeat(20),
            "key: value\n".repeat(20)
        ),
        &format!(
            "--- # draft\nlist:\n{}text: |\n{}visibility: private\n---\n",
            "- item\n".repeat(20),
            "  two words\n".repeat(20)
        ),
        "--\nvisibility: private\n--\n",
        "\0---\nvisibility: private\n---\n\n",
        "-\0--\nvisibility: private\n---\n\n",
        "-\0--\nvisibility: private\n---\n",
        "---\nvisibility:private\n---\n",
        "---\nvisibility private\n---\n",
        "---\ntitle: a\nvisibility private\n---\n",
        "---\nvisiblity: private\n---\n",
        "---\nmeta:\n  visibility: private\n---\n",
        "---\nvisibility:\n---\n",
        "visibility: private\n\n",
    ];
    for (number, top) in doubtful.iter().enumerate() {
        let path = format!("d{number}.md");
        let made = create_document(&owner, &path, &format!("{top}wages\n")).is(201).json();
        assert!(
            made["visibility"] == "private" && made["warnings"][0].is_string(),
            "{top:?}: {made}"
        );
        anyone.get(&format!("{BOOK}/raw/{path}")).is(404);
    }
    let plain = [
        "# Styles\n\nWrite `visibility: private` at the top.\n",
        "```yaml\n---\nvisibility: private\n---\n```\n",
        "---\n# visibility: private\ntitle: a\n---\n",
        "<!-- lint: off -->\n# Build\n\n```\nvisibility = [\"//visibility:private\"]\n```\n",
    ];
    for (number, content) in plain.iter().enumerate() {
        create_document(&owner, &format!("p{number}.md"), content).is(201);
        anyone.get(&format!("{BOOK}/raw/p{number}.md")).is(200);
    }
}

#[test]
fn a_damaged_latest_version_keeps_the_last_known_in_its_daemons_folder() {
    let (mut team, _, checkout) = public_book("", &[("a.md", "wages\n")]);
    checkout.write("a.md", PRIVATE).ok("sync");
    let folder = &team.daemon.folder;
    let blob = tree(folder).into_iter().find(|(_, (_, bytes))| bytes == PRIVATE.as_bytes());
    let blob = folder.join(blob.unwrap().0);
    std::fs::remove_file(&blob).unwrap();
    team.restart("--mode roles");
    assert_hidden(&team, &checkout, &["a.md"], "wages");
}

#[test]
fn a_purge_reaches_proposals_and_the_search_and_leaves_nothing_in_its_daemons_folder() {
    let (team, jane, checkout) = public_book("", &[("a.md", "hunter2\n"), ("b.md", "b\n")]);
    jane.does(
        "echo hunter2 again | sg proposal create book a.md --title open
        echo hunter2 anew | sg proposal create book a.md --title gone; sg proposal withdraw book 2
        echo kept | sg proposal create book b.md --title other",
    );
    assert_eq!(each(&jane.json("doc search book hunter2"), "path"), ["a.md"]);
    checkout.does("sg remove --delete a.md; sg prune --purge a.md; sg sync");
    assert_eq!(jane.json("doc search book hunter2"), json!([]));
    for number in [1, 2] {
        let ran = jane.sg(&format!("proposal diff book {number}"));
        assert!(!ran.out.contains("hunter2"), "{ran:?}");
    }
    assert_eq!(jane.json("proposal view book 1")["status"], "Rejected");
    assert!(!holds(&team.daemon.folder, "hunter2"));
    jane.ok("review approve book 3");
}

#[test]
fn a_move_in_two_steps_and_an_exact_copy_narrow_but_never_lift() {
    let (team, _, checkout) = public_book("", &[("a.md", "wages\n")]);
    checkout.does("cp a.md b.md; sg add b.md; sg remove --delete a.md; sg sync");
    checkout.write("b.md", PRIVATE).does("sg sync; cp b.md b.txt; sg add b.txt; sg sync");
    assert_hidden(&team, &checkout, &["a.md", "b.md", "b.txt"], "wages");
    checkout.does("sg remove --delete b.md; echo for all >b.txt; sg sync");
    assert_hidden(&team, &checkout, &["a.md", "b.md"], "wages");
    team.daemon.http().get(&format!("{BOOK}/raw/b.txt")).is(200);
}

#[test]
fn lifting_a_copy_does_not_lift_what_moved_beside_it() {
    let (team, _, checkout) = public_book("", &[("open.md", "hello\n")]);
    checkout.write("d/a.md", "wages\n").does("sg add --mirror d; sg sync");
    checkout.write("d/a.md", PRIVATE).does("sg sync; mv d/a.md d/b.md; cp d/b.md d/c.md; sg sync");
    checkout.write("d/c.md", "a summary\n").ok("sync");
    checkout.with(PASSPHRASE, "one").does("sg encrypt init; sg add --encrypt d/b.md; sg sync");
    assert_hidden(&team, &checkout, &["d/a.md", "d/b.md"], "wages");
}

#[test]
fn there_is_a_way_back_from_private() {
    let (team, _, checkout) = public_book("", &[("a.md", ""), ("b.md", PRIVATE)]);
    let status = |path: &str| team.daemon.http().get(path).status;
    checkout
        .write("a.md", format!("{PRIVATE}more\n"))
        .does("sg sync; touch empty; sg add empty; sg sync");
    assert_eq!(status(&format!("{BOOK}/raw/empty")), 200);
    checkout.write("b.md", b"---\nvisibility: public\n---\ncaf\xe9 in Latin-1\n").ok("sync");
    assert_eq!(status(&format!("{BOOK}/raw/b.md")), 200);

    let refs = "/jane/book.git/info/refs?service=git-upload-pack";
    checkout.does("sg remove --delete a.md empty; sg sync");
    assert_eq!(status(refs), 401);
    checkout.does("sg prune --purge a.md --purge empty; sg sync");
    assert_eq!(status(refs), 200);
}

#[test]
fn a_message_is_shown_only_to_those_who_may_read_all_that_it_changed() {
    let (team, _, checkout) = public_book("", &[("a.md", PRIVATE), ("open.md", "hello\n")]);
    checkout.does("echo more >>a.md; echo more >>open.md; sg sync -m 'Raise the wages'");
    let versions = team.daemon.http().get(&format!("{BOOK}/revisions/open.md")).is(200);
    assert!(!versions.text.contains("wages"), "{}", versions.text);
}

#[test]
fn an_edit_that_would_publish_a_documents_past_says_so() {
    let (_team, jane, _) = public_book("", &[("a.md", PRIVATE)]);
    jane.does("echo for all | sg proposal create book a.md --title t; sg proposal diff book 1")
        .says("Changed who may read a.md and all its earlier versions: private to public");
    let still_private =
        jane.write("new", format!("{PRIVATE}more\n")).ok("doc edit book a.md --file new");
    assert!(!still_private.err.contains("warning"), "{still_private:?}");
    jane.does("echo for all | sg doc edit book a.md")
        .says("now public with all its earlier versions");
}
