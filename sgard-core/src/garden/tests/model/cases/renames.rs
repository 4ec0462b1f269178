//! Renames that meet secrets, templates, conflicts, removals and other files.

use super::{super::run::Vault, *};
use crate::model::Flag;

fn names(host: &Host) -> String {
    tree(&host.at("")).into_keys().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_claimed_rename_moves_no_secret() {
    for (is_encrypted, is_recorded) in [(true, true), (true, false), (false, true), (false, false)]
    {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        a.write("s", SECRET).does("add --encrypt s; sync");
        b.does("sync").write("s", format!("{SECRET}edited\n"));
        if is_recorded {
            b.does("checkpoint");
        }
        a.forge(|manifest, _| {
            let copied = manifest.entries.get(if is_encrypted { "~/s" } else { "~/f" }).unwrap();
            let entry = copied.at(&"~/public".parse().unwrap());
            manifest.rename(&"~/s".parse().unwrap(), entry, Timestamp::now());
        });
        a.push().unwrap();
        b.tries("sync").unwrap();
        assert!(
            b.read("s").ends_with("edited\n")
                && !(b.has("public") && b.read("public").contains("hunter"))
        );
    }
}

#[test]
fn a_secret_waits_at_its_old_path_for_the_key() {
    let world = World::new();
    let (a, mut b) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s; sync");
    b.does("sync").write("s", format!("{SECRET}edited\n"));
    a.does("mv s t; sync");
    let passphrase = b.context.passphrase.take();
    b.context.new_passphrase = None;
    assert_eq!(b.tries("mv s u").unwrap_err().code(), Code::NoKey);
    b.tries("sync").unwrap();
    assert_eq!((&*names(&b), b.state("t")), ("f s", "outdated"));
    b.context.passphrase = passphrase;
    assert_eq!(names(b.does("sync")), "f t");
    assert!(a.does("sync").read("t").ends_with("edited\n"));
}

#[test]
fn a_template_that_fetches_a_secret_is_trusted_anew_where_another_machine_moved_it() {
    let world = World::new();
    let (mut a, mut b) = keyed_pair(&world);
    fs::write(world.path().join("vault"), "Zq81-hunter-77xk").unwrap();
    for host in [&mut a, &mut b] {
        host.context.frontend = Arc::new(Vault(world.path().join("vault")));
        host.does("config set secret.command vault");
    }
    a.write("t", "{{ secret('s') }}\n").does("add --template t; sync");
    b.tries("sync").unwrap();
    b.does("hook trust; sync");
    a.does("mv t u; sync; restore");
    assert_eq!(verdict(&b.sync()), Some(Code::Untrusted));
    assert_eq!(names(&b), "f t");
    assert_eq!(names(b.does("hook trust; sync")), "f u");
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
}

#[test]
fn an_edit_in_the_clear_follows_a_file_that_is_renamed_and_encrypted() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    b.write("f", format!("{LINES}{SECRET}")).does("checkpoint");
    a.does("mv f g; add --encrypt g; sync");
    assert_eq!(names(b.does("sync")), "g");
    assert!(
        a.does("sync").read("g").contains("hunter")
            && !holds(world.daemon.repository.folder(), "hunter")
    );
}

#[test]
fn a_file_that_moves_into_a_secret_folder_is_encrypted() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("v/s", SECRET).does("add --encrypt --mirror v; mv f v; mv v/s s");
    let entries = a.garden().list(&[]).unwrap();
    assert!(entries.len() == 2 && entries.iter().all(|entry| entry.is(Flag::Encrypted)));
    assert!(a.garden().status(&[]).unwrap().is_clean());
    a.does("add --decrypt s");
}

#[test]
fn an_open_conflict_moves_with_its_file_and_stays_resolved() {
    for is_resolved_meanwhile in [false, true] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", "base\n")]);
        a.write("f", "a\n").date("f", -9).does("sync");
        b.write("f", "b\n").sync();
        a.sync();
        if is_resolved_meanwhile {
            b.does("resolve f --other; sync");
        }
        a.does("mv f g; sync");
        b.does("sync");
        if !is_resolved_meanwhile {
            assert_eq!(b.conflicts()[0].base_content.as_deref(), Some("base\n"));
            b.does("resolve g --other");
        }
        assert_eq!((&*names(&b), &*b.read("g"), b.conflicts().len()), ("g", "a\n", 0));
    }
}

#[test]
fn a_rename_outlives_a_deletion_but_not_an_untracking() {
    for (removal, state) in [("remove --delete d/f", "ok"), ("remove d/f", "untracked")] {
        let world = World::new();
        let (a, b) = world.pair(&[("d/f", LINES)]);
        a.does("add --mirror d; sync; mv d/f d/g");
        b.does("sync").does(removal).does("sync");
        assert_eq!((a.does("sync; sync").state("d/g"), &*a.read("d/g")), (state, LINES));
    }
}

#[test]
fn a_rename_onto_another_machines_new_file_loses_neither() {
    for is_recorded in [false, true] {
        let world = World::new();
        let (a, b) = world.pair(&[("d/f", LINES)]);
        a.does("add --mirror d; sync");
        b.does("sync").write("d/g", "b's own\n").write("d/f", "b's edit\n");
        if is_recorded {
            b.does("checkpoint");
        }
        a.does("mv d/f d/g; sync");
        assert_eq!(verdict(&b.sync()), Some(Code::Conflict));
        let conflict = b.conflicts().remove(0);
        let mut versions = [conflict.kept_content.unwrap(), conflict.other_content.unwrap()];
        versions.sort();
        assert_eq!((versions, &*b.read("d/f")), ([LINES.into(), "b's own\n".into()], "b's edit\n"));
    }
}

#[test]
fn a_rename_whose_edit_is_withdrawn_keeps_the_content_that_was_sent() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("d/f", LINES).does("add --mirror d; sync");
    a.erase("d/f").write("d/g", format!("{LINES}{SECRET}")).does("checkpoint");
    a.write("s", SECRET).tries("add --encrypt s").unwrap();
    a.tries("sync").unwrap();
    assert_eq!(b.does("sync").read("d/g"), LINES);
    assert!(a.read("d/g").contains("hunter") && !holds(world.daemon.repository.folder(), "hunter"));
}

#[test]
fn a_file_with_two_new_names_is_secret_under_both() {
    for is_recorded in [false, true] {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        a.write("d/f", LINES).does("add --mirror d; sync");
        b.does("sync").erase("d/f").write("d/y", format!("{LINES}{SECRET}"));
        if is_recorded {
            b.does("checkpoint");
        }
        a.does("mv d/f d/x; add --encrypt d/x; sync");
        b.does("sync");
        assert!(
            a.does("sync").read("d/y").contains("hunter")
                && !holds(world.daemon.repository.folder(), "hunter")
        );
    }
}

#[test]
fn a_secret_that_is_moved_and_rewritten_is_held() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("d/s", "pw=first\n").does("add --encrypt d/s; add --mirror d");
    std::thread::sleep(std::time::Duration::from_millis(30));
    fs::rename(a.does("checkpoint").at("d/s"), a.at("d/t")).unwrap();
    assert_eq!(verdict(&a.write("d/t", "pw=second\n").sync()), Some(Code::Secret));
}

#[test]
fn undoing_a_pulled_rename_takes_back_nobodys_edit() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/f", LINES)]);
    a.does("add --mirror d; sync");
    b.does("sync");
    a.erase("d/f").write("d/g", format!("{LINES}by a\n")).does("sync");
    b.does("sync; undo; sync");
    assert!(a.does("sync").read("d/g").ends_with("by a\n"));
}

#[test]
fn undoing_mv_takes_back_the_rename() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/f", LINES)]);
    a.write("d/own~", "").does("add --mirror d; mv d e; undo");
    a.write("d/new", "1").does("sync");
    assert_eq!([names(&a), names(b.does("sync"))], ["d/f d/new d/own~", "d/f d/new"]);
}

#[test]
fn what_was_left_out_stays_out_when_its_folder_moves() {
    for is_by_hand in [false, true] {
        let world = World::new();
        let (a, _) = world.pair(&[("d/app/f", LINES)]);
        a.write("d/.sgardignore", "app/token\n")
            .write("d/.gitignore", "app/build/\n")
            .write("d/.git/HEAD", "");
        for name in ["token", "build/x", "[id]/y", "plain"] {
            a.write(&format!("d/app/{name}"), SECRET);
        }
        a.does("exclude d/app/[id] d/app/plain; add --mirror d");
        if is_by_hand {
            fs::rename(a.at("d/app"), a.at("d/m[x]")).unwrap();
        } else {
            a.does("mv d/app d/m[x]");
        }
        assert_eq!(a.does("sync; sync").state("d/m[x]/f"), "ok");
        assert!(!holds(world.daemon.repository.folder(), "hunter"));
    }
}

#[test]
fn a_file_that_has_been_missing_is_not_taken_for_a_later_one() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/monday", LINES), ("d/settings", "{}\n")]);
    a.erase("d/monday").erase("d/settings").does("add --mirror d; sync");
    a.write("d/friday", format!("{LINES}6\n")).write("d/other", "{}\n").does("sync");
    assert_eq!(names(b.does("sync")), "d/friday d/monday d/other d/settings");
}

#[test]
fn many_files_that_are_much_alike_move_with_their_folder() {
    let world = World::new();
    let a = world.host("a");
    for number in 0..120 {
        a.write(&format!("d/old/{number}"), format!("{LINES}own {number}\n"));
    }
    a.does("add --mirror d").erase("d/old");
    for number in 0..120 {
        a.write(&format!("d/new/{number}"), format!("{LINES}own {number}\nmore\n"));
    }
    let recorded = a.checkpoint().recorded;
    assert!(
        recorded
            .iter()
            .all(|it| it.from.as_ref().is_some_and(|from| from.split().1 == it.path.split().1))
    );
    assert_eq!(recorded.len(), 120);
}

#[test]
fn a_folder_comes_back_in_the_place_of_the_link_that_it_left() {
    let world = World::new();
    let (a, _) = world.pair(&[("d/x/f", LINES)]);
    fs::rename(a.does("add --mirror d").at("d/x"), a.at("d/y")).unwrap();
    a.link("d/x", "y").does("sync; revert HEAD");
    assert_eq!(names(&a), "d/x/f");
}

#[test]
fn a_folder_that_is_a_link_is_moved_by_hand_first() {
    let world = World::new();
    let (a, _) = world.pair(&[("d/f", LINES)]);
    fs::rename(a.at("d"), a.at("big")).unwrap();
    assert_eq!(a.link("d", "big").tries("mv d e").unwrap_err().code(), Code::Invalid);
    fs::rename(a.at("d"), a.at("e")).unwrap();
    assert_eq!((&*names(a.does("mv d e")), a.state("e/f")), ("big/f e", "ok"));
}

#[test]
fn new_files_go_along_when_another_machine_renames_their_mirror() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/f", LINES), ("d/.sgardignore", "own\n")]);
    a.does("add --mirror d; sync");
    b.does("sync").write("d/sub/new", "work\n").write("d/own", "private\n");
    a.does("mv d e; sync");
    assert_eq!(names(b.does("sync")), "d/own e/.sgardignore e/f e/sub/new");
    assert_eq!(a.does("sync").read("e/sub/new"), "work\n");
}

#[test]
fn a_secret_that_was_moved_and_edited_is_recognised_once_the_key_is_there() {
    let world = World::new();
    let (mut a, _) = keyed_pair(&world);
    a.write("d/s", format!("{SECRET}{LINES}")).does("add --encrypt d/s; add --mirror d; sync");
    fs::rename(a.at("d/s"), a.at("d/t")).unwrap();
    a.write("d/t", format!("{SECRET}{LINES}more\n"));
    let passphrase = a.context.passphrase.take();
    a.context.new_passphrase = None;
    a.tries("sync").unwrap();
    a.context.passphrase = passphrase;
    assert_eq!(a.checkpoint().recorded[0].from, Some("~/d/s".parse().unwrap()));
    assert_eq!(a.state("d/t"), "ok");
}

#[test]
fn a_second_name_that_cannot_be_recorded_is_not_said_to_be_kept() {
    let world = World::new();
    let ((a, _), keyless) = (keyed_pair(&world), world.host("c"));
    a.write("d/x/s", LINES).does("add --mirror d; sync");
    keyless.does("sync");
    a.does("add --encrypt d/x/s; mv d/x/s d/t; sync");
    fs::rename(keyless.at("d/x"), keyless.at("d/y")).unwrap();
    let notes = format!("{:?}", keyless.tries("sync").unwrap().notes);
    assert!(notes.contains("recorded only encrypted") && !notes.contains("both names"), "{notes}");
}

#[test]
fn a_locked_file_that_was_moved_and_edited_by_hand_is_not_put_back_unasked() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.does("lock f; sync");
    b.does("sync");
    a.does("mv f g; sync");
    fs::rename(b.at("f"), b.at("g")).unwrap();
    b.write("g", format!("{LINES}mine\n")).tries("sync").unwrap();
    assert!(b.read("g").ends_with("mine\n"));
}

#[test]
fn a_link_takes_a_templates_place_only_if_it_is_added() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", LINES)]);
    a.write("t", "{% if 'work' in tags %}unseen{% endif %}\n").does("add --template t; sync");
    a.erase("t").link("t", "f");
    assert_eq!(verdict(&a.sync()), Some(Code::Unconfirmed));
    assert_eq!(a.does("add t; sync").state("t"), "ok");
}

#[test]
fn a_file_that_took_anothers_name_does_not_follow_that_ones_rename() {
    for (is_recorded, is_sent_first) in [(true, false), (true, true), (false, false)] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", "was f\n"), ("g", LINES)]);
        b.does("remove --delete f; mv g f");
        a.does("mv f h").write("g", format!("{LINES}edited\n"));
        if is_recorded {
            a.does("checkpoint");
        }
        let order = if is_sent_first { [&a, &b, &a] } else { [&b, &a, &b] };
        order.iter().for_each(|host| _ = host.does("sync"));
        for host in [&a, &b] {
            assert_eq!(names(host.does("sync")), "f h", "{is_recorded} {is_sent_first}");
            assert_eq!([host.read("f"), host.read("h")], [&format!("{LINES}edited\n"), "was f\n"]);
        }
    }
}

#[test]
fn a_rename_that_makes_one_path_a_file_and_a_folder_is_a_conflict() {
    for (renamed, added) in [("x", "x/y"), ("x/y", "x")] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", LINES)]);
        a.write(added, "new").does(&format!("add {added}; sync"));
        b.does(&format!("mv f {renamed}"));
        assert_eq!(verdict(&b.sync()), Some(Code::Conflict), "{renamed}");
        a.sync();
        for host in [&a, &b] {
            assert_eq!((&*names(host.does("sync")), host.conflicts().len()), ("x/y", 1));
        }
    }
}

#[test]
fn an_edit_keeps_the_old_name_where_the_new_one_is_a_folder() {
    for is_sent_first in [true, false] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", LINES)]);
        let edited = format!("{LINES}a\n");
        a.write("x/y", "new").write("f", &edited);
        b.does("mv f x");
        if is_sent_first {
            a.does("add x/y; sync");
            b.write("x", format!("b\n{LINES}")).sync();
        } else {
            b.does("sync");
            assert!(says(&a.sync(), "renamed to ~/x"));
            a.tries("add x/y").unwrap();
        }
        a.sync();
        b.sync();
        assert_eq!([&a.read("f"), &b.read("f")], [&edited; 2], "{is_sent_first}");
    }
}
