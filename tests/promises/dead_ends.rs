//! States that must have a way out, and inputs that must not exhaust the machine.

use std::fs;

use super::*;

/// Two machines with the template `t`, whose first line is computed.
fn with_template(world: &World) -> (Home, Home, Daemon) {
    let (a, b, daemon) = world.pair(&[("plain", "1")]);
    a.write("t", "{{ 0 + 1 }}\n2\n3\n4\n5\n").does("sg add --template t; sg sync");
    b.ok("sync");
    (a, b, daemon)
}

/// The commands that a command's output suggests, each without its `sg`.
fn hinted(ran: &Ran) -> Vec<String> {
    let printed = format!("{}{}", ran.out, ran.err);
    let quoted = printed.split('`').skip(1).step_by(2);
    quoted.filter_map(|words| words.strip_prefix("sg ")).map(Into::into).collect()
}

/// Runs the suggested command that starts so, through a shell as its user would.
#[track_caller]
fn follow(home: &Home, ran: &Ran, start: &str) {
    let hint = hinted(ran).into_iter().find(|hint| hint.starts_with(start));
    home.does(&format!("sg {}", hint.unwrap_or_else(|| panic!("no `sg {start}` in {ran:?}"))));
}

#[track_caller]
fn assert_settled(a: &Home, b: &Home) {
    for home in [b, a, b] {
        home.ok("sync");
    }
    for home in [a, b] {
        home.ok("status --exit-code");
        assert_eq!(home.open_conflicts(), 0);
    }
}

/// A machine whose only copy of the text `precious` is an undo copy.
fn with_undo_copy(world: &World) -> Home {
    let a = world.home("a");
    a.does("echo 1 >f; sg add f; echo precious >f; sg restore --force");
    a
}

/// Runs `sg` in 800 MB of address space.
#[cfg(target_os = "linux")]
fn in_little_memory(home: &Home, words: &str) -> Ran {
    // Each thread reserves address space, so their number must not follow the machine's cores.
    home.with("RAYON_NUM_THREADS", "2")
        .with("TOKIO_WORKER_THREADS", "2")
        .shell(&format!("ulimit -c 0; ulimit -v 800000; sg {words}"))
}

#[test]
fn a_template_that_drifted_here_and_was_deleted_elsewhere_is_no_dead_end() {
    let world = World::new();
    let (a, b, _daemon) = with_template(&world);
    assert_eq!(b.write("t", "b\n2\n3\n4\n5\n").state("t"), "drifted");
    a.does("sg remove --delete t; sg sync");
    let ran = b.tries("sync").says("~/t");
    assert_eq!(b.read("t"), "b\n2\n3\n4\n5\n");
    follow(&b, &ran, "add");
    assert_settled(&a, &b);
    assert_eq!([a.read("t"), b.read("t")], ["b\n2\n3\n4\n5\n"; 2]);
}

#[test]
fn a_template_edited_on_two_machines_settles_after_its_history_is_dropped() {
    let world = World::new();
    let (a, b, _daemon) = with_template(&world);
    a.write("t", "1\n2\na\n4\n5\n").ok("sync");
    b.write("t", "1\n2\n3\n4\nb\n").does("sg pull --no-restore; sg prune --history-before now");
    let ran = b.tries("sync").says("~/t");
    b.assert_keeps("t", "b");
    // The user puts the edit into the source, which has the other machine's already.
    b.write("editor", "#!/bin/sh\nsed -i.bak s/5/b/ \"$1\"; rm \"$1.bak\"\n")
        .chmod("editor", 0o755);
    assert!(hinted(&ran).contains(&"edit ~/t".into()));
    let edited = b.with("EDITOR", text(&b.at("editor"))).tries("edit ~/t");
    assert!(!hinted(&edited).contains(&"edit ~/t".into()));
    follow(&b, &edited, "restore");
    assert_settled(&a, &b);
    assert_eq!([a.read("t"), b.read("t")], ["1\n2\na\n4\nb\n"; 2]);
    assert_eq!(a.entry("t")["template"], true);
}

#[test]
fn a_drifted_template_that_changed_elsewhere_settles_after_its_history_is_dropped() {
    let world = World::new();
    let (a, b, _daemon) = with_template(&world);
    a.write("t", "1\n2\na\n4\n5\n").ok("sync");
    b.write("t", "b\n2\n3\n4\n5\n").tries("sync");
    b.ok("prune --history-before now");
    let ran = b.tries("sync").says("~/t");
    assert_eq!(b.read("t"), "b\n2\n3\n4\n5\n");
    follow(&b, &ran, "restore");
    assert_settled(&a, &b);
    assert_eq!([a.read("t"), b.read("t")], ["1\n2\na\n4\n5\n"; 2]);
    assert_eq!(a.entry("t")["template"], true);
}

#[test]
fn a_machine_that_has_a_blob_whole_mends_the_daemons() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("f", "old\n")]);
    a.write("f", "whole\n").ok("sync");
    let blob = daemon.folder.join(blob_place(&a.hash("f")));
    fs::remove_file(&blob).unwrap();
    fs::write(&blob, "wh0le\n").unwrap();
    let failed = b.sg("pull").exits(1);
    assert_eq!(b.read("f"), "old\n");
    a.ok("verify --repair");
    assert_eq!(fs::read_to_string(&blob).unwrap(), "whole\n");
    let c = world.home("c");
    c.ok(&format!("clone {}", daemon.address));
    follow(&b, &failed, "verify");
    b.ok("pull");
    assert_eq!([b.read("f"), c.read("f")], ["whole\n"; 2]);
}

#[test]
fn the_hint_for_a_garbled_id_works_and_keeps_the_undo_copies() {
    let world = World::new();
    let a = with_undo_copy(&world);
    follow(&a, &a.write(".sgard/id", "garbled").sg("status").exits(1), "verify");
    assert_eq!(a.state("f"), "ok");
    a.ok("undo");
    assert_eq!(a.read("f"), "precious\n");
}

#[test]
fn the_hint_for_a_garbled_undo_journal_leads_to_copies_that_prune_leaves() {
    let world = World::new();
    let a = with_undo_copy(&world);
    let journal = tree(&a.path).into_keys().find(|name| name.ends_with("journal.json")).unwrap();
    let record = a.path.join(journal.parent().unwrap());
    let ran = a.write(text(&journal), "garbled").sg("undo").exits(1);
    assert!(ran.err.split_once("hint:").unwrap().1.contains(text(&record)), "{ran:?}");
    follow(&a, &ran, "undo --list");
    a.does("sg prune; echo later >f; sg restore --force; sg undo; sg prune");
    assert_eq!(a.read("f"), "later\n");
    assert!(holds(&record, "precious"));
}

#[test]
fn both_hints_for_a_full_folder_in_the_way_work_and_keep_its_files() {
    for keeps_the_folder in [true, false] {
        let world = World::new();
        let a = world.home("a");
        a.does("echo 1 >f; sg add f; rm f; mkdir f; echo precious >f/inner");
        let asked = a.sg("restore").says("in the way");
        assert!(!hinted(&asked).iter().any(|hint| hint.contains("--force")), "{asked:?}");
        let ran = a.sg("restore --force").exits(1).says("move it away");
        if keeps_the_folder {
            follow(&a, &ran, "add");
            assert_eq!([a.read("f/inner"), a.ok("show HEAD:f/inner").out], ["precious\n"; 2]);
        } else {
            a.does("mv f away");
            follow(&a, &ran, "restore");
            assert_eq!([a.read("f"), a.read("away/inner")], ["1\n", "precious\n"]);
        }
        a.ok("status --exit-code");
    }
}

#[test]
fn a_purge_drops_an_open_conflict_only_by_force() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "old\n")]);
    a.write("f", "loses\n").ok("sync");
    b.write("f", "stands\n").sg("sync").exits(3);
    let refusal = b.fails("prune --purge f", 3, "unconfirmed");
    assert!(refusal.contains("conflict on ~/f") && refusal.contains("--force"), "{refusal}");
    b.assert_keeps("f", "loses");
    b.ok("prune --purge f --force").says("~/f: its open conflict is dropped");
    assert_eq!((b.read("f"), b.open_conflicts()), ("stands\n".into(), 0));
    assert!(!holds(&b.at(".sgard/blobs"), "loses"));
}

#[test]
fn a_purge_names_the_other_file_whose_old_version_goes_with_it() {
    let world = World::new();
    let a = world.home("a");
    a.does("echo same | tee f >twin; sg add f twin; echo f >f; echo twin >twin; sg checkpoint");
    a.ok("prune --purge f --dry-run").says("~/twin: an old version");
    assert_eq!(a.ok("show HEAD^:twin").out, "same\n");
    a.ok("prune --purge f").says("~/twin: an old version");
    assert_eq!([a.read("twin"), a.ok("show HEAD:twin").out], ["twin\n"; 2]);
    a.ok("verify");
}

#[test]
#[cfg(target_os = "linux")]
fn yaml_whose_aliases_expand_to_gigabytes_merges_in_little_memory() {
    let world = World::new();
    let (items, aliases) = (["1"; 10_000].join(","), ["*l"; 10_000].join(","));
    let yaml = |first: &str, last: &str| {
        format!("first: {first}\nlist: &l [{items}]\naliases: [{aliases}]\nlast: {last}\n")
    };
    let (a, b, _daemon) = world.pair(&[("f.yaml", &yaml("0", "0"))]);
    a.write("f.yaml", yaml("a", "0")).ok("sync");
    let ran = in_little_memory(b.write("f.yaml", yaml("0", "b")), "sync");
    assert!([0, 3].contains(&ran.code), "{ran:?}");
    a.tries("sync");
    for home in [&a, &b] {
        home.assert_keeps("f.yaml", "first: a");
        home.assert_keeps("f.yaml", "last: b");
    }
}

#[cfg(target_os = "linux")]
#[track_caller]
fn assert_template_is_refused(source: &str, why: &str) {
    let world = World::new();
    let a = world.home("a");
    a.write("plain", "1").ok("add plain");
    in_little_memory(a.write("t", source), "add --template t").exits(1).says("~/t").says(why);
    assert!(a.read("t") == source && a.state("t") == "untracked");
}

#[test]
#[cfg(target_os = "linux")]
fn a_template_that_builds_gigabytes_is_refused() {
    assert_template_is_refused(r#"{{ (["x" * 100000] * 90000) | join | length }}"#, "too large");
}

#[test]
#[cfg(target_os = "linux")]
fn a_template_with_an_endless_sum_is_refused() {
    assert_template_is_refused(&format!("{{{{ 1{} }}}}", " + 1".repeat(200_000)), "too");
}
