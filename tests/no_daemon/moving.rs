//! Moving a repository between kinds of remote.

use super::*;

#[test]
fn one_command_moves_history_and_secrets_from_kind_to_kind() {
    let world = World::new();
    let (a, b, daemon) = keyed_pair(&world, &[("f", "0")]);
    let second = world.daemon("second", &[]);
    a.write("key", "hunter2").does("sg add --encrypt key; sg sync");
    let folder = text(&world.at("folder")).to_owned();
    for (round, address) in [bare(&world), folder, second.address.clone()].iter().enumerate() {
        // Only the old remote has this one, and only b that one.
        b.write("f", format!("{round}")).does("sg sync; echo more >>plain; sg checkpoint");
        a.ok(&format!("remote move {address}"));
        assert_eq!(a.read("f"), round.to_string());
        b.ok(&format!("remote move {address}"));
        assert_eq!(a.does("sg -q sync; sg remote show").out.trim(), address);
        let new = world.home(&format!("new{round}"));
        new.ok(&format!("clone {address}"));
        assert_eq!((new.json("log"), new.read("key")), (b.json("log"), "hunter2".into()));
        assert_eq!(new.read("plain").matches("more").count(), round + 1);
    }
    assert!(!holds(&world.at("folder"), "hunter2"));
    a.fails(&format!("sync --remote {}", daemon.address), 3, "unrelated");
}

#[test]
fn a_stray_address_gets_nothing_even_if_it_is_empty() {
    let world = World::new();
    let (a, _) = pair(&world, text(&world.at("folder")));
    let address = bare(&world);
    for stray in [&address, "../new"] {
        assert!(
            a.with("SGARD_REMOTE", stray).fails("sync", 3, "unrelated").contains("remote move")
        );
    }
    assert!(git(&address, "branch").is_empty() && !world.at("new").exists());

    world.home("c").write("other", "1").does("sg add other; sg sync --remote ../dots.git");
    a.fails(&format!("remote move {address}"), 3, "unrelated");
    assert_eq!(a.ok("remote show").out.trim(), text(&world.at("folder")));
}

#[test]
fn a_move_goes_on_when_the_old_remote_is_gone() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "1")]);
    drop(daemon);
    a.ok(&format!("remote move {}", bare(&world))).says("could not be pulled");
    assert_eq!(world.home("c").does("sg -q clone ../dots.git; cat f").out, "1");
}

#[test]
fn a_watcher_follows_a_move() {
    let world = World::new();
    let (a, b) = pair(&world, text(&world.at("folder")));
    let _watcher = b.spawn("watch --json --poll 1");
    eventually("it watches", || b.printed().contains("connected"));
    let address = bare(&world);
    a.ok(&format!("remote move {address}"));
    b.ok(&format!("remote move {address}"));
    a.write("f", "a\n2\n3\n").ok("sync");
    eventually("it pulls from the new remote", || b.read("f") == "a\n2\n3\n");
    b.write("f", "b");
    eventually("it pushes there", || git(&address, "show sgard:f") == "b");
}

#[test]
fn an_address_where_nothing_was_found_gives_way_to_the_first_that_works() {
    let world = World::new();
    let address = bare(&world);
    pair(&world, &format!("{address}#dots"));
    let home = world.home("c");
    home.does("sg clone ../dots.git; sg sync --remote '../dots.git#dots'; echo c >f; sg sync");
    assert_eq!(git(&address, "branch --format=%(refname:short)"), "dots");
}

#[test]
fn a_move_says_that_a_purge_has_not_reached_the_old_remote() {
    let world = World::new();
    let old = world.at("old");
    let (a, _) = pair(&world, text(&old));
    let hint = format!("sg push --allow-unrelated --remote {}", text(&old));
    a.does("sg remove f; sg prune --purge f; sg remote move ../new").says(&hint);
    assert!(holds(&old, "1\n2\n3\n"));
    a.does(&hint);
    assert!(!holds(&old, "1\n2\n3\n"));
}
