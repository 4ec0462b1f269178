//! Files go from one machine to another.

use std::{fs, path::Path};

use crate::support::*;

#[test]
fn real_files_arrive_whole_over_tls_through_an_agent() {
    let world = World::new();
    let (daemon, (_agent, a)) =
        (world.daemon("daemon", &[]), world.agent(&world.home("a"), &[world.at("key")]));
    let b =
        world.home("b").with("SGARD_SSH_KEY", "").with("SSH_AUTH_SOCK", text(&world.at("agent")));
    let listing = |kind, most: usize| {
        let found = run(a.program("find").args([
            "/usr/share",
            "-type",
            kind,
            "-size",
            "-200",
            "-perm",
            "-004",
        ]))
        .out;
        let paths: Vec<String> = found.lines().map(String::from).collect();
        paths.iter().step_by((paths.len() / most).max(1)).take(most).cloned().collect::<Vec<_>>()
    };
    for source in [listing("f", 500), listing("l", 50)].concat() {
        let (source, copy) = (Path::new(&source), a.at(&source[5..]));
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        match source.read_link() {
            Ok(target) => std::os::unix::fs::symlink(target, copy).unwrap(),
            Err(_) => drop(fs::copy(source, copy).unwrap()),
        }
    }
    // Some packages come with example keys.
    a.ok("add --allow-secret share");
    a.ok(&format!("push -r https://{}", daemon.address)).says("pinned its certificate");
    b.ok(&format!("clone https://{}", daemon.address));
    let sent = tree(&a.at("share"));
    assert!(
        sent.len() > 300 && sent.values().any(|(mode, _)| *mode == 0),
        "/usr/share has too few files or no link"
    );
    assert!(sent == tree(&b.at("share")));
    b.ok("status --exit-code");
    assert_eq!(b.json("verify")["signers"].as_array().unwrap().len(), 1);
    assert_eq!(daemon.events("pushed")[0]["user"], "owner");
}

#[test]
fn modes_hold_from_creation_whatever_the_umask() {
    let world = World::new();
    let (a, daemon) = (world.home("a"), world.daemon("daemon", &[]));
    a.write(".ssh/config", "1")
        .chmod(".ssh/config", 0o600)
        .chmod(".ssh", 0o700)
        .write("open/f", "1")
        .chmod("open/f", 0o664)
        .chmod("open", 0o755);
    a.ok("add .ssh/config open");
    a.ok(&format!("push -r {}", daemon.address));
    for umask in ["000", "077"] {
        let b = world.home(umask);
        b.shell(&format!("umask {umask}; sg clone {}", daemon.address)).exits(0);
        assert_eq!(
            [".ssh", ".ssh/config", "open", "open/f", ".sgard"].map(|name| b.mode(name)),
            [0o700, 0o600, 0o755, 0o664, 0o700]
        );
        assert!(
            tree(&b.at(".sgard"))
                .values()
                .chain(tree(&b.at(".local")).values())
                .all(|(mode, _)| *mode == 0o600)
        );
    }
}

#[test]
fn a_conflict_is_met_shown_and_resolved() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("rc", "1\n"), ("other", "1\n")]);
    a.write("rc", "a\n").write("other", "2\n").ok("sync");
    b.write("rc", "b\n").ok("checkpoint");
    b.fails("push", 3, "pull_first");
    b.sg("sync").exits(3).says("sg resolve ~/rc");
    a.fails("pull", 3, "conflict");
    assert_eq!([a.read("rc"), b.read("other")], ["b\n", "2\n"]);
    a.ok("conflicts rc").says("-b\n+a\n");
    a.ok("resolve rc --other");
    a.ok("sync");
    b.ok("sync");
    assert_eq!((b.read("rc"), b.ok("conflicts --json").out), ("a\n".into(), "[]\n".into()));
    b.ok("undo");
    assert_eq!(b.read("rc"), "b\n");
}

#[test]
fn a_folder_checkout_is_found_from_within_and_picks_up_new_files() {
    let world = World::new();
    let (a, b, daemon) = (world.home("a"), world.home("b"), world.daemon("daemon", &[]));
    a.write("book/hr/leave.md", "20 days\n").ok("init book");
    a.shell(&format!("cd book/hr; sg sync -r {}/owner/dotfiles", daemon.address)).exits(0);
    b.ok(&format!("clone {} copy", daemon.address));
    b.write("copy/hr/pay.md", "1")
        .shell("cd copy/hr; sg status; sg show HEAD:leave.md; sg sync")
        .says("new\t~/hr/pay.md\n20 days\n");
    a.shell("cd book; sg pull").exits(0);
    assert_eq!(a.read("book/hr/pay.md"), "1");
    let hint = b.write("copy/hr/pay.md", "2").shell("cd copy; sg restore").exits(3).err;
    b.shell(&format!(
        "cd copy; {}",
        hint.split('`').find(|part| part.contains("--force")).unwrap()
    ))
    .exits(0);
    assert!(!a.at(".sgard").exists() && !b.at("hr").exists());
    b.fails(&format!("clone {} copy", daemon.address), 1, "already_exists");
    b.fails(&format!("clone {}/no/such other", daemon.address), 1, "not_found");
    assert!(!b.at("other").exists());
}

#[test]
fn a_stray_variable_cannot_pour_dotfiles_into_another_repository() {
    let world = World::new();
    let (a, _, home_daemon) = world.pair(&[("rc", "1")]);
    let team = world.daemon("team", &[]);
    a.with("SGARD_REMOTE", &team.address).fails("sync", 3, "unrelated");
    a.ok(&format!("sync -r {}", home_daemon.address.replace("127.0.0.1", "localhost")));
    let c = world.home("c");
    c.write("f", "1").ok(&format!("remote set {}", home_daemon.address));
    c.with("SGARD_REMOTE", &team.address).fails("push", 3, "unrelated");
    assert_eq!(a.ok(&format!("list --json -r {}", team.address)).out, "[]\n");
    a.ok(&format!("push --allow-unrelated -r {}", team.address));
    assert_eq!(world.home("d").json(&format!("list -r {}", team.address))[0]["path"], "~/rc");
    assert_eq!(a.ok("remote show").out.trim(), home_daemon.address);
}

#[test]
fn large_files_and_a_manifest_of_100_000_entries_travel() {
    let world = World::new();
    let (a, b, daemon) = (world.home("a"), world.home("b"), world.daemon("daemon", &[]));
    for size in [(4 << 20) - 1, 4 << 20, 50 << 20] {
        a.write(&format!("big/{size}"), noise(size as u64, size));
    }
    a.ok("add big");
    let links: String = (0..100_000).map(|number| format!("  - {{path: ~/many/{number:06}, type: link, target: a-target-of-some-length, only: [nowhere]}}\n")).collect();
    a.write(".sgard/manifest.yaml", a.read(".sgard/manifest.yaml") + &links);
    a.ok(&format!("push -r {}", daemon.address));
    b.ok(&format!("clone {}", daemon.address));
    assert!(tree(&a.at("big")) == tree(&b.at("big")));
    b.ok("status").says("3 ok, 100000 skipped");
    assert!(b.ok(&format!("show HEAD:big/{}", 4 << 20)).bytes == noise(4 << 20, 4 << 20));
}

#[test]
fn the_home_the_repository_and_the_state_may_be_on_different_file_systems() {
    let world = World::new();
    let other = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let a = world
        .home("a")
        .with("SGARD_REPO", text(&other.path().join("repo")))
        .with("XDG_STATE_HOME", text(other.path()))
        .with("TMPDIR", "/nonexistent");
    a.write("f", "1").shell("sg init; sg add f; echo 2 >f; sg restore -f; sg undo").exits(0);
    assert_eq!(a.read("f"), "2\n");
}

/// Stands in for exFAT, beneath a folder named `stick`: folders are open to all, and chmod and
/// links are refused.
#[cfg(target_os = "linux")]
const NO_MODES: &str = r#"
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
static int refuse(void) { errno = EPERM; return -1; }
int mkdir(const char *path, mode_t mode) { return mkdirat(AT_FDCWD, path, strstr(path, "stick") ? 0777 : mode); }
int chmod(const char *path, mode_t mode) { return strstr(path, "stick") ? refuse() : fchmodat(AT_FDCWD, path, mode, 0); }
int link(const char *from, const char *to) { return refuse(); }
int linkat(int a, const char *from, int b, const char *to, int flags) { return refuse(); }
"#;

#[test]
#[cfg(target_os = "linux")]
fn a_repository_on_a_disk_without_modes_works_with_a_warning() {
    let world = World::new();
    fs::write(world.at("shim.c"), NO_MODES).unwrap();
    tool("cc", ["-shared", "-fPIC", "-o", text(&world.at("shim.so")), text(&world.at("shim.c"))]);
    let [a, b] = ["a", "b"].map(|name| {
        world
            .home(name)
            .with("LD_PRELOAD", text(&world.at("shim.so")))
            .with("SGARD_REPO", text(&world.at("stick")))
    });
    a.shell("umask 022; sg init").exits(0).says("cannot be made private");
    a.write("f", "1").chmod("f", 0o600).ok("add f");
    b.shell("sg restore; sg verify").exits(0);
    assert_eq!(b.mode("f"), 0o600);
}

#[test]
fn the_hints_lead_a_new_user_to_a_repository_on_a_drive() {
    let world = World::new();
    let (a, b) = (world.home("a"), world.home("b"));
    assert!(a.write("f", "1").fails("add f --repo ../usb", 1, "not_found").contains("init --repo"));
    a.shell("sg init --repo ../usb; sg add f --repo ../usb").exits(0);
    b.ok("restore --repo ../usb");
    assert_eq!(b.read("f"), "1");
    assert_eq!(world.home("c").does("sg clone ../usb; cat f").out, "written\t~/f\n1");
}
