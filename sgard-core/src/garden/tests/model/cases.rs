//! Meetings of features that are too rare for the quick share of seeds, each written out.

use super::{
    commands::{Line, execute},
    outside,
    run::PASSPHRASE,
    *,
};

const LINES: &str = "1\n2\n3\n4\n5\n";
const SECRET: &str = "password = Zq81-hunter-77xk\n";

/// Two machines that agree on the plain file `f`, and can both encrypt.
fn keyed_pair(world: &World) -> (Host, Host) {
    let (mut a, mut b) = world.pair(&[("f", LINES)]);
    for host in [&mut a, &mut b] {
        host.context.passphrase = Some(PASSPHRASE.into());
        host.context.new_passphrase = Some(PASSPHRASE.into());
    }
    a.does("encrypt init; sync");
    b.does("sync");
    (a, b)
}

impl Host {
    fn tries(&self, command: &str) -> Result<Report> {
        execute(self, &Line::parse(command), &mut Vec::new())
    }

    /// Runs commands that must all go well.
    #[track_caller]
    fn does(&self, commands: &str) -> &Self {
        for command in commands.split("; ") {
            let outcome = self.tries(command).and_then(|report| report.verdict());
            assert_eq!(outcome, Ok(()), "sg {command}");
        }
        self
    }

    /// The first command that the report's hints name and that starts so.
    #[track_caller]
    fn follows(&self, report: &Report, start: &str) {
        let quoted = report.notes.iter().flat_map(|note| note.error.hint().split('`'));
        let mut commands = quoted.filter_map(|it| it.strip_prefix("sg "));
        self.does(commands.find(|it| it.starts_with(start)).unwrap());
    }
}

#[test]
fn an_undo_copy_is_sealed_once_its_content_turns_out_to_be_secret() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", "nothing yet\n").does("add --encrypt s");
    a.write("f", SECRET).does("restore --force f");
    assert!(holds(&a.context.state_dir, "hunter"));
    a.write("s", SECRET).does("checkpoint");
    assert!(!holds(&a.context.state_dir, "hunter"));
    a.does("undo");
    assert_eq!(a.read("f"), SECRET);
}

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
fn old_versions_open_after_the_go_program_replaces_the_key_beside_a_spare_slot() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s");
    let first = a.garden().log(&[], Some(1)).unwrap()[0].revision.id;
    a.write("s", "another\n").does(&format!("checkpoint; encrypt add-key {}", generate::RECIPIENT));
    outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
    a.sync();
    b.sync();
    b.tries(&format!("restore --force --rev {first} s")).unwrap();
    assert_eq!(b.read("s"), SECRET);
}

#[test]
fn a_manifest_that_is_cut_short_after_the_go_programs_new_key_is_not_adopted() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s; sync");
    outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
    outside::cut_before(&a, "encryption:");
    let _ = a.tries("sync");
    b.does("sync");
    assert_eq!(b.read("s"), SECRET);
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
    let [a, b] = ["a", "b"]
        .map(|name| Host { repository: Some(world.path().join("drive")), ..world.host(name) });
    a.garden().create().unwrap();
    a.write("f", LINES).does("add --lock f");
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
