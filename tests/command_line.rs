//! The contract of the command line: JSON, exit codes, errors and patches.

use std::os::unix::process::CommandExt;

use serde_json::json;

use crate::support::*;

fn commands_in(help: &str) -> Vec<String> {
    help.split("\n\n")
        .filter(|section| section.starts_with("Commands") || section.starts_with("Everyday"))
        .flat_map(|section| section.lines().skip(1))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .map(String::from)
        .collect()
}

#[test]
fn every_help_has_an_example_and_is_in_the_reference() {
    let world = World::new();
    let (home, mut to_visit) = (world.home("a"), vec![String::new()]);
    let top = home.ok("--help").out;
    let shared: Vec<&str> = top.lines().filter(|line| line.trim().starts_with('-')).collect();
    let is_shared = |line: &str| {
        line.trim().starts_with("-h, --help")
            || shared.iter().any(|known| known.split_whitespace().eq(line.split_whitespace()))
    };
    let mut page = String::from(
        "# Commands\n\nEach command's `--help`. The options of the first section go with every command.\n\
         `SGARD_REWRITE_DOCS=1 cargo test every_help` writes this page.\n",
    );
    while let Some(command) = to_visit.pop() {
        let help = home.ok(&format!("{command} --help")).says("Example:\n  sg ").out;
        to_visit.extend(commands_in(&help).iter().rev().map(|inner| format!("{command} {inner}")));
        let (about, _) = help.split_once("Usage:").unwrap();
        let help = format!(
            "{about}Usage:{}",
            home.ok(&format!("{command} -h")).out.split_once("Usage:").unwrap().1
        );
        let own = help.lines().filter(|line| command.is_empty() || !is_shared(line));
        let own: String = own.map(|line| format!("{}\n", line.trim_end())).collect();
        page += &format!(
            "\n## sg{command}\n\n```text\n{}```\n",
            own.replace("Global options:\n\n", "")
        );
    }
    let daemon = run(world.daemon_command("127.0.0.1:0", "d").env_clear().arg("--help")).out;
    page += &format!("\n## sgardd\n\n```text\n{daemon}```\n");
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");
    if std::env::var_os("SGARD_REWRITE_DOCS").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page, "docs/commands.md is out of date");
}

#[test]
fn packagers_get_manual_pages_and_completions() {
    let world = World::new();
    let home = world.home("a");
    home.ok("manual out");
    run(world.daemon_command("127.0.0.1:0", "d").arg("manual").arg(home.at("out"))).exits(0);
    for (file, words) in [
        ("sg.1", "sync"),
        ("sg-doc-edit.1", "base"),
        ("sg.bash", "--json"),
        ("_sg", "--json"),
        ("sg.fish", "json"),
        ("sgardd.1", "database"),
        ("sgardd.bash", "--database"),
    ] {
        assert!(home.read(&format!("out/{file}")).contains(words), "{file}");
    }
}

#[test]
fn every_command_prints_one_json_value_and_nothing_else() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("d/f", "1\n")]);
    b.write("d/f", "b\n").ok("sync");
    a.write("d/f", "a\n").write("g", "1").fails("sync", 3, "conflict");
    let a = a.write("source/x", "1").with("EDITOR", "echo").with("SGARD_PASSPHRASE", "one");
    let clone = format!("clone {} copy --dry-run", daemon.address);
    let lines = [
        "conflicts",
        "resolve d/f --other",
        "add g",
        "status",
        "diff",
        "checkpoint -m x",
        "log",
        "show",
        "show HEAD:g",
        "list",
        "remove g",
        "revert HEAD",
        "restore",
        "undo --list",
        "undo",
        "add d/f",
        "mirror up d",
        "mirror down d",
        "push",
        "pull",
        "sync",
        &clone,
        "remote show",
        "repo create handbook",
        "admin user create jane",
        "user add handbook jane reader",
        "auth status",
        "propose source/x",
        "proposal list dotfiles",
        "review list dotfiles 1",
        "doc raw dotfiles d/f",
        "share list dotfiles",
        "live create",
        "key list",
        "token create agent",
        "audit",
        "init other",
        "verify",
        "doctor",
        "prune",
        "prune --remote",
        "watch --install",
        "completion zsh",
        "version",
        "info g",
        "lock g",
        "unlock g",
        "target g --clear",
        "tag add x",
        "identity",
        "config set data.x y",
        "config list",
        "exclude x",
        "include x",
        "hook add g -- true",
        "hook list",
        "hook trust",
        "encrypt init",
        "encrypt list-slots",
        "edit g",
        "variant add g --for tag:x",
        "variant list",
        "variant remove g --for tag:x",
        "edit --template g",
        "config set --shared --type json data.y [1]",
        "config set data.z true",
        "hook add --once -- true",
        "status --untracked",
        "mv g h",
        "mv h g",
        "import chezmoi source --dry-run",
    ];
    for line in lines {
        let ran = a.ok(&format!("--json {line}"));
        assert!(
            ran.err.is_empty() && (ran.json().is_object() || ran.json().is_array()),
            "{line}: {ran:?}"
        );
    }
    for command in commands_in(&a.ok("--help").out) {
        assert!(
            lines.iter().any(|line| line.split(' ').next() == Some(&command)),
            "{command} is not tried"
        );
    }
    assert_eq!(
        a.json("status"),
        json!([{"path": "~/d/f", "state": "ok"}, {"path": "~/g", "state": "ok"}])
    );
    assert_eq!(a.json("log -n 1")[0]["id"], a.json("show HEAD")["id"]);
}

#[test]
fn bad_input_gets_its_code_and_changes_nothing() {
    let world = World::new();
    let a = world.home("a");
    a.fails("status", 1, "not_found");
    a.fails("pull -r 127.0.0.1:1", 5, "unreachable");
    a.fails("add nope", 1, "not_found");
    assert_eq!(a.path.read_dir().unwrap().count(), 0);
    a.write("f", "1").ok("add f");
    let before = tree(&a.at(".sgard"));
    for (line, exit, code) in [
        ("", 2, "usage"),
        ("frobnicate", 2, "usage"),
        ("add", 2, "usage"),
        ("resolve f --keep --other", 2, "usage"),
        ("prune --history-before 01/02/2026", 2, "usage"),
        ("push -r ftp://x", 2, "usage"),
        ("push", 1, "no_remote"),
        ("init", 1, "already_exists"),
        ("restore g", 1, "not_tracked"),
        ("diff g", 1, "not_tracked"),
        ("log g", 1, "not_tracked"),
        ("prune --purge g", 1, "not_tracked"),
        ("show HEAD~5", 1, "not_found"),
        ("show HEAD:g", 1, "not_found"),
        ("undo 7", 1, "not_found"),
        ("resolve f --keep", 1, "not_found"),
        ("--repo nowhere add f", 1, "not_found"),
    ] {
        a.fails(line, exit, code);
    }
    assert!(before == tree(&a.at(".sgard")));
    a.write("f", "2").fails("restore", 3, "unconfirmed");
    assert_eq!(
        ["status", "diff", "status --exit-code", "diff --exit-code"].map(|line| a.sg(line).code),
        [0, 0, 1, 1]
    );
    a.write(".sgard/manifest.yaml", "version: 7\nfiles: 3").fails("status", 1, "unsupported");
    assert!(
        a.write(".sgard/manifest.yaml", "version: 1\nfiles: 3")
            .fails("checkpoint", 1, "damaged")
            .contains("line 2")
    );
}

#[test]
fn git_applies_what_diff_prints() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[
        ("d/plain", "1\n2\n"),
        ("d/crlf", "a\r\nb\rc\r\n"),
        ("d/gone", "1"),
        ("d/tool", "1\n"),
        ("d/empty", ""),
    ]);
    a.write("d/two words\t\"", "1\n")
        .write("d/binary", "\0")
        .shell("ln -s plain d/link; ln -s plain d/becomes-file; sg add --mirror d; sg sync")
        .exits(0);
    b.ok("sync");
    a.write("d/plain", b"1\n\xe9")
        .write("d/crlf", "a\r\nb\rC\r\n")
        .erase("d/gone")
        .erase("d/empty")
        .chmod("d/tool", 0o755)
        .write("d/new", "");
    a.write("d/two words\t\"", "2\n")
        .erase("d/becomes-file")
        .write("d/becomes-file", "1\n")
        .write("d/binary", "\0\0");
    a.shell("ln -sf tool d/link").exits(0);
    let patch = a
        .ok("diff")
        .says("Binary files a/d/binary and b/d/binary differ")
        .says("new mode 100755")
        .bytes;
    b.write("patch", &patch).shell("umask 022; git apply patch").exits(0);
    b.write("d/binary", "\0\0");
    let contents = |home: &Home| {
        tree(&home.at("d"))
            .into_iter()
            .map(|(name, (mode, bytes))| (name, mode & 0o100, bytes))
            .collect::<Vec<_>>()
    };
    assert_eq!(contents(&a), contents(&b));
    a.ok("mirror up d");
    assert!(
        a.ok("diff HEAD~1 HEAD").bytes == patch
            && a.ok("diff HEAD^..HEAD d").bytes == patch
            && a.ok("diff HEAD^").bytes == patch
    );
}

#[test]
fn names_and_messages_cannot_drive_the_terminal() {
    let world = World::new();
    let a = world.home("a");
    let ran = a.write("d/\x1b[2J\n", "1").shell("sg add d; sg checkpoint -m \"$(printf '\\033]0;x')\"; sg log; sg list; sg status -a; sg show").exits(0);
    assert!(
        !ran.out.contains('\x1b')
            && !ran.err.contains('\x1b')
            && ran.out.contains(r"~/d/\u{1b}[2J\n")
    );
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let world = World::new();
    let a = world.home("a");
    let ran = a
        .write("f", noise(1, 3 << 20))
        .shell("sg add -q f; (sg show HEAD:f; echo $? >&2) | head -c1 >/dev/null");
    assert_eq!(ran.err, "0\n");
}

#[test]
fn our_own_files_read_the_same_however_they_were_saved() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "1")]);
    let wide = |text: &str| {
        format!("\u{feff}# mine\n\n{text}")
            .replace('\n', "\r\n")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>()
    };
    std::fs::write(
        world.at("authorized_keys"),
        wide(&std::fs::read_to_string(world.at("key.pub")).unwrap()),
    )
    .unwrap();
    a.write(".sgard/remote", wide(&daemon.address))
        .write(".sgard/manifest.yaml", wide(&a.read(".sgard/manifest.yaml").replace('"', "")));
    a.ok("sync").says("up to date");
    assert!(
        a.write(".sgard/remote", "one\n\ntwo\n").fails("sync", 1, "invalid").contains("line 3")
    );
}

#[test]
fn doctor_names_each_finding_with_its_mend() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "1")]);
    let programs = std::path::Path::new(SG).parent().unwrap();
    assert!(
        a.with("PATH", text(programs))
            .json("doctor")
            .as_array()
            .unwrap()
            .iter()
            .all(|finding| finding["status"] == "ok")
    );
    drop(daemon);
    a.write("bin/sg", "").chmod(".sgard", 0o755);
    std::fs::File::create(a.write("f", "2").at("f")).unwrap().set_len(300 << 20).unwrap();
    a.ok("restore -f");
    let ran = a.with("PATH", text(&a.at("bin"))).sg("doctor").exits(1);
    ran.says("chmod 700")
        .says("--undo-before")
        .says("cannot reach the daemon")
        .says("which is not this program");
}

/// Root can read anything, so as root this runs a copy of the program as nobody.
#[test]
fn one_unreadable_or_unwritable_path_does_not_stop_the_others() {
    let world = World::new();
    let (a, is_root) = (world.home("a"), rustix::process::geteuid().is_root());
    tool("cp", [SG, text(&world.at("sg"))]);
    a.write("d/open", "1").write("d/shut", "1").write("d/dir/f", "1").chmod("..", 0o755);
    let shell = |script: &str| {
        let mut command = a.program("sh");
        if is_root {
            tool("chown", ["-R", "65534:65534", text(&a.path)]);
            command.uid(65534).gid(65534);
        }
        run(command.args(["-c", script]))
    };
    shell("chmod 0 d/shut; ../sg add d")
        .exits(1)
        .says("~/d/shut: cannot read")
        .says("added\t~/d/open");
    shell("rm d/open d/dir/f; chmod 500 d/dir; ../sg restore ~/d/open ~/d/dir/f")
        .exits(1)
        .says("~/d/dir/f: cannot write")
        .says("written\t~/d/open");
    shell("chmod 700 d/dir; chmod -R a-w .sgard; ../sg restore")
        .exits(0)
        .says("written\t~/d/dir/f");
    shell("echo 2 >d/open; ../sg checkpoint; code=$?; chmod -R u+w .sgard; exit $code")
        .exits(1)
        .says("Permission denied");
}

#[test]
fn a_full_disk_leaves_the_repository_as_it_was() {
    let world = World::new();
    let a = world.home("a");
    a.write("f", "1").write("big", noise(1, 2 << 20)).ok("add f");
    let before = tree(&a.at(".sgard"));
    a.shell("trap '' XFSZ; ulimit -f 1024; sg add big").exits(1).says("make room");
    assert!(before == tree(&a.at(".sgard")));
    a.shell("sg verify; sg add big").exits(0);
}
