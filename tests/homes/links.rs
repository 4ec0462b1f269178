//! Symbolic and hard links.

use super::*;

#[test]
fn a_link_in_a_folders_place_travels_and_two_entries_never_name_one_file() {
    for b_is_first in [true, false] {
        let world = World::new();
        let (a, b, _daemon) = mirroring(&world, &[("p/f", "p\n"), ("q/f", "q\n")]);
        a.does("rm -r n/p; ln -s q n/p");
        b.write("n/p/f", "by b\n");
        for home in if b_is_first { [&b, &a, &b, &a] } else { [&a, &b, &a, &b] } {
            home.tries("sync");
        }
        for home in [&a, &b] {
            assert_eq!(home.read("n/q/f"), "q\n");
            let kept = home.read("n/p/f") + &home.ok("conflicts n").out;
            assert!(kept.contains("by b") && home.open_conflicts() == 1);
        }
        assert_eq!(a.names(), b.names());
    }
    let world = World::new();
    let (a, b, _daemon) = mirroring(&world, &[("p/f", "p\n"), ("r/f", "r\n"), ("q/f", "q\n")]);
    a.does("cd n; rm -r p; ln -s q p; mv r s; ln -s s r; sg sync");
    b.ok("sync");
    assert_eq!(b.names(), "p q/f r s/f");
    [&a, &b].iter().for_each(|home| home.assert_clean());
}

#[test]
fn a_file_that_became_a_link_into_a_store_waits_for_a_decision() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[(".zshrc", "mine\n")]);
    b.does("mkdir store; echo managed >store/zshrc; ln -sf ~/store/zshrc .zshrc");
    assert!(b.fails("sync", 3, "unconfirmed").contains("store/zshrc"));
    a.ok("sync");
    b.does("sg add .zshrc; sg sync");
    assert!(a.fails("sync", 3, "unconfirmed").contains("store/zshrc"));
    assert_eq!((&*a.read(".zshrc"), &*a.state(".zshrc")), ("mine\n", "diverged"));
    a.ok("restore --force .zshrc");
    assert!(a.at(".zshrc").is_symlink());
}

#[test]
fn adding_a_link_names_a_target_that_is_not_tracked() {
    let world = World::new();
    let a = world.home("a");
    a.write("dot/zshrc", "1").does("ln -s dot/zshrc .zshrc; ln -s dot/zshrc other");
    a.ok("add .zshrc").says("sg add ~/dot/zshrc");
    assert_eq!(a.json("add other dot/zshrc")["notes"], json!([]));
}

#[test]
fn a_link_into_the_home_points_into_each_machines_own() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("u/x", "1")]);
    a.does("ln -s ~/u/x ~/u/l; sg add u/l");
    let by_hand = "files:\n  - path: ~/u/m\n    type: link\n    target: ~/u/x\n";
    a.write(".sgard/manifest.yaml", a.read(".sgard/manifest.yaml").replace("files:\n", by_hand));
    a.ok("sync");
    b.ok("sync");
    for home in [&a, &b] {
        for link in ["u/l", "u/m"] {
            assert_eq!(home.at(link).read_link().unwrap(), home.at("u/x"));
        }
        home.does("rm -r .local/state/sgard/checkouts; sg status --exit-code; sg diff --exit-code");
    }
    b.does("ln -sf ~/u/y u/l; sg sync");
    a.ok("sync");
    assert_eq!(a.at("u/l").read_link().unwrap(), a.at("u/y"));
}

#[test]
fn replacing_one_name_of_a_hard_linked_file_is_noted() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("f", "1")]);
    a.write("f", "2").ok("sync");
    b.does("ln f backup; sg sync").says("hard link");
    assert_eq!([b.read("f"), b.read("backup")], ["2", "1"]);
}
