//! Real git against the daemon.

use crate::support::*;

#[test]
fn git_clones_checks_and_fast_forwards_until_a_purge() {
    let mut team = Team::new("");
    let (jane, odd) = (
        team.user("jane"),
        [
            ("a.b", "1"),
            ("a/b", "2"),
            ("a0", ""),
            ("ü/é", "3"),
            ("GIT~1/x", "4"),
            ("d/.git.", "5"),
            ("run", "6"),
            ("leak", "hunter2"),
        ],
    );
    let here = jane.publish("book", &odd);
    let there = team
        .world
        .home("other")
        .with("SGARD_SSH_KEY", text(&team.world.at("jane-key")))
        .with("SGARD_REMOTE", &team.daemon.address)
        .checkout("jane/book");
    here.write("large", noise(1, 3 << 20)).shell("chmod 755 run; ln -s a.b link; ln -s a.b .gitmodules; sg add large link .gitmodules; sg sync -m '<odd> \n message'").exits(0);
    there.shell("echo 7 > a/b; sg remove --delete a0; sg sync").exits(0);

    let url = |who: &str| format!("http://{who}{}/jane/book.git", team.daemon.address);
    let git =
        team.world.home("git").with("GIT_TERMINAL_PROMPT", "0").with("GIT_CONFIG_NOSYSTEM", "1");
    git.shell(&format!("git clone {}", url(""))).exits(128);
    git.shell(&format!(
        "git clone -q {}; cd book; git fsck --strict",
        url(&format!("x:{}@", jane.token("")))
    ))
    .exits(0);
    here.ok("pull");
    let files = |home: &Home, folder: &str| {
        tree(&home.at(folder))
            .into_iter()
            .filter(|(path, _)| {
                !text(path).to_lowercase().contains("git") && !path.starts_with(".sgard")
            })
            .collect::<Vec<_>>()
    };
    assert!(files(&git, "book") == files(&here, ""));
    let in_clone = |script: &str| git.shell(&format!("cd book; {script}"));
    assert_eq!(
        in_clone("git rev-list --count HEAD; git rev-list --merges --count HEAD").out,
        format!("{}\n1\n", here.revisions())
    );
    in_clone("git push").exits(128).says("only clone and pull");

    // The ids outlast the daemon's memory, and many commits of the clone's own do not confuse the search.
    team.restart("");
    jane.shell("echo 8 | sg doc edit book a/b").exits(0);
    in_clone("git switch -qc own; for n in $(seq 60); do git -c user.name=n -c user.email=e@x commit -q --allow-empty -m $n; done; git switch -q main").exits(0);
    in_clone("git pull --ff-only; git fsck --strict").exits(0);
    assert_eq!(git.read("book/a/b"), "8\n");
    here.shell("sg pull; sg remove --delete leak; sg prune --purge leak; sg sync").exits(0);
    assert!(
        !in_clone("git fetch; git fsck --strict; git log -p origin/main")
            .exits(0)
            .says("forced update")
            .out
            .contains("hunter2")
    );

    jane.ok("repo create empty --visibility public");
    git.shell(&format!("git clone {}/jane/empty.git", team.daemon.site()))
        .exits(0)
        .says("empty repository");
}

#[test]
fn a_clone_may_be_shallow_be_deepened_and_leave_out_the_suffix() {
    let team = Team::new("");
    let checkout = team.admin.publish("book --visibility public", &[("a.md", "0\n")]);
    let first = checkout.revisions();
    checkout.does("for n in 1 2 3 4; do echo $n >a.md; sg sync; done");
    let git = team.world.home("git").with("GIT_CONFIG_NOSYSTEM", "1");
    let quiet = git.does(&format!("git clone -q --depth 1 {}/owner/book", team.daemon.site()));
    assert_eq!(quiet.err, "");
    let commits_after = |script: &str| {
        let script =
            format!("cd book; {script} -q; git fsck --strict >&2; git rev-list --count HEAD");
        git.does(&script).out.trim().parse::<usize>().unwrap()
    };
    assert_eq!((commits_after("git fetch"), git.read("book/a.md")), (1, "4\n".into()));
    checkout.does("echo 5 >a.md; sg sync");
    assert_eq!(commits_after("git pull --ff-only"), 2);
    assert_eq!(commits_after("git fetch --deepen 1"), 3);
    assert_eq!(commits_after("git fetch --depth 4"), 4);
    assert_eq!(commits_after("git fetch --unshallow"), first + 5);
}
