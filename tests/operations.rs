//! What an operator does with the embedded daemon: backups, probes, and upgrades.

use std::fs;

use crate::support::*;

#[test]
fn a_backup_taken_during_pushes_holds_all_that_was_acknowledged_before_it() {
    let team = Team::new("");
    let jane = team.user("jane");
    let book = jane.publish("book", &[("a.md", "one\n")]);
    jane.write("new", "two\n").ok("proposal create book a.md --file new --title two");
    let backup = team.world.at("backup");
    let sgardd = |task: &str, folder: &str| {
        run(team.world.daemon_command("127.0.0.1:0", folder).args([task, text(&backup)]))
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for n in 0..8 {
                book.write("busy.md", n.to_string()).ok("add busy.md");
                book.ok("sync");
            }
        });
        sgardd("backup", "daemon").exits(0).says("verified");
    });
    sgardd("backup", "daemon").exits(1).says("already_exists");
    sgardd("restore", "daemon").exits(1).says("already_exists");
    let untouched = tree(&backup);
    sgardd("restore", "second").exits(0);
    assert!(tree(&backup) == untouched);

    let second = team.world.daemon("second", &[]);
    assert_eq!(second.certificate, team.daemon.certificate);
    let there = jane.with("SGARD_REMOTE", &second.address);
    assert_eq!(there.ok("doc raw book a.md").out, "one\n");
    there.ok("proposal diff book 1").says("+two");

    let blob = tree(&backup).into_iter().find(|(_, (_, bytes))| bytes == b"one\n").unwrap().0;
    fs::remove_file(backup.join(&blob)).unwrap();
    fs::write(backup.join(blob), "rot\n").unwrap();
    sgardd("restore", "third").exits(1).says("~/a.md of jane/book is damaged");
    let third = team.world.daemon("third", &[]);
    jane.with("SGARD_REMOTE", &third.address).ok("repo view book");
}

#[test]
fn the_help_of_a_task_leaves_out_what_is_only_for_serving() {
    let world = World::new();
    let help = |words: &[&str]| {
        run(world.daemon_command("127.0.0.1:0", "daemon").args(words)).exits(0).out
    };
    assert!(help(&["--help"]).contains("--listen"));
    let backup = help(&["backup", "--help"]);
    assert!(backup.contains("--database") && !backup.contains("--listen"), "{backup}");
}

#[test]
fn a_second_daemon_on_a_folder_does_not_start() {
    let team = Team::new("");
    run(&mut team.world.daemon_command("127.0.0.1:0", "daemon")).exits(1).says("in use by another");
}

#[test]
fn probes_are_open_and_metrics_are_for_staff() {
    let mut team = Team::new("");
    let jane = team.user("jane");
    jane.publish("book", &[("a.md", "one\n")]);
    let http = team.daemon.http();
    http.get("/healthz").is(200);
    http.get("/readyz").is(200);
    http.get("/metrics").is(401);
    http.bearer(&jane.session()).get("/metrics").is(403);
    let metrics = http.bearer(&team.admin.token("--scope read")).get("/metrics").is(200).text;
    assert!(
        metrics.contains("sgard_head_moves_total 1\n") && !metrics.contains("jane"),
        "{metrics}"
    );
    team.restart("--public-metrics");
    http.get("/metrics").is(200);
}

#[test]
fn a_home_and_a_daemon_in_the_first_formats_open_whole() {
    let world = World::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/formats-1.tar.gz");
    tool("tar", ["-xzf", archive, "-C", text(&world.at(""))]);
    let daemon = world.daemon("daemon", &["--mode", "roles"]);
    let stored = |name| fs::read_to_string(world.at(name)).unwrap();
    let [old, new] = ["home", "new"].map(|name| {
        world.home(name).with("SGARD_REMOTE", &daemon.address).with("SGARD_PASSPHRASE", "test")
    });
    old.ok("verify");
    old.ok("status --exit-code");
    assert_eq!(old.json("sync")["pushed"], 0);
    old.ok("log").says("laptop");
    old.ok("undo");
    assert_eq!(old.read(".bashrc"), "unsaved\n");
    new.ok("config set data.who again");
    new.ok(&format!("clone {}", daemon.address));
    let files = [".bashrc", ".profile", ".netrc", ".motd"].map(|name| new.read(name));
    assert_eq!(files, ["two\n", "two\n", "hush\n", "hello again\n"]);
    assert_eq!(new.revisions(), old.revisions());

    let agent = new.with("SGARD_TOKEN", stored("token").trim());
    assert_eq!(agent.ok("doc raw book a.md").out, "second\n");
    let link = stored("link");
    assert!(
        daemon.http().get(link[link.find("/s/").unwrap()..].trim()).is(200).text.contains("second")
    );
    new.ok("user list book").says("jane");
    new.ok("review list book 2").says("Noted");
    new.ok("audit book").says("proposal");
    let live = each(&new.json("live list"), "id").remove(0);
    assert_eq!(new.json(&format!("live view {live}"))["n"], 1);
    new.ok("review approve book 2");
    assert_eq!(new.ok("doc raw book a.md").out, "third\n");
}
