//! Databases, the files that programs leave, git work trees, odd names, modes and owners.

use std::os::unix::process::CommandExt;

use rusqlite::Connection;

use super::*;

fn rows(home: &Home) -> i64 {
    let database = Connection::open(home.at("n/app.db")).unwrap();
    database.query_row("SELECT count(*) FROM t", [], |row| row.get(0)).unwrap()
}

fn open_in_wal_mode(home: &Home, sql: &str) -> Connection {
    let database = Connection::open(home.at("n/app.db")).unwrap();
    database.execute_batch(&format!("PRAGMA journal_mode=WAL; {sql}")).unwrap();
    database
}

#[test]
fn a_database_is_neither_recorded_nor_replaced_while_it_is_in_use() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("travel-journal", "1"), ("travel", "2")]);
    let open = open_in_wal_mode(&a, "CREATE TABLE t(x); INSERT INTO t VALUES (1)");
    a.ok("sync").says("in use");
    drop(open);
    drop(open_in_wal_mode(&a, "INSERT INTO t VALUES (2)"));
    a.ok("sync");
    b.ok("sync");
    assert_eq!((&*b.names(), rows(&b)), ("app.db travel travel-journal", 2));

    let open = open_in_wal_mode(&b, "SELECT * FROM t WHERE 0");
    drop(open_in_wal_mode(&a, "INSERT INTO t VALUES (3)"));
    a.ok("sync");
    b.ok("sync").says("in use");
    drop(open);
    b.ok("sync");
    assert_eq!(rows(&b), 3);

    let writing = Connection::open(a.at("n/app.db")).unwrap();
    writing.execute_batch("PRAGMA journal_mode=DELETE; BEGIN; DELETE FROM t").unwrap();
    assert_eq!(a.json("sync")["recorded"], json!([]));
}

#[test]
fn locks_swaps_and_temporary_files_stay_behind_unless_included() {
    let world = World::new();
    let left = [".~lock.doc.odt#", "~$doc.docx", ".f.swn", "LOCK", "a.tmp", "x.sqlite-shm"];
    let kept = ["Cargo.lock", "lock", "tmp"];
    let files: Vec<_> = left.iter().chain(&kept).map(|name| (*name, "text")).collect();
    let (a, b, _daemon) = mirroring(&world, &files);
    a.does("cd n; ln -s host-1 SingletonLock; : >config.lock; sg sync; sg mirror down --force .");
    b.ok("sync");
    assert!(b.names() == kept.join(" ") && a.has("n/SingletonLock") && a.has("n/a.tmp"));
    a.assert_clean();
    a.does("sg include n/LOCK '*.tmp'; sg sync");
    b.ok("sync");
    assert_eq!(b.names(), "Cargo.lock LOCK a.tmp lock tmp");
}

#[test]
fn what_git_ignores_is_left_out_and_counted() {
    for (start, prefix) in [("sg add --mirror .", "n/"), ("sg init .; sg checkpoint", "")] {
        let world = World::new();
        let a = world.home("a");
        a.write("n/.gitignore", ".env\nnode_modules\n").write("n/sub/.gitignore", "*.o\n!keep.o\n");
        a.write(".config/git/ignore", "*.own\n");
        for name in [".env", "node_modules/x/y", "sub/a.o", "sub/keep.o", "f.own", "private"] {
            a.write(&format!("n/{name}"), "1");
        }
        a.does("cd n; git init -q; mkdir -p .git/info; echo private >.git/info/exclude");
        a.does(&format!("cd n; {start}")).says("5 paths that git ignores").says("sg include");
        let tracked = || a.does("cd n; sg list | grep -o '~/[^\t]*' | xargs").out;
        let list = |names: &[&str]| {
            names.iter().map(|name| format!("~/{prefix}{name}")).collect::<Vec<_>>().join(" ")
                + "\n"
        };
        assert_eq!(tracked(), list(&[".gitignore", "sub/.gitignore", "sub/keep.o"]));
        assert!(!a.does("cd n; sg checkpoint").err.contains("git ignores"));
        a.does("cd n; sg include .env node_modules/x/y; sg checkpoint");
        let all = [".env", ".gitignore", "node_modules/x/y", "sub/.gitignore", "sub/keep.o"];
        assert_eq!(tracked(), list(&all));
    }
}

#[test]
fn a_path_that_exists_is_no_pattern() {
    let world = World::new();
    let (a, _b, _daemon) = mirroring(&world, &[("[OLD]/f", "1"), ("O", "2"), ("L", "3")]);
    assert_eq!(a.json("exclude n/[OLD]")["recorded"].as_array().unwrap().len(), 1);
    a.ok("checkpoint");
    assert_eq!([a.state("n/O"), a.state("n/[OLD]/f")], ["ok", "untracked"]);
    a.ok("include n/[OLD]");
    assert_eq!(a.state("n/[OLD]/f"), "new");
}

const NOBODY: u32 = 65534;

/// Runs a script as a user whom modes hold back: this one, or nobody if this is root.
fn as_a_user(world: &World, home: &Home, script: &str) -> Ran {
    if !world.at("sg").exists() {
        tool("cp", [SG, text(&world.at("sg"))]);
    }
    let mut command = home.chmod("..", 0o755).program("sh");
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    run(command.args(["-ec", &format!("PATH={}:$PATH; {script}", text(&world.at("")))]))
}

fn give_to_the_user(folder: &std::path::Path) {
    if rustix::process::geteuid().is_root() {
        tool("chown", [&format!("{NOBODY}:{NOBODY}"), text(folder)]);
    }
}

#[test]
fn a_read_only_folder_is_written_in_and_keeps_its_mode() {
    let world = World::new();
    let drive = world.home("drive").at("");
    let [a, b] = ["a", "b"].map(|name| world.home(name).with("SGARD_REPO", text(&drive.join("r"))));
    [drive, a.at(""), b.at("")].iter().for_each(|folder| give_to_the_user(folder));
    let does = |home, script| as_a_user(&world, home, script).exits(0);
    does(&a, "mkdir r; echo 1 >r/f; echo 2 >r/g; echo 3 >r/h; chmod 555 r; sg init; sg add r");
    does(&b, "sg restore");
    does(&a, "echo new >r/f; sg checkpoint; sg remove --delete r/g; sg mv r/h r/sub/h");
    does(&a, ": >r/sub/own~; sg mv r s; sg mv s r; sg status --exit-code");
    does(&b, "sg restore; sg status --exit-code");
    for home in [&a, &b] {
        assert_eq!([home.read("r/f"), home.read("r/sub/h")], ["new\n", "3\n"]);
        assert!(home.mode("r") == 0o555 && !home.has("r/g"));
        home.chmod("r", 0o755);
    }
}

/// As another user than root, this shows only that the commands work in turn.
#[test]
fn a_run_as_root_leaves_everything_to_the_homes_owner() {
    let world = World::new();
    let a = world.home("a");
    give_to_the_user(&a.at(""));
    std::fs::write(world.at("system-file"), "1").unwrap();
    a.ok("add ../system-file");
    as_a_user(&world, &a, "mkdir d; echo 1 >d/f; ln -s f d/l; sg add d; rm -r d").exits(0);
    a.does("sg restore; sg status");
    let others = as_a_user(&world, &a, "sg verify >&2; find . ! -user $(id -u)").exits(0);
    assert_eq!(others.out, "");
}

#[test]
fn a_synced_gitignore_holds_on_a_machine_with_no_work_tree() {
    let world = World::new();
    let (a, b, daemon) = mirroring(&world, &[("p/f", "1"), ("plain/.gitignore", "*.md\n")]);
    a.does("git init -q n/p; echo .env >n/p/.gitignore; sg sync");
    b.does("sg sync; echo MARK >n/p/.env; echo 1 >n/plain/note.md; sg sync")
        .says("1 path that git ignores");
    assert!(!holds(&daemon.folder, "MARK") && b.state("n/plain/note.md") == "ok");
}

#[test]
fn a_database_is_not_written_beside_the_journal_of_a_crashed_copy() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[]);
    drop(open_in_wal_mode(&a, "CREATE TABLE t(x)"));
    a.ok("sync");
    b.write("n/app.db-wal", "left by a crash").ok("sync").says("journal");
    assert!(!b.has("n/app.db"));
    b.erase("n/app.db-wal").ok("sync");
    assert_eq!(rows(&b), 0);
}

#[test]
fn what_is_ignored_here_stays_out_when_another_machine_takes_the_rule_away() {
    for (rules, change) in [
        (".gitignore", "sg mv n/p n/q"),
        (".gitignore", "mv n/p n/q"),
        (".gitignore", "sg remove --delete n/p/.gitignore"),
        (".gitignore", "echo other >n/p/.gitignore"),
        (".sgardignore", "sg mv n/p n/q"),
    ] {
        let world = World::new();
        let (a, b, daemon) = mirroring(&world, &[("p/f", "1")]);
        a.does(&format!("git init -q n/p; echo .env >n/p/{rules}; sg sync"));
        b.does("sg sync; echo MARK >n/p/.env; sg sync");
        a.does(&format!("{change}; sg sync"));
        let told = b.does("sg sync; sg sync");
        assert!(!holds(&daemon.folder, "MARK"), "{change}");
        told.says("`sg add ~/n/p/.env`");
        b.does("sg add n/p/.env; sg sync");
        assert!(holds(&daemon.folder, "MARK"), "{change}");
    }
}

#[test]
fn what_has_lost_its_rule_stays_out_through_later_moves() {
    for (change, now) in
        [("sg mv n/p n/q", "n/q/.env"), ("mv n/p n/q", "n/q/.env"), ("sg mirror up n", "n/p/.env")]
    {
        let world = World::new();
        let (a, b, daemon) = mirroring(&world, &[("p/f", "1")]);
        a.does("git init -q n; echo .env >n/.gitignore; sg sync");
        b.does("sg sync; echo MARK >n/p/.env; sg sync");
        a.does("sg remove --delete n/.gitignore; sg sync");
        b.does(&format!("sg sync; {change}; sg sync; sg sync"));
        assert!(!holds(&daemon.folder, "MARK"), "{change}");
        b.does(&format!("sg add {now}; sg sync"));
        assert!(holds(&daemon.folder, "MARK"), "{change}");
    }
}
