//! Ways to lose an edit, or to write a file that its user does not expect.

use super::*;

#[test]
fn an_edit_of_a_template_after_a_new_tag_carries_back_only_the_edit() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("plain", "1")]);
    let source = "1\n2\n3\n{% if \"work\" in tags -%}\nproxy\n{% endif -%}\n4\n";
    b.ok("tag add work");
    a.write("t", source).does("sg add --template t; sg sync");
    b.ok("sync");
    a.write("t", "a\n2\n3\n4\n").does("sg tag add work; sg pull; sg sync");
    b.ok("sync");
    assert_eq!(b.ok("show HEAD:t").out, source.replace('1', "a"));
    assert_eq!([a.read("t"), b.read("t")], ["a\n2\n3\nproxy\n4\n"; 2]);
}

#[test]
fn a_deleted_template_is_a_template_again_after_undo() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("d/plain", "1")]);
    a.does("sg config set data.who a; sg add --mirror d");
    a.write("d/t", "I am {{ data.who }}\n").does("sg add --template d/t; sg sync");
    b.does("sg config set data.who b; sg sync");
    a.does("sg remove --delete d/t; sg undo; sg sync");
    b.ok("sync");
    assert_eq!([a.read("d/t"), b.read("d/t")], ["I am a\n", "I am b\n"]);
    assert_eq!(b.entry("d/t")["template"], true);
    assert_eq!(b.ok("show HEAD:d/t").out, "I am {{ data.who }}\n");
}

#[test]
fn the_side_that_loses_a_conflict_keeps_its_label_and_lock() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("f", "old\n")]);
    a.write("f", "a\n").does("sg checkpoint; sg target f --never tag:server; sg lock f; sg sync");
    b.write("f", "b\n").tries("sync");
    a.tries("sync");
    for home in [&a, &b] {
        let entry = home.entry("f");
        assert!(entry["locked"] == true && entry["never"][0] == "tag:server", "{entry}");
        home.assert_keeps("f", "a");
        home.assert_keeps("f", "b");
    }
    let server = world.home("server");
    server.tries(&format!("clone --tag server {}", daemon.address));
    assert_eq!((server.state("f"), server.at("f").exists()), ("skipped".into(), false));
}

/// `f` becomes the first machine's alone, which then deletes it. The second has a file of that name.
fn delete_beside_a_file_that_holds(own: &str) {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("f", "shared\n")]);
    a.does("sg tag add a; sg target f --only tag:a; sg sync");
    b.ok("sync");
    b.write("f", own);
    a.does("sg remove --delete f; sg sync");
    b.does("sg sync; sg sync");
    a.ok("sync");
    assert_eq!((a.at("f").exists(), b.read("f")), (false, own.into()));
    assert_eq!([a.state("f"), b.state("f")], ["untracked"; 2]);
    assert_daemon_has_no_secret(&daemon);
}

#[test]
fn a_deletion_does_not_touch_a_machine_that_the_file_is_not_for() {
    delete_beside_a_file_that_holds("shared\n");
}

#[test]
fn a_deletion_does_not_push_the_edit_of_a_machine_that_the_file_is_not_for() {
    delete_beside_a_file_that_holds("MARK of b's own\n");
}

#[test]
fn an_edit_after_an_undone_pull_is_not_replaced_by_a_later_one() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.write("f", "first\n").ok("sync");
    b.does("sg pull; sg undo; echo b >>f");
    b.backdate("f");
    a.write("f", "later\n").ok("sync");
    b.sg("sync").exits(3);
    b.assert_keeps("f", "b");
    a.tries("sync");
    a.assert_keeps("f", "later");
}

#[test]
fn an_edit_elsewhere_does_not_replace_a_file_that_was_untracked_here() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("f", "old\n")]);
    a.does("sg remove f; sg sync");
    a.write("f", "MARK of a's own\n").backdate("f");
    b.write("f", "b\n").tries("sync");
    a.ok("sync");
    b.ok("sync");
    assert_eq!([a.read("f"), b.read("f")], ["MARK of a's own\n", "b\n"]);
    assert_eq!([a.state("f"), b.state("f")], ["untracked"; 2]);
    assert_daemon_has_no_secret(&daemon);
}

#[test]
fn a_pending_edit_survives_the_repository_being_put_back_from_a_backup() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.does("cp -pR .sgard ../backup; echo recorded >f; sg sync; echo pending >>f");
    b.does("sg sync; echo later >f; sg sync");
    a.backdate("f").does("rm -r .sgard; mv ../backup .sgard");
    a.ok("sync");
    b.ok("sync");
    assert_eq!([a.read("f"), b.read("f")], ["later\npending\n"; 2]);
}

#[test]
fn an_unpushed_checkpoint_survives_the_repository_being_put_back_from_a_backup() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.does("cp -pR .sgard ../backup; echo unpushed >f; sg checkpoint");
    b.write("f", "later\n").ok("sync");
    a.backdate("f").does("rm -r .sgard; mv ../backup .sgard");
    a.sg("sync").exits(3);
    a.assert_keeps("f", "unpushed");
    b.tries("sync");
    b.assert_keeps("f", "later");
}

#[test]
fn two_machines_on_one_drive_that_create_the_same_file_both_keep_it() {
    let world = World::new();
    let (a, b) = pair_on_a_drive(&world, &[("d/plain", "1")]);
    a.ok("add --mirror d");
    b.ok("restore");
    b.write("d/n", "b\n").backdate("d/n");
    a.write("d/n", "a\n").ok("checkpoint");
    b.tries("checkpoint");
    b.tries("restore");
    a.tries("restore");
    b.assert_keeps("d/n", "b");
    a.assert_keeps("d/n", "a");
}

#[test]
fn two_machines_on_one_drive_merge_their_edits_of_a_locked_file() {
    let world = World::new();
    let (a, b) = pair_on_a_drive(&world, &[("f", LINES)]);
    a.ok("lock f");
    b.ok("restore");
    a.write("f", "a\n2\n3\n4\n5\n").ok("add f");
    b.write("f", "1\n2\n3\n4\nb\n").ok("add f");
    a.ok("restore");
    b.ok("restore");
    assert_eq!([a.read("f"), b.read("f"), a.ok("show HEAD:f").out], ["a\n2\n3\n4\nb\n"; 3]);
}

#[test]
fn a_watcher_does_not_put_back_a_locked_file_that_is_open_in_sg_edit() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n"), ("other", "0")]);
    a.does("sg lock f; sg sync");
    let _watcher = a.spawn("watch --json");
    eventually("it connects", || a.printed().contains("connected"));
    // It saves, and stays open until the test has seen the watcher at work.
    let editor = "#!/bin/sh\necho edited >\"$1\"; : >../saved\n\
        until [ -e ../close ] || [ ! -e ../saved ]; do sleep 0.02; done\n";
    a.write("editor", editor).chmod("editor", 0o755);
    let mut edit = a.with("EDITOR", text(&a.at("editor"))).program(SG);
    let mut edit = Process(edit.args(["--quiet", "edit", "f"]).spawn().unwrap());
    eventually("the editor saves", || world.at("saved").exists());
    for round in ["1", "2"] {
        b.write("other", round).ok("sync");
        eventually("the watcher pulls", || a.read("other") == round);
    }
    a.write("../close", "");
    assert!(edit.0.wait().unwrap().success());
    assert_eq!([a.read("f"), a.ok("show HEAD:f").out], ["edited\n"; 2]);
    eventually("the edit arrives", || b.sg("pull").code == 0 && b.read("f") == "edited\n");
}

#[test]
fn drift_in_a_locked_file_does_not_beat_its_deletion() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.does("sg lock f; sg sync");
    b.ok("sync");
    assert_eq!(b.write("f", "drift\n").state("f"), "drifted");
    a.does("sg remove --delete f; sg sync");
    b.tries("sync");
    b.ok("sync");
    a.ok("sync");
    assert_eq!([a.state("f"), b.state("f")], ["untracked"; 2]);
    assert!(!a.at("f").exists());
}

#[test]
fn reverting_the_add_of_a_file_that_was_once_deleted_only_untracks_it() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.does("sg remove --delete f; echo new >f; sg add f; sg sync");
    b.ok("sync");
    a.does("sg revert HEAD; sg sync");
    b.ok("sync");
    assert_eq!([a.read("f"), b.read("f")], ["new\n"; 2]);
    assert_eq!([a.state("f"), b.state("f")], ["untracked"; 2]);
}

#[test]
fn clone_says_which_files_it_replaced_and_one_of_them_can_be_undone() {
    let world = World::new();
    let (_, _, daemon) = world.pair(&[(".exports", "shared\n"), ("rc", "1\n")]);
    let c = world.home("c");
    c.write(".exports", "own\n").backdate(".exports");
    let clone = c.ok(&format!("clone {}", daemon.address));
    clone.says("replaced\t~/.exports").says("written\t~/rc");
    assert_eq!(c.read(".exports"), "shared\n");
    c.ok(&format!("undo {} .exports", c.json("undo --list")[0]["id"]));
    assert_eq!([c.read(".exports"), c.read("rc")], ["own\n", "1\n"]);
    c.tries("sync");
    c.assert_keeps(".exports", "own");
}

#[test]
fn a_sync_whose_push_fails_still_says_what_it_replaced() {
    let world = World::new();
    let (a, b, _daemon) = keyed_pair(&world, &[]);
    // This hook holds up every push.
    b.write("s", "password = MARK-7x9Qz\n")
        .does("sg hook add plain -- echo MARK-7x9Qz; sg add --encrypt s");
    let arrives_over_own = |name: &str| {
        b.write(name, "own\n").backdate(name);
        a.write(name, "shared\n").does(&format!("sg add {name}; sg sync"));
    };
    arrives_over_own("one");
    b.sg("sync").exits(3).says("nothing was sent").says("replaced\t~/one").says("`sg undo ");
    arrives_over_own("two");
    let ran = b.sg("sync --json").exits(3);
    let done = &serde_json::from_str::<Value>(&ran.err).unwrap()["error"]["done"];
    assert_eq!((&*ran.out, &done["files"][0]["replaced"]), ("", &true.into()));
    b.ok(&format!("undo {}", done["undo"]));
    assert_eq!(b.read("two"), "own\n");
}
