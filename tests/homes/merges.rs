//! Edits of one file on two machines.

use super::*;

/// Both machines write the file, `a` the earlier, and sync. Returns whether that was a conflict.
#[track_caller]
fn meet(a: &Home, b: &Home, name: &str, [by_a, by_b]: [&str; 2]) -> bool {
    a.write(name, by_a).days_ago(name, 2).ok("sync");
    let code = b.write(name, by_b).days_ago(name, 1).tries("sync").code;
    a.tries("sync");
    assert_eq!(a.read(name), b.read(name));
    code == 3
}

#[test]
fn a_conflict_costs_only_the_lines_that_clash() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("f", &lines())]);
    let [a, b] = [("anna", a), ("bert", b)].map(|(name, home)| {
        home.write(".local/state/sgard/name", name);
        home
    });
    let by_a = lines().replace("line 2\n", "a 2\n").replace("line 32", "a 32");
    let by_b = lines().replace("line 2\n", "b 2\n").replace("line 20", "b 20");
    assert!(meet(&a, &b, "n/f", [&by_a, &by_b]));
    assert_eq!(a.read("n/f"), by_b.replace("line 32", "a 32"));

    let conflict = &a.json("conflicts")[0];
    assert_eq!([&conflict["kept_machine"], &conflict["other_machine"]], ["bert", "anna"]);
    assert!(conflict["kept_time"].as_str() > conflict["other_time"].as_str());
    assert_eq!(conflict["base_content"], lines());
    a.change("n/f", "line 40", "since").ok("sync");
    let shown = a.ok("conflicts n/f").says("anna").says("bert").says("-b 2\n+a 2\n").out;
    assert!(!shown.contains("a 32") && !shown.contains("b 20") && !shown.contains("since"));
    a.ok("resolve n/f --other");
    assert_eq!(a.read("n/f"), by_a.replace("line 20", "b 20").replace("line 40", "since"));
}

#[test]
fn what_both_append_is_kept_the_earlier_first() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("rc", "1\n"), ("history", "1\n2\n3\n4\n")]);
    b.write("n/rc", "1\nfirst\n").days_ago("n/rc", 1);
    a.does("echo second >>n/rc; sg sync");
    b.ok("sync");
    assert_eq!(b.read("n/rc"), "1\nfirst\nsecond\n");
    // A shell also drops its oldest lines.
    assert!(!meet(&a, &b, "n/history", ["2\n3\n4\nls\n", "3\n4\ncd\npwd\n"]));
    assert_eq!(a.read("n/history"), "3\n4\nls\ncd\npwd\n");
}

#[test]
fn the_later_edit_stands_whichever_command_records_it() {
    for command in ["sync", "pull", "checkpoint", "add n/f", "add n", "mirror up n"] {
        let world = World::new();
        let (a, b, _daemon) = mirroring(&world, &[("f", "1\n")]);
        b.write("n/f", "monday\n").days_ago("n/f", 4);
        a.write("n/f", "thursday\n").days_ago("n/f", 1).ok("sync");
        b.tries(command);
        b.tries("sync");
        assert_eq!((&*b.read("n/f"), b.open_conflicts()), ("thursday\n", 1), "{command}");
    }
}

#[test]
fn an_empty_new_file_yields_to_a_written_one() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[]);
    assert!(!meet(&a, &b, "n/today.md", ["text\n", ""]));
    assert!(!meet(&a, &b, "n/tomorrow.md", ["", "text\n"]));
    b.does(": >n/recorded.md; chmod 600 n/recorded.md; sg checkpoint");
    assert!(!meet(&a, &b, "n/recorded.md", ["text\n", ""]));
    for name in ["today", "tomorrow", "recorded"] {
        assert_eq!(b.read(&format!("n/{name}.md")), "text\n");
    }
}

#[test]
fn a_key_that_both_add_is_there_once() {
    let world = World::new();
    let (a, b, _daemon) =
        mirroring(&world, &[("s.json", "{\n  \"a\": 1,\n  \"b\": 1,\n  \"c\": 1\n}\n")]);
    let by_a = "{\n  \"zoom\": 1,\n  \"a\": 2,\n  \"b\": 1,\n  \"c\": 1\n}\n";
    let by_b = "{\n  \"a\": 1,\n  \"b\": 1,\n  \"zoom\": 2,\n  \"c\": 1\n}\n";
    assert!(meet(&a, &b, "n/s.json", [by_a, by_b]));
    assert_eq!(a.read("n/s.json"), by_a.replace("\"zoom\": 1", "\"zoom\": 2"));
    a.ok("conflicts").says("the same key");
    a.ok("resolve n/s.json --other");
    assert_eq!(a.read("n/s.json").matches("\"zoom\": 1").count(), 1);
}

#[test]
fn settings_that_an_app_rewrites_merge_by_key() {
    let world = World::new();
    let old = "{\n  \"theme\": \"dark\",\n  \"font\": 12,\n  \"tabs\": 4\n}\n";
    let (a, b, _daemon) = mirroring(&world, &[("settings.json", old)]);
    let rewritten = "{\n    \"font\": 12,\n    \"tabs\": 2,\n    \"theme\": \"dark\"\n}";
    assert!(!meet(&a, &b, "n/settings.json", [&old.replace("dark", "light"), rewritten]));
    assert_eq!(a.read("n/settings.json"), rewritten.replace("dark", "light"));
}

#[test]
fn an_editor_resolves_a_conflict_in_a_private_draft() {
    let world = World::new();
    let (a, b, daemon) = mirroring(&world, &[]);
    a.write("n/f", "MARK-7Zq81\n2\n3\n").does("sg add --encrypt n/f; sg sync");
    b.ok("sync");
    assert!(meet(&a, &b, "n/f", ["MARK-7Zq81\n2\nby a\n", "MARK-7Zq81\n2\nby b\n"]));
    let editing = |script: &str| {
        a.write("editor", format!("#!/bin/sh -e\n{script}")).chmod("editor", 0o755);
        a.with("EDITOR", text(&a.at("editor")))
    };
    let half_done = r#"ls -l "$1" | grep -q '^-rw-------'; ! grep -q '<<<' n/f; echo note >>"$1""#;
    assert!(editing(half_done).fails("resolve n/f --tool", 3, "conflict").contains("markers"));
    assert!(!holds(&a.at(".local"), "MARK") && a.open_conflicts() == 1);
    a.ok("mv n/f n/g");
    editing(r#"grep -v '^[<=>]' "$1" >"$1.new"; mv "$1.new" "$1""#).ok("resolve n/g --tool");
    a.ok("sync");
    b.ok("sync");
    assert_eq!((&*b.read("n/g"), b.open_conflicts()), ("MARK-7Zq81\n2\nby b\nby a\nnote\n", 0));
    assert!(!holds(&a.at(".local"), "MARK") && !holds(&daemon.folder, "MARK"));
}

#[test]
fn gits_merge_tool_is_given_all_three_versions() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("my f", "base\r\n")]);
    assert!(meet(&a, &b, "n/my f", ["a\r\n", "b\r\n"]));
    a.does("git config --global merge.tool mine; git config --global core.autocrlf input");
    a.does("git config --global mergetool.mine.trustExitCode true");
    a.does("git config --global mergetool.mine.cmd false").exits(0);
    a.shell("sg resolve 'n/my f' --tool").exits(1);
    a.does(r#"git config --global mergetool.mine.cmd 'cat "$BASE" "$LOCAL" "$REMOTE" >"$MERGED"'"#);
    a.with("GIT_DIR", "/nowhere").does("sg resolve 'n/my f' --tool");
    assert_eq!((&*a.read("n/my f"), a.open_conflicts()), ("base\r\nb\r\na\r\n", 0));
}

#[test]
fn a_clash_goes_by_when_its_own_lines_were_written() {
    for later_change in ["echo more >>n/f", "chmod +x n/f"] {
        let world = World::new();
        let (a, b, _daemon) = mirroring(&world, &[("f", &lines())]);
        a.change("n/f", "line 3", "monday").days_ago("n/f", 4).ok("checkpoint");
        a.does(&format!("{later_change}; sg sync"));
        b.change("n/f", "line 3", "thursday").days_ago("n/f", 1).sg("sync").exits(3);
        assert!(b.read("n/f").contains("thursday"), "{later_change}");
    }
}

#[test]
fn a_killed_merge_leaves_its_work_sealed_and_takes_in_later_edits() {
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[]);
    let version =
        |value| format!("{{\n\"a\": \"MARK-7Zq81\",\n\"b\": {value},\n\"c\": 1,\n\"d\": 1\n}}\n");
    a.write("n/s.json", version(1)).does("sg add --encrypt n/s.json; sg sync");
    b.ok("sync");
    assert!(meet(&a, &b, "n/s.json", [&version(2), &version(3)]));
    let editing = |script: &str| {
        a.write("editor", format!("#!/bin/sh -e\n{script}")).chmod("editor", 0o755);
        a.with("EDITOR", "exec ~/editor")
    };
    editing(r#"sed -i.old '/^[<=>]/d' "$1"; kill $PPID"#)
        .shell("sg resolve n/s.json --tool || true");
    a.ok("status");
    assert!(!holds(&a.at(".local"), "MARK"));
    a.change("n/s.json", "\"d\": 1", "\"d\": 2").ok("sync");
    assert!(editing("true").fails("resolve n/s.json --tool", 3, "conflict").contains("twice"));
    editing(r#"sed -i.old '/"b": 3/d' "$1""#).ok("resolve n/s.json --tool");
    assert_eq!(a.read("n/s.json"), version(2).replace("\"d\": 1", "\"d\": 2"));
}
