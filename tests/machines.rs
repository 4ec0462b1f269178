//! Machines that differ: targeting, exclusions, templates and hooks.

use serde_json::json;

use crate::{secrets::assert_nothing_leaks, support::*};

#[test]
fn files_go_to_the_machines_that_they_are_for() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("all", "1")]);
    a.write("private/work", "1").chmod("private", 0o700).write("home", "1").write("named", "1");
    a.shell("sg add --only tag:WORK,os:plan9 private; sg add --never tag:work home; sg add named; sg target named --only desk; sg sync").exits(0);
    b.shell("sg identity --name desk; sg sync").exits(0);
    let c = world.home("c");
    c.ok(&format!("clone {} --tag work", daemon.address));
    let has = |home: &Home| ["private", "home", "named"].map(|name| home.at(name).exists());
    assert_eq!([has(&b), has(&c)], [[false, true, true], [true, false, false]]);
    assert_eq!(
        (c.mode("private"), c.json("tag list"), b.json("identity")["name"].clone()),
        (0o700, json!(["work"]), json!("desk"))
    );
    assert_eq!(
        c.write("home", "mine").json("mirror up ~")["recorded"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["path"] == "~/home")
            .count(),
        0
    );
    b.shell("sg tag add work; sg target named --clear; sg pull").exits(0);
    assert_eq!(
        (has(&b), b.state("home"), b.json("info named")[0]["only"].clone()),
        ([true; 3], "skipped".into(), json!([]))
    );
    a.fails("target home --only os:macos", 2, "usage");
    a.fails("target home", 2, "usage");
    assert!(
        b.write(".local/state/sgard/tags", "work\ntwo words\n")
            .fails("status", 1, "invalid")
            .contains("line 2")
    );
}

#[test]
fn a_locked_file_is_never_checkpointed_and_a_folder_can_be_tracked_alone() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "1")]);
    a.write("d/inner", "1").shell("sg lock f; sg add --dir d; sg sync").exits(0);
    b.ok("sync");
    assert!(b.at("d").is_dir() && !b.at("d/inner").exists());
    assert_eq!(b.write("f", "drift").state("f"), "drifted");
    b.ok("sync");
    assert_eq!(b.read("f"), "1");
    b.write("f", "2").shell("sg add f; sg unlock f; echo 3 >f; sg sync").exits(0);
    a.ok("sync");
    assert_eq!(a.read("f"), "3\n");
}

#[test]
fn exclusions_travel_and_protect_from_mirror_down() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("d/rc", "1"), ("d/old.log", "1"), ("d/cache/x", "1")]);
    a.shell("sg add --mirror d; sg exclude '*.log' ~/d/cache node_modules; sg include d/keep.log; echo '*.tmp' >d/.sgardignore; sg sync").exits(0);
    b.ok("sync");
    let spared = ["d/old.log", "d/new.log", "d/cache/x", "d/sub/node_modules/m", "d/sub/a.tmp"];
    spared
        .iter()
        .chain(&["d/keep.log"])
        .for_each(|name| assert_eq!(b.write(name, "1").read(name), "1"));
    assert_eq!(
        b.json("checkpoint")["recorded"],
        json!([{"path": "~/d/keep.log", "action": "added"}])
    );
    b.write("d/stray", "1").ok("mirror down -f d");
    assert!(
        spared.iter().all(|name| b.at(name).exists() && b.state(name) == "untracked")
            && !b.at("d/stray").exists()
    );
    b.fails("include d/cache/x", 1, "invalid");
    b.fails("exclude [z-a]", 1, "invalid");
    b.ok("include d/cache");
    assert_eq!(b.state("d/cache/x"), "new");
}

const TEMPLATE: &str = "[user]\nemail = {{ data.email }}\n{% if 'work' in tags -%}\nproxy = on\n{% endif -%}\n[core]\npager = less\n";

#[test]
fn a_template_renders_on_each_machine_and_takes_back_edits_of_its_literal_lines() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("other", "1")]);
    assert!(
        a.write("rc", TEMPLATE).fails("add --template rc", 1, "invalid").contains("line 2")
            && a.read("rc") == TEMPLATE
    );
    a.shell("sg config set data.email a@x; sg add --template rc; sg sync").exits(0);
    assert_eq!(a.read("rc"), "[user]\nemail = a@x\n[core]\npager = less\n");
    b.sg("sync").exits(1).says("sg config set data.email VALUE");
    b.shell("sg config set data.email b@x; sg tag add work; sg sync").exits(0);

    b.write("rc", b.read("rc").replace("less", "most"));
    assert_eq!(b.state("rc"), "modified");
    b.ok("sync");
    a.write("rc", format!("# mine\n{}", a.read("rc"))).ok("pull");
    assert_eq!(a.read("rc"), "# mine\n[user]\nemail = a@x\n[core]\npager = most\n");
    a.ok("sync");
    assert_eq!(a.ok("show HEAD:rc").out, format!("# mine\n{}", TEMPLATE.replace("less", "most")));

    b.write("rc", b.read("rc").replace("b@x", "c@x")).ok("sync").says("sg edit ~/rc");
    assert!(b.state("rc") == "drifted" && b.read("rc").contains("c@x"));
    b.shell("sg restore -f; sg config set data.email d@x").exits(0);
    assert_eq!(b.state("rc"), "outdated");
    b.with("EDITOR", "sed -i s/proxy/tunnel/").ok("edit rc");
    assert_eq!(b.read("rc"), "# mine\n[user]\nemail = d@x\ntunnel = on\n[core]\npager = most\n");
    let endless =
        "sed -i '1i{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}'";
    let refusal = b.with("EDITOR", endless).fails("edit rc", 1, "invalid");
    assert!(
        refusal.contains("does not end")
            && refusal.contains("your version is kept")
            && b.state("rc") == "ok"
    );
}

#[test]
fn a_templates_secret_is_fetched_only_after_trust_and_never_stored() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("other", "1")]);
    for home in [&a, &b] {
        home.write("vault/a; touch pwned", "MARK\n")
            .shell("sg config set secret.command 'touch asked; cd vault; cat'")
            .exits(0);
    }
    a.write("rc", "login me\npassword {{ secret('a; touch pwned') }}\n")
        .shell("sg add --template rc; sg sync")
        .exits(0);
    b.fails("sync", 3, "untrusted");
    b.sg("hook trust").exits(3).says("password {{ secret(");
    assert!(!b.at("asked").exists() && !b.at("rc").exists());
    b.shell("sg hook trust --all; sg sync; rm asked; sg status --exit-code").exits(0);
    assert!(
        b.read("rc") == "login me\npassword MARK\n"
            && !b.at("asked").exists()
            && !b.at("vault/pwned").exists()
    );
    b.write("rc", "login you\npassword MARK\n").ok("sync");
    a.fails("pull", 3, "untrusted");
    b.write("rc", "login you\ncopy MARK\npassword MARK\n").ok("sync").says("drifted");
    assert_eq!(b.state("rc"), "drifted");
    b.shell("sg restore -f; sg undo").exits(0);
    assert!(b.read("rc").contains("copy MARK"));
    b.fails("add rc", 3, "unconfirmed");
    b.write("vault/a; touch pwned", "MARK 2\n").shell("sg restore -f").exits(0);
    b.write("vault/a; touch pwned", "MARK 4\n").ok("restore");
    assert_eq!(b.read("rc"), "login you\npassword MARK 4\n");
    b.with("EDITOR", "sed -i /password/d")
        .shell("sg edit rc; sg restore --rev HEAD^ rc; sg sync")
        .exits(0)
        .says("drifted");
    assert_nothing_leaks(&world, &["login me\npassword MARK\n", "login you\npassword MARK\n"]);
}

#[test]
fn a_hook_runs_once_after_its_files_change_and_only_as_it_was_trusted() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("d/1.conf", "1"), ("d/2.conf", "1"), ("other", "1")]);
    let change = |mark: &str| drop(a.write("d/1.conf", mark).write("d/2.conf", mark).ok("sync"));
    a.shell(r#"sg hook add '*.conf' -- sh -c 'echo $SGARD_CHANGED >>ran; echo noise; "$0" -q checkpoint' "$0""#).exits(0);
    change("2");
    b.ok("sync").says("not trusted");
    b.ok("hook trust --all").says("SGARD_CHANGED");
    assert!(!b.at("ran").exists());
    change("3");
    b.ok("pull --dry-run").says("would run");
    assert_eq!(b.json("sync")["hooks"].as_array().unwrap().len(), 1);
    a.write("other", "2").ok("sync");
    b.ok("sync");
    assert_eq!(b.read("ran"), format!("{} {}\n", text(&b.at("d/1.conf")), text(&b.at("d/2.conf"))));

    a.write(".sgard/manifest.yaml", a.read(".sgard/manifest.yaml").replace("echo noise", "exit 7"));
    change("4");
    b.ok("sync").says("not trusted");
    let id = b.json("hook list")[0]["id"].as_str().unwrap().to_owned();
    b.ok(&format!("hook trust {id}"));
    change("5");
    assert!(b.fails("sync", 1, "io").contains("exit status: 7") && b.read("d/1.conf") == "5");
    b.ok(&format!("hook remove {id}"));
}

#[test]
fn a_hook_names_each_machines_own_home() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "1")]);
    a.shell("sg hook add ~/f -- cp ~/f '~/copy'; sg sync").exits(0);
    b.shell("sg sync; sg hook trust --all").exits(0);
    a.write("f", "2").ok("sync");
    a.write("f", "not synced");
    b.ok("sync");
    assert_eq!((b.read("copy"), a.at("copy").exists()), ("2".into(), false));
}

#[test]
fn a_plain_edit_is_not_merged_into_a_new_template_and_a_skipped_hook_is_always_named() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("t", "1\n2\n3\n"), ("f", "1")]);
    a.write("t", "{{ os }}\n2\n3\n")
        .write("f", "2")
        .shell("sg add --template t; sg hook add ~/f -- true; sg sync")
        .exits(0);
    b.write("t", "1\n2\n{{ 1+1 }}\n")
        .sg("sync")
        .exits(3)
        .says("made it a template")
        .says("did not run");
    assert_eq!(b.read("t"), "1\n2\n{{ 1+1 }}\n");
}
