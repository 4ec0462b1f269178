//! Push, pull, merge, conflicts and deletions between machines.

use super::*;

const LINES: &str = "1\n2\n3\n4\n5\n6\n7\n";

fn with(line: &str, text: &str) -> String {
    LINES.replace(line, text)
}

#[test]
fn a_diverged_push_is_refused_and_a_sync_merges_by_line_and_mode() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.write("f", with("1", "a")).chmod("f", 0o700).sync();
    b.write("f", with("7", "b")).checkpoint();
    assert_eq!(b.push().unwrap_err().code(), Code::PullFirst);
    assert_eq!((verdict(&b.sync()), verdict(&a.sync())), (None, None));
    assert_eq!(
        [&a, &b].map(|host| (host.read("f"), host.mode("f"))),
        [0, 1].map(|_| (with("1", "a").replace('7', "b"), 0o700))
    );
}

#[test]
fn an_edit_that_is_not_checkpointed_is_merged_and_stays_an_edit() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.write("f", with("1", "a")).sync();
    let report = b.write("f", with("7", "b")).pull();
    assert_eq!(
        (report.files[0].action, report.revision, b.state("f")),
        (Action::Merged, None, "modified")
    );
    assert_eq!(b.read("f"), with("1", "a").replace('7', "b"));
    assert!(!b.blob_file(&b.read("f")).exists(), "nothing is stored before a checkpoint");
}

#[test]
fn an_edit_that_is_not_checkpointed_and_conflicts_is_kept_in_the_repository() {
    for (age, standing, other) in [(-1000, "a\n", "b\n"), (1000, "b\n", "a\n")] {
        let world = World::new();
        let (a, b) = world.pair(&[("f", "1\n")]);
        a.write("f", "a\n").sync();
        assert_eq!(verdict(&b.write("f", "b\n").date("f", age).pull()), Some(Code::Conflict));
        assert_eq!(
            (&*b.read("f"), b.conflicts()[0].other_content.as_deref(), b.state("f")),
            (standing, Some(other), "ok")
        );
    }
}

#[test]
fn a_conflict_is_announced_once_on_each_machine_and_holds_up_nothing() {
    for (resolution, expected) in
        [(Resolution::Keep, "b\n"), (Resolution::Other, "a\n"), (Resolution::Edited, "both\n")]
    {
        let world = World::new();
        let (a, b) = world.pair(&[("f", "1\n"), ("g", "1")]);
        a.write("f", "a\n").write("g", "2").sync();
        assert_eq!(verdict(&b.write("f", "b\n").sync()), Some(Code::Conflict));
        assert_eq!(
            [a.sync(), a.sync(), b.sync()].each_ref().map(verdict),
            [Some(Code::Conflict), None, None]
        );
        assert_eq!([a.read("f"), b.read("g")], ["b\n", "2"]);
        assert!(a.conflicts()[0].diff.ends_with("-b\n+a\n"));
        if resolution == Resolution::Edited {
            a.write("f", expected);
        }
        a.garden().resolve("f".as_ref(), resolution, &RestoreOptions::default()).unwrap();
        a.sync();
        b.sync();
        assert_eq!(
            [&a, &b].map(|host| (host.read("f"), host.conflicts().len())),
            [0, 1].map(|_| (expected.to_owned(), 0))
        );
    }
}

#[test]
fn unrelated_histories_merge_against_nothing() {
    let world = World::new();
    let (a, b) = (world.host("a"), world.host("b"));
    a.write("same", "1").write("clash", "a").write("a", "1").add("~");
    b.write("same", "1").write("clash", "b").write("b", "1").add("~");
    a.sync();
    b.sync();
    a.sync();
    assert_eq!(
        (tree(&a.at("")), a.conflicts().len(), &*a.read("clash")),
        (tree(&b.at("")), 1, "b")
    );
}

#[test]
fn criss_cross_merges_use_what_both_sides_had_merged() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    let second = Daemon::at(&world.path().join("second"));
    let options = SyncOptions { allow_unrelated: true, ..Default::default() };
    a.write("f", with("1", "a")).sync();
    b.write("f", with("7", "b")).garden().sync(&mut second.clone(), &options).unwrap();
    a.garden().pull(&mut second.clone(), &options).unwrap();
    b.pull();
    // Against either base alone, one of these edits would collide with the merged line.
    a.write("f", a.read("f").replace('b', "bb")).sync();
    assert_eq!(verdict(&b.write("f", b.read("f").replace('a', "aa")).sync()), None);
    assert_eq!(b.read("f"), with("1", "aa").replace('7', "bb"));
}

#[test]
fn deletions_travel_to_untouched_copies_and_an_edit_beats_them() {
    let world = World::new();
    let (a, b) =
        world.pair(&[("untouched", "1"), ("edited", "1"), ("recorded", "1"), ("untracked", "1")]);
    a.garden().delete(&paths("untouched edited recorded")).unwrap();
    a.garden().remove(&paths("untracked")).unwrap();
    a.sync();
    b.write("recorded", "2").checkpoint();
    b.write("edited", "2").fetch();
    assert_eq!((b.state("untouched"), b.state("edited")), ("outdated", "modified"));
    b.sync();
    a.sync();
    assert_eq!(
        tree(&a.at("")).into_keys().collect::<Vec<_>>(),
        ["edited", "recorded", "untracked"]
    );
    assert_eq!((tree(&a.at("")), b.state("untracked")), (tree(&b.at("")), "untracked"));
}

#[test]
fn a_file_edited_here_and_made_a_folder_there_is_a_conflict() {
    for checkpointed in [true, false] {
        let world = World::new();
        let (a, b) = world.pair(&[("x", "1")]);
        a.erase("x").write("x/y", "2").add("x");
        a.sync();
        b.write("x", "edit");
        assert_eq!(verdict(&if checkpointed { b.sync() } else { b.pull() }), Some(Code::Conflict));
        assert_eq!(
            (&*b.read("x/y"), b.conflicts()[0].other_content.as_deref()),
            ("2", Some("edit"))
        );
        b.garden().resolve("x".as_ref(), Resolution::Other, &RestoreOptions::default()).unwrap();
        assert_eq!(b.read("x"), "edit");
    }
}

#[test]
fn a_repository_is_bound_to_the_first_one_that_it_syncs_with() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", "1")]);
    let mut handbook = Daemon::at(&world.path().join("handbook"));
    for refused in [Garden::push, Garden::pull, Garden::sync] {
        assert_eq!(
            refused(&a.garden(), &mut handbook, &SyncOptions::default()).unwrap_err().code(),
            Code::Unrelated
        );
    }
    assert_eq!((handbook.head().unwrap().head, a.read(".sgard/remote")), (None, "daemon\n".into()));
}

#[test]
fn what_travels_and_what_is_stored_follows_the_change() {
    let world = World::new();
    let a = world.host("a");
    for number in 0..1500 {
        a.write(&format!("d/{}/{number}", number / 20), number.to_string());
    }
    a.add("d");
    a.sync();
    let history = || tree(&a.at(".sgard/revisions")).values().map(Vec::len).sum::<usize>();
    let (stored, sent) = (history(), world.daemon.bytes_pushed.load(Ordering::SeqCst));
    (0..40).for_each(|number| drop(a.write("d/0/0", format!("edit {number}")).sync()));
    assert!(
        history() - stored < 40 * 1024
            && world.daemon.bytes_pushed.load(Ordering::SeqCst) - sent < 40 * 1024
    );
    world.daemon.calls.store(0, Ordering::SeqCst);
    a.sync();
    assert_eq!(
        world.daemon.calls.load(Ordering::SeqCst),
        1,
        "a sync with nothing to do is one call"
    );
}

#[test]
fn a_prune_in_the_middle_of_a_push_takes_nothing_from_it() {
    let world = World::new();
    let (a, daemon) = (world.host("a"), &world.daemon);
    let new = a.write("orphan", "orphan").write("fresh", "fresh").add("~").revision.unwrap();
    let (ours, author) = (a.garden().workspace.repository.clone(), || daemon.author());
    let start = || {
        let mut intake = daemon.repository.intake().unwrap();
        ours.revision_parcels(&[new], 1000)
            .for_each(|parcel| intake.take_revisions(parcel.unwrap(), &|_| Ok(())).unwrap());
        let wanted = intake.wanted_blobs(new).unwrap();
        ours.blob_parcels(&wanted, 1000)
            .for_each(|parcel| intake.take_blobs(parcel.unwrap()).unwrap());
        (intake, wanted.len())
    };
    assert_eq!(start().1, 2);
    assert_eq!(daemon.repository.prune(&author).unwrap().blobs_removed, 0);
    let (mut intake, wanted) = start();
    assert_eq!(wanted, 0, "what arrived before the interruption is not sent again");
    // A prune that made its list before the push began may still take a blob that was there.
    daemon.repository.store().remove(store::Object::Blob(BlobId::of(b"orphan"))).unwrap();
    assert_eq!(intake.land(None, new, &author, &|_| Ok(())).unwrap_err().code(), Code::Raced);
    a.push().unwrap();
    assert!(daemon.verify().ok);
}

#[test]
fn adding_a_file_over_a_folder_keeps_an_edit_that_never_arrived() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/edited", "1"), ("d/seen", "1")]);
    a.write("d/edited", "2").sync();
    b.erase("d").write("d", "file").sync();
    assert_eq!(verdict(&b.add("d")), Some(Code::Conflict));
    assert_eq!(
        b.conflicts().iter().map(|it| it.other_content.as_deref()).collect::<Vec<_>>(),
        [Some("2")]
    );
}

#[test]
fn a_mirror_passes_over_editors_files_and_names_a_file_in_a_folders_place() {
    let world = World::new();
    let (a, _) = world.pair(&[("d/x/y", "1")]);
    a.mirror("d");
    let report = a
        .erase("d/x")
        .write("d/x", "1")
        .write("d/.rc.swp", "1")
        .write("d/rc~", "1")
        .write("d/#rc#", "1")
        .checkpoint();
    assert_eq!((report.revision, report.notes.len(), &*report.notes[0].path), (None, 1, "~/d/x"));
}

#[test]
fn mirror_up_passes_over_swap_files_as_a_checkpoint_does() {
    let world = World::new();
    let a = world.host("a");
    a.write("d/rc", "1").mirror("d");
    a.write("d/.rc.swp", "1").write("d/new", "1").garden().mirror_up(&paths("d")).unwrap();
    let tracked = a.garden().list(&paths("d")).unwrap();
    assert_eq!(Vec::from_iter(tracked.iter().map(|it| it.path().as_str())), ["~/d/new", "~/d/rc"]);
}

#[test]
fn dropping_history_does_not_bring_deleted_files_back() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/gone", "1")]);
    a.mirror("d");
    a.garden().delete(&paths("d/gone")).unwrap();
    a.garden()
        .prune(&PruneOptions { history_before: Some((a.context.clock)()), ..Default::default() })
        .unwrap();
    a.sync();
    assert!(b.sync().notes[0].error.message().contains("undo copies") && !b.has("d/gone"));
    assert!(b.garden().status(&paths("d")).unwrap().is_clean());
}
