//! Files and folders that are moved, by `sg mv` or by hand.

use super::*;

#[test]
fn a_plain_mv_travels_as_one_change() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("a", &lines())]);
    a.does("sg lock n/a; sg sync; mv n/a n/b");
    let renamed = json!({"path": "~/n/b", "state": "renamed", "from": "~/n/a"});
    assert_eq!(a.json("status n"), json!([renamed]));
    a.ok("diff").says("rename from n/a\nrename to n/b\n");
    let change = json!([{"path": "~/n/b", "action": "renamed", "from": "~/n/a"}]);
    assert_eq!(a.json("sync")["recorded"], change);
    assert_eq!(b.json("sync")["files"], change);
    assert_eq!((&*b.names(), b.read("n/b")), ("b", lines()));
    assert_eq!(b.entry("n/b")["locked"], true);
    assert_eq!(b.json("log n/b").as_array().unwrap().len(), 3);
    [&a, &b].iter().for_each(|home| home.assert_clean());
    b.ok("undo");
    assert_eq!(b.names(), "a");
}

#[test]
fn an_edit_follows_a_rename_whoever_records_first() {
    for (first, second) in [("sync", "sync"), ("checkpoint", "sync"), ("sync", "pull")] {
        for renamer_is_first in [true, false] {
            let world = World::new();
            let (a, b, _daemon) = mirroring(&world, &[("a", &lines())]);
            a.does("mv n/a n/b");
            a.change("n/b", "line 1", "by a");
            b.change("n/a", "line 30", "by b");
            let [one, other] = if renamer_is_first { [&a, &b] } else { [&b, &a] };
            if first == "checkpoint" {
                other.ok(first);
            }
            one.ok("sync");
            other.does(&format!("sg {second}; sg sync"));
            one.ok("sync");
            let merged = lines().replace("line 1\n", "by a\n").replace("line 30", "by b");
            for home in [&a, &b] {
                assert_eq!((&*home.names(), &home.read("n/b")), ("b", &merged));
                home.assert_clean();
            }
        }
    }
}

#[test]
fn a_moved_folder_leaves_no_empty_one_and_keeps_its_exclusions() {
    let world = World::new();
    let files = [("old/deep/f", "1\n"), ("old/empty", ""), ("old/g", "2\n")];
    let (a, b, daemon) = mirroring(&world, &files);
    a.does("echo MARK >n/old/cache; sg exclude n/old/cache; mv n/old n/new; sg mirror up n");
    a.ok("sync");
    b.ok("sync");
    assert!(b.names() == "new/deep/f new/empty new/g" && !b.has("n/old"));
    assert!(!holds(&daemon.folder, "MARK"));
}

#[test]
fn a_change_of_case_alone_is_a_rename() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("Note.md", "1\n")]);
    // tests/interop/ does the same on a disk that ignores case.
    a.does("mv n/Note.md n/note.md; sg sync");
    b.does("sg sync; sg sync");
    a.ok("sync");
    assert_eq!([a.names(), b.names()], ["note.md"; 2]);
}

#[test]
fn two_different_renames_keep_both_names_and_both_edits() {
    for recorded in [true, false] {
        let world = World::new();
        let (a, b, _daemon) = mirroring(&world, &[("f", &lines())]);
        a.does("sg add --encrypt n/f; sg sync");
        b.does("sg sync; mv n/f n/y; echo by b >>n/y");
        if recorded {
            b.ok("checkpoint");
        }
        a.does("mv n/f n/x; echo by a >>n/x; sg sync");
        b.ok("sync").says("both names are kept");
        a.ok("sync");
        assert_eq!([a.names(), b.names()], ["x y"; 2]);
        assert!(a.read("n/y").ends_with("by b\n") && b.read("n/x").ends_with("by a\n"));
        assert_eq!(a.entry("n/y")["encrypted"], true);
    }
}

#[test]
fn what_is_only_missing_or_is_being_saved_is_no_rename() {
    let world = World::new();
    let files = [("gone", "1\n2\n"), ("empty", ""), ("saved", &lines()), ("backed-up", "3\n")];
    let (a, b, _daemon) = mirroring(&world, &files);
    a.does(
        "cd n; rm gone empty; : >blank; echo 9 >other; mv saved saved~; mv backed-up backed-up.hm-backup",
    );
    a.does("sg sync; cd n; cp saved~ saved; echo more >>saved; sg sync");
    b.ok("sync");
    assert_eq!(b.names(), "backed-up backed-up.hm-backup blank empty gone other saved");
}

#[test]
fn mv_moves_files_and_folders_anywhere_with_all_that_they_are() {
    let world = World::new();
    let (a, b, daemon) = mirroring(&world, &[("f", "1\n")]);
    a.write("token", "MARK-7Zq81\n").write("rc", "on {{ os }}\n").write("n/untracked~", "");
    a.does("sg add --encrypt token; sg add --template rc; sg sync");
    b.does("sg sync; echo MARK-more >>token; sg checkpoint");
    a.does("mkdir conf; sg mv token conf; sg mv rc conf/deep/rc; sg mv n m; sg sync");
    assert!(a.has("m/untracked~") && !a.has("n") && !a.has("token"));
    b.does("sg sync; echo 2 >m/g; sg sync; sg verify");
    a.ok("sync");
    assert_eq!(a.read("conf/token"), "MARK-7Zq81\nMARK-more\n");
    assert_eq!((b.read("conf/deep/rc"), a.read("m/g")), (a.read("conf/deep/rc"), "2\n".into()));
    assert_eq!(b.entry("conf/deep/rc")["template"], true);
    assert!(!b.has("n") && !b.has("rc") && !holds(&daemon.folder, "MARK"));
    [&a, &b].iter().for_each(|home| home.assert_clean());
}

#[test]
fn mv_refuses_what_would_lose_something_and_can_be_rehearsed_and_reverted() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("f", "1\n"), ("g", "2\n")]);
    a.write("own", "3\n");
    a.fails("mv n/f n/g", 1, "already_exists");
    a.fails("mv n/f own", 1, "already_exists");
    a.fails("mv own other", 1, "not_tracked");
    a.fails("mv n n/inner", 1, "invalid");
    a.fails("mv n/f .sgard/f", 1, "unsafe_path");
    a.fails("mv n/f n/g/below", 1, "already_exists");
    a.ok("mv --dry-run n/f h").says("renamed");
    assert!(a.has("n/f") && !a.has("h"));
    a.does("mv plain moved; sg mv plain moved; sg mv n/f h; sg sync");
    b.ok("sync --dry-run").says("renamed");
    b.does("test -e n/f; sg sync; test -e moved; echo 4 >>h; sg revert HEAD; sg sync");
    a.ok("sync");
    assert!(a.read("n/f") == "1\n4\n" && !a.has("h") && !b.has("h"));
}

#[test]
fn an_edit_follows_its_file_through_a_swap_of_names() {
    for recorded in [true, false] {
        let world = World::new();
        let (a, b, _daemon) = mirroring(&world, &[("x", "x\n"), ("y", "y\n")]);
        a.does("cd n; sg mv x t; sg mv y x; sg mv t y; sg sync");
        b.does(if recorded { "echo more >>n/x; sg checkpoint" } else { "echo more >>n/x" });
        b.does("sg pull --no-restore; sg status; sg sync");
        a.ok("sync");
        for home in [&a, &b] {
            assert_eq!([home.read("n/x"), home.read("n/y")], ["y\n", "x\nmore\n"]);
        }
    }
}

#[test]
fn a_secret_is_withdrawn_and_purged_under_its_former_name_too() {
    let world = World::new();
    let (a, _b, daemon) = mirroring(&world, &[("sent", "OLD-1\n")]);
    a.does("echo MARK1 >n/f; sg checkpoint; echo other >n/f; sg checkpoint; sg mv n/f n/g");
    a.does("sg add --encrypt n/g; sg mv n/sent n/moved");
    a.ok("add --encrypt n/moved").says("history still has plaintext");
    a.does("sg prune --purge n/moved; sg sync");
    assert!(!holds(&daemon.folder, "MARK") && !holds(&daemon.folder, "OLD-1"));
}

#[test]
fn a_copy_on_a_machine_that_never_synced_stays_deleted() {
    let world = World::new();
    let files = [("dead", "1\n"), ("old", "2\n"), ("edited", "3\n"), ("stays", "4\n")];
    let (a, _b, daemon) = mirroring(&world, &files);
    a.does("echo 2b >n/old; sg sync; sg remove --delete n/dead n/old n/edited; sg sync");
    for (name, start) in [("c", "sg clone"), ("d", "sg add --mirror n; sg sync -r")] {
        let new = world.home(name);
        new.write("n/dead", "1\n").write("n/old", "2\n");
        if name == "d" {
            new.write("n/edited", "mine\n");
        }
        new.does(&format!("{start} {}; sg sync", daemon.address));
        assert!(!new.has("n/dead") && !new.has("n/old"), "{name}");
    }
    a.ok("sync");
    assert_eq!(a.names(), "edited stays");
}

#[test]
fn a_document_keeps_its_identity_and_its_edits_through_a_rename() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let a = world.home("a").with("SGARD_REMOTE", &daemon.address);
    a.write("page", lines()).does("sg repo create book; sg doc create owner/book a.md --file page");
    let id = a.json("doc view owner/book a.md")["id"].clone();
    let book = format!("export SGARD_REMOTE={}/owner/book", daemon.address);
    a.does(&format!("{book}; sg clone $SGARD_REMOTE book; cd book; mv a.md b.md; echo 41 >>b.md"));
    a.change("page", "line 5", "proposed");
    a.does("sg proposal create owner/book a.md --file page --title Edit");
    a.does(&format!("{book}; cd book; sg propose --title Rename b.md"));
    a.ok("proposal diff owner/book 2").says("rename from a.md");
    a.write("page", lines()).change("page", "line 20", "direct");
    a.ok("doc edit owner/book a.md --file page");
    a.does("sg review approve owner/book 2; sg review approve owner/book 1");
    let moved = a.json("doc view owner/book b.md");
    assert_eq!(moved["id"], id);
    let merged = lines().replace("line 5\n", "proposed\n").replace("line 20", "direct") + "41\n";
    assert_eq!(moved["content"], merged);
    a.does(&format!("{book}; cd book; sg sync; mkdir d; mv b.md d/c.md; sg sync"));
    assert_eq!(a.json("doc view owner/book d/c.md")["id"], id);
    assert_eq!(a.json("doc list owner/book").as_array().unwrap().len(), 1);
}
