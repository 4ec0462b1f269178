//! Real processes that are killed, or that race each other.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

const FILE: usize = 100_000;
const FILES: usize = 120;
const HALF: usize = FILE * FILES / 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Victim {
    Client,
    Daemon,
}

/// Runs a command through the proxy, holds it halfway, kills one end, and runs it again.
fn interrupt(
    world: &World,
    mut daemon: Daemon,
    home: &Home,
    command: &str,
    victim: Victim,
    receiver: &std::path::Path,
) -> Daemon {
    let (address, proxy, files) =
        (daemon.address.clone(), Proxy::to(&daemon.address), tree(&home.at("d")));
    let line = format!("{command} -r https://{}", proxy.address);
    let arrived = || {
        [receiver.join("tmp"), receiver.join("blobs")]
            .iter()
            .flat_map(|folder| tree(folder).into_values())
            .filter(|it| it.1.len() == FILE)
            .count()
    };
    proxy.allow(HALF);
    let mut client = home.spawn(&line);
    eventually("most of the first half has arrived", || {
        proxy.passed() >= HALF && arrived() >= FILES / 3
    });
    if victim == Victim::Daemon {
        drop(daemon);
        assert_eq!(client.0.wait().unwrap().code(), Some(5));
        daemon = world.daemon_at(&address, "daemon", &[]);
    }
    drop(client);
    if (victim, command) == (Victim::Client, "push") {
        eventually("the daemon stores what arrived", || tree(&receiver.join("tmp")).is_empty());
    }
    home.ok("verify");
    home.ok(&format!("verify --repo {}", text(&daemon.folder)));
    assert!(files == tree(&home.at("d")));
    proxy.allow(usize::MAX);
    home.ok(&line);
    assert!(
        proxy.passed() < FILE * FILES * 7 / 10,
        "{command}, {victim:?}: {} bytes were sent again",
        proxy.passed()
    );
    assert!(tree(&receiver.join("tmp")).is_empty());
    daemon
}

#[test]
fn a_killed_client_or_daemon_loses_nothing_and_resends_little() {
    for victim in [Victim::Client, Victim::Daemon] {
        let world = World::new();
        let (a, b, daemon) = world.pair(&[("d/0", "old")]);
        for number in 0..FILES {
            a.write(&format!("d/{number}"), noise(number as u64, FILE));
        }
        a.ok("add d");
        let daemon = interrupt(&world, daemon, &a, "push", victim, &world.at("daemon"));
        interrupt(&world, daemon, &b, "pull", victim, &b.at(".sgard"));
        assert!(tree(&a.at("d")) == tree(&b.at("d")));
    }
}

#[test]
fn a_restore_that_is_killed_leaves_each_file_old_or_new_and_no_lock() {
    let world = World::new();
    let a = world.home("a");
    let fill = |seed: u64| {
        for number in 0..FILES {
            a.write(&format!("d/{number}"), noise(seed + number as u64, FILE));
        }
        tree(&a.at("d"))
    };
    let new = fill(0);
    a.ok("add d");
    let (old, mut restore) = (fill(1000), a.spawn("restore --force"));
    let staging = || a.at("d").read_dir().unwrap().count() > FILES;
    while !staging() && restore.0.try_wait().unwrap().is_none() {}
    drop(restore);
    let now = tree(&a.at("d"));
    assert!(new.keys().all(|name| now[name] == new[name] || now[name] == old[name]));
    a.ok("restore --force");
    assert!(tree(&a.at("d")) == new);
    a.ok("undo 1");
    assert!(tree(&a.at("d")) == old);
}

#[test]
fn twenty_machines_that_sync_at_once_all_land_while_the_daemon_prunes() {
    let world = World::new();
    let (a, pruner, daemon) = world.pair(&[("shared", "1")]);
    let homes: Vec<Home> = (0..20).map(|number| world.home(&format!("m{number}"))).collect();
    for (number, home) in homes.iter().enumerate() {
        home.ok(&format!("clone {}", daemon.address));
        home.write(&format!("d/{number}"), noise(number as u64, 50_000)).ok("add d");
    }
    let done = AtomicBool::new(false);
    let codes: Vec<i32> = std::thread::scope(|threads| {
        threads.spawn(|| {
            while !done.load(Ordering::SeqCst) {
                pruner.ok("prune --remote");
            }
        });
        let syncs: Vec<_> =
            homes.iter().map(|home| threads.spawn(|| home.sg("sync").code)).collect();
        let codes = syncs.into_iter().map(|sync| sync.join().unwrap_or(-1)).collect();
        done.store(true, Ordering::SeqCst);
        codes
    });
    assert_eq!(codes, [0; 20]);
    assert!(daemon.events("pruned").len() > 1);
    a.shell(&format!("sg pull; sg verify; sg verify --repo {}", text(&daemon.folder))).exits(0);
    assert!((0..20).all(
        |number| std::fs::read(a.at(&format!("d/{number}"))).unwrap() == noise(number, 50_000)
    ));
}

#[test]
fn damage_is_repaired_from_the_daemon() {
    let world = World::new();
    let (a, _, _daemon) = world.pair(&[("f", "1")]);
    let blob = tree(&a.at(".sgard/blobs")).into_keys().next().unwrap();
    a.write(&format!(".sgard/blobs/{}", text(&blob)), "rot").erase("f");
    a.sg("verify").exits(1).says("~/f").says("sg verify --repair");
    a.shell("sg verify --repair; sg restore").exits(0).says("fetched its content from the daemon");
}
