//! No edit is lost.

use super::*;

#[test]
fn reverting_a_resolution_does_not_reopen_a_conflict_whose_other_side_is_purged() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("f", "a\n2\n3\n4\n5\n").does("sync");
    assert_eq!(verdict(&b.write("f", "b\n2\n3\n4\n5\n").sync()), Some(Code::Conflict));
    let resolved = b.tries("resolve f --keep").unwrap().revision.unwrap();
    b.does(&format!("prune --purge f; revert {resolved}; sync; verify"));
    assert!(b.conflicts().is_empty());
}

#[test]
fn a_label_that_met_a_deletion_still_holds_when_the_file_returns() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let c = world.host("c");
    c.does("sync");
    b.does("target f --never c; sync");
    a.does("remove --delete f; sync");
    c.write("f", "c's own\n").does("sync");
    assert_eq!(c.read("f"), "c's own\n");
    assert!(!holds(world.daemon.repository.folder(), "c's own"));
}

#[test]
fn a_path_that_was_untracked_and_added_again_does_not_replace_an_edit_that_it_never_had() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    b.write("f", "b\n2\n3\n4\n5\n").does("sync");
    a.does("remove f; sync");
    a.write("f", "1\n2\n3\n4\na\n").does("add f; sync");
    b.sync();
    assert!(b.read("f").starts_with("b\n"), "{}", b.read("f"));
}

#[test]
fn the_hint_of_an_unconfirmed_restore_names_its_revision() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("f", "second\n").does("checkpoint");
    let refused = a.write("f", "third\n").tries("restore --rev HEAD~1 f").unwrap();
    a.follows(&refused, "restore");
    assert_eq!(a.read("f"), LINES);
}

#[test]
fn an_outdated_copy_that_is_untracked_and_added_again_replaces_no_newer_one() {
    for other_machine_adds in [false, true] {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        let c = world.host("c");
        c.does("sync");
        b.write("f", "newer\n").does("sync");
        match other_machine_adds {
            true => drop((a.does("sync; remove f; sync"), c.does("sync; add f; sync"))),
            false => drop(a.does("pull --no-restore; remove f; add f; sync")),
        }
        assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
        assert_eq!(b.read("f"), "newer\n");
    }
}

#[test]
fn a_file_that_one_machine_untracks_edits_and_adds_again_is_updated_elsewhere() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.does("remove f").write("f", "cleaned\n").does("add f; sync");
    assert_eq!(b.does("sync").read("f"), "cleaned\n");
}

#[test]
fn an_untracking_that_met_a_deletion_still_beats_an_edit() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let c = world.host("c");
    c.does("sync");
    a.does("remove f; sync");
    b.does("remove --delete f; sync");
    c.write("f", "edited\n").does("sync");
    assert_eq!((c.state("f"), &*c.read("f")), ("untracked", "edited\n"));
}

#[test]
fn an_edit_made_while_a_shared_repository_had_the_file_unlocked_is_no_drift() {
    let world = World::new();
    let [a, b] = pair_on_a_drive(&world);
    a.does("lock f");
    b.does("restore");
    a.does("unlock f");
    b.write("f", "edited\n");
    a.does("lock f");
    assert_eq!(verdict(&b.restore()), Some(Code::Unconfirmed));
    assert_eq!(b.read("f"), "edited\n");
}

#[test]
fn a_file_made_in_a_mirror_is_not_replaced_once_the_mirror_has_ended() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("d/old", "1").does("add --mirror d; sync");
    b.does("sync").write("d/new", "b's\n").date("d/new", -100);
    a.does("remove d").write("d/new", "a's\n").does("add d/new; sync");
    assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
    assert_eq!(b.read("d/new"), "b's\n");
}

#[test]
fn a_file_that_waits_for_a_decision_does_not_yield_when_the_entry_gets_newer_or_is_locked() {
    for later in ["sync", "lock f; sync"] {
        let world = World::new();
        let a = world.skewed_host("a", -100);
        a.write("f", LINES).does("add f; sync");
        let b = world.host("b");
        b.write("f", "b's own\n").date("f", -50);
        assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
        world.host("a").write("f", "newer\n").does("checkpoint").does(later);
        assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
        assert_eq!(b.read("f"), "b's own\n");
    }
}

#[test]
fn two_paths_that_a_link_makes_one_file_do_not_overwrite_or_delete_each_other() {
    let world = World::new();
    let (a, b) = world.pair(&[("x/f", LINES), ("y/f", LINES)]);
    b.erase("y").link("y", "x").write("x/f", "b\n2\n3\n4\n5\n").does("sync");
    assert_eq!(a.does("sync").read("y/f"), "b\n2\n3\n4\n5\n");

    a.write("x/f", "x\n").write("y/f", "y\n").does("sync");
    for _ in 0..2 {
        assert!(says(&b.sync(), "a link makes the two one file"));
    }
    assert_eq!(a.does("sync").read("x/f") + &a.read("y/f"), "x\ny\n");
    a.does("remove --delete y; sync");
    assert_eq!(b.does("sync").read("x/f"), "x\n");
}

#[test]
fn a_file_that_matches_the_repository_is_no_edit_after_the_state_is_put_back() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    let bases = b.garden().workspace.state_folder().unwrap().file("bases");
    let backup = fs::read(&bases).unwrap();
    a.write("f", "a mistake\n").does("sync");
    b.does("sync");
    a.write("f", LINES).does("sync");
    fs::write(bases, backup).unwrap();
    assert_eq!(b.does("sync").read("f"), LINES);
}

#[test]
fn deleting_a_file_names_an_edit_or_a_template_that_goes_with_it() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", LINES), ("g", LINES)]);
    assert!(a.tries("remove --delete g").unwrap().notes.is_empty());
    let deleted = a.write("f", "unrecorded\n").tries("remove --delete f").unwrap();
    assert!(says(&deleted, "in no revision"));
    a.follows(&deleted, "undo");
    assert_eq!(a.read("f"), "unrecorded\n");

    a.write("d/t", "{{ hostname }}\n").does("add --template d/t");
    fs::rename(a.at("d/t"), a.at("d/u")).unwrap();
    assert_eq!(
        a.does("mirror up d").garden().list(&paths("d/u")).unwrap()[0].traits(),
        ["template"]
    );
    assert!(says(&a.erase("d/u").tries("mirror up d").unwrap(), "it was a template"));
}

#[test]
fn choosing_a_conflicts_other_side_keeps_the_edits_made_since() {
    for (later, chosen, is_named) in [
        ("later\n2\n3\n4\nb\n", "later\n2\n3\n4\na\n", false),
        ("1\n2\n3\n4\nlater\n", "1\n2\n3\n4\na\n", true),
    ] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", LINES)]);
        a.write("f", "1\n2\n3\n4\na\n").does("sync");
        b.write("f", "1\n2\n3\n4\nb\n").sync();
        let resolved = b.write("f", later).does("sync").tries("resolve f --other").unwrap();
        assert_eq!((&*b.read("f"), says(&resolved, "since the conflict")), (chosen, is_named));
    }
}

#[test]
fn an_edit_made_after_an_unlock_is_no_drift_when_another_machines_lock_arrives() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.does("lock f; sync");
    b.does("add --lock f; unlock f").write("f", "edited\n").sync();
    assert_eq!(b.conflicts()[0].other_content.as_deref(), Some("edited\n"));
}

#[test]
fn an_import_keeps_another_machines_version_as_a_conflict() {
    let world = World::new();
    let [a, b] = pair_on_a_drive(&world);
    a.write("g", "a's\n").does("add g");
    let package = world.path().join("stow/package");
    fs::create_dir_all(&package).unwrap();
    fs::write(package.join("g"), "b's\n").unwrap();
    b.link("g", package.join("g")).tries(&format!("import {}", package.display())).unwrap();
    assert_eq!(b.conflicts().len(), 1);
}

#[test]
fn one_machines_output_does_not_replace_anothers_once_their_template_is_untracked() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.write("t", "for {{ hostname }}\n").does("add --template t; sync");
    b.does("sync");
    a.does("remove t; add t; sync");
    assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
    assert_eq!(b.read("t"), "for b\n");
}

#[test]
fn an_edit_of_a_purged_version_syncs_after_a_purge_here_too() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.does("remove f; prune --purge f; sync").write("f", "clean\n").does("add f; sync");
    b.write("f", "first\n").does("checkpoint").write("f", "second\n");
    b.does("checkpoint; prune --purge f").sync();
    assert_eq!(b.does("verify").read("f"), "second\n");
}

#[test]
fn restoring_an_old_revision_says_when_no_checkpoint_will_keep_it() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    let restored = a.does("remove --delete f; sync").tries("restore --rev HEAD~1 f").unwrap();
    a.follows(&restored, "add");
    a.does("sync");
    assert_eq!(b.does("sync").read("f"), LINES);
}

#[test]
fn a_file_whose_pull_was_undone_keeps_its_lock_when_it_outlives_a_deletion() {
    let world = World::new();
    let (a, b) = world.pair(&[("g", LINES)]);
    a.write("d/f", LINES).does("add --mirror d; sync");
    b.does("sync").write("d/f", "edited\n").does("sync");
    a.does("pull; undo; lock d/f");
    b.does("remove --delete d/f; sync");
    a.does("sync");
    assert_eq!(b.does("sync").read("d/f"), LINES);
    assert!(b.garden().list(&[b.at("d/f")]).unwrap()[0].is(crate::model::Flag::Locked));
}

#[test]
fn an_edit_of_a_purged_file_keeps_its_lock_on_a_machine_whose_clock_is_behind() {
    let world = World::new();
    let (a, late) = (world.host("a"), world.skewed_host("b", -86_400));
    a.write("d/f", LINES).does("add --mirror d; sync");
    late.does("sync").write("d/f", "edited\n").does("checkpoint");
    a.does("lock d/f; remove --delete d/f; prune --purge d/f; sync");
    late.does("sync");
    assert_eq!(a.does("sync").read("d/f"), "edited\n");
    assert!(a.garden().list(&[a.at("d/f")]).unwrap()[0].is(crate::model::Flag::Locked));
}

#[test]
fn a_merged_edit_beats_the_deletion_of_a_machine_with_no_key() {
    for edits_first in [false, true] {
        let world = World::new();
        let (mut early, mut b, c) =
            (world.skewed_host("a", 86_400), world.host("b"), world.host("c"));
        for host in [&mut early, &mut b] {
            host.context.passphrase = Some(PASSPHRASE.into());
            host.context.new_passphrase = Some(PASSPHRASE.into());
        }
        early.write("f", LINES).does("encrypt init; add f; sync");
        b.does("sync").write("f", "edited\n2\n3\n4\n5\n");
        if edits_first {
            b.does("checkpoint");
            early.write("f", "1\n2\n3\n4\nfive\n").does("sync");
        }
        c.does("sync; remove --delete f");
        early.does("add --encrypt f; sync");
        b.does("sync");
        c.sync();
        assert!(b.does("sync").read("f").starts_with("edited"));
    }
}

#[test]
fn a_label_outlives_two_deletions_of_its_file() {
    // Whichever deletion is the later in history.
    for (own_steps, other_steps) in [(0, 3), (3, 0)] {
        let world = World::new();
        let ((a, b), c) = (world.pair(&[("d/f", LINES), ("g", LINES)]), world.host("c"));
        a.does("add --mirror d; sync");
        b.does("sync");
        c.does("sync");
        for step in 0..own_steps {
            b.does(&format!("checkpoint --message b{step}"));
        }
        b.does("target d/f --only b; remove --delete d/f; sync");
        c.does("sync");
        for step in 0..other_steps {
            a.does(&format!("checkpoint --message a{step}"));
        }
        a.does("remove --delete d/f; sync");
        assert!(c.does("sync").has("d/f"));
        assert!(!a.does("sync").has("d/f"));
    }
}

#[test]
fn a_file_that_each_side_deleted_as_the_others_stays_deleted() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/f", LINES)]);
    a.does("add --mirror d; sync");
    b.does("sync; target d/f --only a; remove --delete d/f");
    a.does("target d/f --only b; remove --delete d/f; sync");
    b.does("sync");
    assert!(a.does("sync").has("d/f") && b.has("d/f"));
    assert!(a.garden().list(&[]).unwrap().iter().all(Entry::is_directory));
}

#[test]
fn a_template_outlives_a_conflict_that_came_of_having_no_key() {
    let world = World::new();
    let ((a, b), mut keyless) = (keyed_pair(&world), world.host("c"));
    keyless.does("sync");
    a.does("add --encrypt f; sync");
    keyless.does("add --template f");
    assert_eq!(verdict(&keyless.tries("pull").unwrap()), Some(Code::Conflict));
    keyless.context.passphrase = Some(PASSPHRASE.into());
    keyless.tries("resolve f --keep").unwrap();
    keyless.tries("sync").unwrap();
    b.tries("sync").unwrap();
    assert_eq!(b.garden().list(&[]).unwrap()[0].traits(), ["encrypted", "template"]);
}

#[test]
fn an_edit_that_add_could_not_take_is_no_drift_under_its_lock() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s");
    let work = format!("{LINES}a day of work\n{SECRET}");
    assert_eq!(verdict(&a.write("f", &work).tries("add --lock f").unwrap()), Some(Code::Secret));
    a.sync();
    assert_eq!(a.read("f"), work);
}

#[test]
fn a_lock_outlives_a_deletion_that_is_taken_back_elsewhere() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    b.does("remove --delete f; sync; undo; add f");
    a.does("lock f; sync");
    assert_eq!(b.does("sync").garden().list(&[]).unwrap()[0].traits(), ["locked"]);
}

#[test]
fn a_template_that_a_folder_displaces_is_kept_as_a_conflict() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", LINES)]);
    a.write("t", "all\n{% if hostname == 'b' %}only b's{% endif %}\n").does("add --template t");
    a.erase("t").write("t/inner", LINES);
    assert_eq!(verdict(&a.tries("add t/inner").unwrap()), Some(Code::Conflict));
    assert!(
        a.garden().workspace.state().unwrap().manifest.conflicts()[0]
            .other
            .is(crate::model::Flag::Template)
    );
}

#[test]
fn a_journal_that_an_earlier_version_tracked_is_not_written() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.write("app.db-wal", "stale").does("add app.db-wal; sync");
    assert!(says(&b.sync(), "journal") && !b.has("app.db-wal"));
    assert!(b.does("include app.db-wal; sync").has("app.db-wal"));
}
