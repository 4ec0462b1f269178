//! Syncing with no daemon, on the real programs: through a git repository, or a folder.

mod folder;
mod git;
mod moving;
mod users_git;

use crate::support::*;

/// A bare repository, as a host makes it.
fn bare(world: &World) -> String {
    let path = text(&world.at("dots.git")).to_owned();
    tool("git", ["init", "--quiet", "--bare", "--template=", &path]);
    path
}

/// What git says in that repository.
fn git(repository: &str, words: &str) -> String {
    tool("git", ["-C", repository].into_iter().chain(words.split(' '))).out.trim_end().into()
}

/// Two homes that agree on `f`.
fn pair(world: &World, address: &str) -> (Home, Home) {
    let (a, b) = (world.home("a"), world.home("b"));
    a.write("f", "1\n2\n3\n").does(&format!("sg add f; sg sync --remote '{address}'"));
    b.does(&format!("sg clone '{address}'"));
    (a, b)
}

fn program(home: &Home, name: &str, script: &str) -> String {
    home.write(name, format!("#!/bin/sh\n{script}\n")).chmod(name, 0o755);
    text(&home.at(name)).into()
}

#[test]
fn pushes_that_race_all_land() {
    for kind in ["dots.git", "folder"] {
        let world = World::new();
        bare(&world);
        let address = text(&world.at(kind)).to_owned();
        let homes = Vec::from_iter((0..6).map(|number| world.home(&format!("m{number}"))));
        for (number, home) in homes.iter().enumerate() {
            home.write(&format!("f{number}"), "1").ok(&format!("add f{number}"));
        }
        // The first pushes race too, so each loser must take the winner's identity.
        std::thread::scope(|threads| {
            for home in &homes {
                threads.spawn(|| home.ok(&format!("sync --remote {address}")));
            }
        });
        for home in &homes {
            assert_eq!(home.does("sg -q sync; ls").out, "f0\nf1\nf2\nf3\nf4\nf5\n", "{kind}");
        }
    }
}

#[test]
fn watchers_poll_and_do_not_echo() {
    for kind in ["dots.git", "folder"] {
        let world = World::new();
        bare(&world);
        let (a, b) = pair(&world, text(&world.at(kind)));
        let _watchers = [&a, &b].map(|home| home.spawn("watch --json --poll 1"));
        eventually("both watch", || [&a, &b].iter().all(|it| it.printed().contains("connected")));
        a.write("f", "a\n2\n3\n");
        eventually("a's save arrives", || b.read("f") == "a\n2\n3\n");
        b.write("f", "a\n2\nb\n");
        eventually("b's save arrives", || a.read("f") == "a\n2\nb\n");
        assert_eq!(a.revisions(), 3, "{kind}");
    }
}

#[test]
fn the_installed_watcher_keeps_its_poll_and_finds_a_relative_remote() {
    let world = World::new();
    let home = world.home("a");
    home.does("sg init; sg watch --install --poll 300 --remote ../drive");
    let unit = home.read(".config/systemd/user/sgard-watch.service");
    assert!(unit.contains("--poll=300") && unit.contains(text(&world.at("drive"))), "{unit}");
}

#[test]
fn a_command_that_needs_a_daemon_says_so() {
    for (kind, words) in [("dots.git", "is a git repository"), ("folder", "is a folder")] {
        let world = World::new();
        bare(&world);
        let (a, _) = pair(&world, text(&world.at(kind)));
        for command in
            ["propose", "doc list me/book", "token list", "auth status", "remote trust x"]
        {
            let said = a.fails(command, 1, "no_remote");
            assert!(said.contains("needs a daemon") && said.contains(words), "{command}: {said}");
        }
        a.ok("doctor").says("answers");
        assert_eq!(a.json(&format!("list --remote ../{kind}"))[0]["path"], "~/f");
        a.does("sg prune --remote; sg verify --repair");
    }
}

#[test]
fn a_dry_run_sends_nothing() {
    for kind in ["dots.git", "folder"] {
        let world = World::new();
        bare(&world);
        let before = tree(&world.at(kind));
        let home = world.home("a");
        home.write("f", "1").ok("add f");
        for command in ["sync --remote", "push --remote", "remote move"] {
            assert_eq!(home.json(&format!("{command} ../{kind} --dry-run"))["pushed"], 1);
        }
        assert_eq!(tree(&world.at(kind)), before);
        home.fails("remote show", 1, "no_remote");
    }
}
