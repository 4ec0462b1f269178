//! A git repository as the remote.

use super::*;

#[test]
fn the_first_push_says_who_can_read_and_names_private_files() {
    let world = World::new();
    let (address, home) = (bare(&world), world.home("a").with(PASSPHRASE, "one"));
    home.write("open", "1").write("own", "2").write("sealed", "3");
    home.does("chmod 600 own sealed; sg encrypt init; sg add open own; sg add --encrypt sealed");
    let notes = home.json(&format!("sync --remote {address}"))["notes"].clone();
    assert!(string(&notes[0]["message"]).contains("whoever can read"));
    assert_eq!(each(&notes, "path"), [&address, "~/own"]);
    assert_eq!(home.write("own", "4").json("sync")["notes"], serde_json::json!([]));
}

#[test]
fn only_the_named_branch_is_written_and_its_own_files_stay() {
    let world = World::new();
    let address = bare(&world);
    world.home("web").does(
        "git init -q -b main; echo about >README; git add README
         git -c user.name=W -c user.email=w@example.org commit -q -m first
         git tag v1; git push -q ../dots.git main main:dots v1",
    );
    let others = || git(&address, "rev-parse main v1");
    let before = others();
    let (a, b) = pair(&world, &format!("{address}#dots"));
    a.write("f", "2").ok("sync -m why");
    assert_eq!(b.does("sg -q sync; ls; cat f").out, "f\n2");
    assert_eq!(others(), before);
    assert_eq!(git(&address, "branch --format=%(refname:short)"), "dots\nmain");
    assert_eq!(git(&address, "log --format=%s dots"), "why\nadd ~/f\nfirst");
    assert_eq!(git(&address, "ls-tree --name-only dots"), ".sgard\nREADME\nf");
    git(&address, "fsck --strict");
    world.home("c").ok(&format!("clone {address}")).says("has no history of");
}

#[test]
fn a_hosts_refusals_get_our_codes_and_their_hints_work() {
    let world = World::new();
    let address = bare(&world);
    let (a, b) = pair(&world, &address);
    let a = a.with(PASSPHRASE, "one");
    // It refuses as GitHub does, by what the new commits have.
    program(
        &world.home("dots.git"),
        "hooks/pre-receive",
        r#"read -r _ new _
        refuse() { git log -p --text "$new" --not --all | grep -q "$1" && echo "$2" >&2 && exit 1; }
        refuse large-content 'error: GH001: Large files detected.'
        refuse acme-token 'error: GH013: Repository rule violations found - GITHUB PUSH PROTECTION'
        refuse anything 'error: GH006: Protected branch update failed'
        exit 0"#,
    );
    a.write("big", "large-content").ok("add big");
    assert!(
        a.fails("sync", 1, "too_large").contains("`sg remove PATH` and `sg prune --purge PATH`")
    );
    a.does("sg remove big; sg prune --purge big; sg sync");

    a.write("conf", "acme-token").ok("add conf");
    assert!(a.fails("sync", 3, "secret").contains("`sg add --encrypt PATH`"));
    a.does("sg encrypt init; sg add --encrypt conf; sg sync");
    assert_eq!(b.with(PASSPHRASE, "one").does("sg -q sync; cat conf").out, "acme-token");

    a.write("f", "anything").fails("sync", 4, "forbidden");
    assert_eq!(a.state("f"), "ok");
}

#[test]
fn what_ssh_says_gets_our_codes_and_the_edit_is_recorded_all_the_same() {
    let world = World::new();
    let home = world.home("a");
    home.write("f", "0").ok("add f");
    for (said, exit, code) in [
        ("git@host: Permission denied (publickey).", 4, "unauthenticated"),
        ("ERROR: Repository not found.", 1, "not_found"),
        ("ssh: Could not resolve hostname host", 5, "unreachable"),
    ] {
        let ssh = program(&home, "ssh", &format!("echo '{said}' >&2; exit 255"));
        let home = home.write("f", said).with("GIT_SSH", &ssh);
        assert!(home.fails("sync --remote git@host:me/dots.git", exit, code).contains(said));
        assert_eq!(home.state("f"), "ok");
    }
    let without_git = home.with("PATH", "/nowhere");
    assert!(
        without_git.fails("sync --remote git@host:me/dots.git", 1, "io").contains("install git")
    );
}

#[test]
fn an_address_is_never_an_option_or_a_command_and_its_password_is_never_shown() {
    let world = World::new();
    let home = world.home("a");
    let home = home.with("GIT_SSH", &program(&home, "ssh", "touch \"$HOME/ran\""));
    home.ok("init");
    for address in [
        "-oProxyCommand=x@host:r.git",
        "ssh://-oProxyCommand=x/r",
        "me@host:--upload-pack=x",
        "ext::./ssh@x:r.git",
        "ext::ssh.git",
        "me@host:r#--force",
        "me@host:r#a:main",
    ] {
        home.fails(&format!("sync --remote={address}"), 2, "usage");
        home.fails(&format!("remote set -- {address}"), 2, "usage");
    }
    assert!(!home.at("ran").exists());
    let script =
        "sg remote set git+http://me:hunter2@127.0.0.1:1/r; sg remote show; sg doctor || sg sync";
    let ran = home.shell(script).exits(5);
    assert!(!(ran.out + &ran.err).contains("hunter2"));
}

#[test]
fn an_address_that_ends_in_git_and_finds_no_daemon_offers_git() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let home = world.home("a");
    let said = home.fails("clone https://127.0.0.1:1/me/dots.git", 5, "unreachable");
    assert!(said.contains("git+https://127.0.0.1:1/me/dots.git"), "{said}");
    let said = home.fails("clone https://127.0.0.1:1/a/b/c.git", 2, "usage");
    assert!(said.contains("git+https://127.0.0.1:1/a/b/c.git"), "{said}");
    let said = home.fails(&format!("clone {}/me/dots.git", daemon.address), 1, "not_found");
    assert!(said.contains("git+https://"), "{said}");
}

#[test]
fn a_bare_repository_on_a_drive_that_is_out_is_not_replaced_by_a_folder() {
    let world = World::new();
    std::fs::rename(bare(&world), world.at("dots")).unwrap();
    let (a, _) = pair(&world, text(&world.at("dots")));
    std::fs::rename(world.at("dots"), world.at("away")).unwrap();
    a.write("f", "2").fails("sync", 5, "unreachable");
    assert!(!world.at("dots").exists());
}
