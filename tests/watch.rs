//! Two machines that watch.

use std::time::Duration;

use crate::support::*;

fn watching(home: &Home) -> Process {
    let watcher = home.spawn("watch --json");
    eventually("it connects", || home.printed().contains("connected"));
    watcher
}

#[test]
fn saves_travel_both_ways_once_each_and_past_a_daemon_restart() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("f", "0\n"), ("d/g", "0")]);
    let (mut first, _second) = (watching(&a), watching(&b));
    for number in 1..=3 {
        a.shell(&format!("mv f f.old; echo {number} >f; rm f.old")).exits(0);
        eventually("the save arrives", || b.read("f") == format!("{number}\n"));
    }
    assert!(
        a.json("log")
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|it| it["changes"].as_array().unwrap())
            .all(|change| change["action"] != "deleted")
    );
    assert_eq!(
        b.json("verify")["signers"].as_array().unwrap().len(),
        1,
        "b echoed what it received"
    );

    let address = daemon.address.clone();
    drop(daemon);
    b.write("f", "offline\n");
    eventually("the edit is checkpointed without the daemon", || b.state("f") == "ok");
    let _daemon = world.daemon_at(&address, "daemon", &[]);
    eventually("it catches up", || a.read("f") == "offline\n");

    a.ok("add --mirror d");
    a.write("d/new/deep/file", "1");
    eventually("a file in a new folder arrives", || b.read("d/new/deep/file") == "1");
    a.erase("d/new").write("d/new/deep/file", "2");
    eventually("a replaced folder is watched again", || b.read("d/new/deep/file") == "2");
    a.write("d/new/deep/file", "3");
    eventually("and stays watched", || b.read("d/new/deep/file") == "3");
    assert_eq!(first.terminate(), Some(0));
    assert!(
        a.printed()
            .lines()
            .all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["event"]
                .is_string())
    );
}

#[test]
fn what_is_held_back_is_named_once_though_the_daemon_is_away() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "0\n"), ("g", "0\n")]);
    let mut watcher = watching(&a);
    drop(daemon);
    a.write("f", std::fs::read(world.at("key")).unwrap());
    let mentions = || a.printed().matches(r#""code":"secret""#).count();
    eventually("the secret is named", || mentions() > 0);
    a.write("g", "1\n");
    eventually("a later edit is checkpointed", || a.state("g") == "ok");
    assert_eq!((watcher.terminate(), mentions()), (Some(0), 1));
    a.sg("sync").exits(5).says("needs a decision: ~/f");
}

#[test]
fn a_watcher_that_slept_catches_up() {
    use rustix::process::{Pid, Signal, kill_process};
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "1\n2\n3\n")]);
    let watcher = watching(&b);
    kill_process(Pid::from_child(&watcher.0), Signal::STOP).unwrap();
    a.write("f", "a\n2\n3\n").ok("sync");
    b.write("f", "1\n2\nb\n");
    kill_process(Pid::from_child(&watcher.0), Signal::CONT).unwrap();
    eventually("both edits are everywhere", || {
        a.sg("pull").code == 0 && a.read("f") == "a\n2\nb\n" && b.read("f") == a.read("f")
    });
}

#[test]
fn a_busy_file_holds_up_no_other_and_fills_no_history() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("log", "0"), ("rc", "0")]);
    let _watchers = (watching(&a), watching(&b));
    a.write("rc", "1");
    for number in 1..=60 {
        a.write("log", number.to_string());
        std::thread::sleep(Duration::from_millis(50));
    }
    eventually("the last write arrives", || b.read("log") == "60" && b.read("rc") == "1");
    assert!(a.revisions() < 20, "{} revisions", a.revisions());
}

#[test]
fn a_removed_key_ends_an_open_stream() {
    let world = World::new();
    let (a, _, _daemon) = world.pair(&[("f", "1")]);
    let _watcher = watching(&a);
    std::fs::write(world.at("authorized_keys"), "").unwrap();
    eventually("the stream ends", || a.printed().contains("unauthenticated"));
}

#[test]
#[cfg(target_os = "linux")]
fn install_writes_a_user_unit() {
    let world = World::new();
    let (a, _, _daemon) = world.pair(&[("f", "1")]);
    a.ok("watch --install").says("systemctl --user");
    let unit = a.read(".config/systemd/user/sgard-watch.service");
    assert!(
        unit.contains(&format!(
            "ExecStart=\"{SG}\" \"watch\" \"--repo={}\"",
            text(&a.at(".sgard"))
        )),
        "{unit}"
    );
}
