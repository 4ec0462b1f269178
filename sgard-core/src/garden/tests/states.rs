//! The status table: what each state is, and what each command does with it.

use super::*;

#[test]
fn a_checkpoint_records_edits_and_leaves_every_other_state() {
    let world = World::new();
    let (a, b) = world.pair(&[("edited", "1"), ("behind", "1"), ("gone", "1"), ("same", "1")]);
    a.write("behind", "2").write("unknown", "a").add("unknown");
    a.sync();
    b.write("edited", "2").write("unknown", "b").erase("gone").fetch();
    let states = || ["edited", "behind", "gone", "same", "unknown"].map(|name| b.state(name));
    assert_eq!(states(), ["modified", "outdated", "missing", "ok", "diverged"]);
    let report = b.checkpoint();
    assert_eq!(states(), ["ok", "outdated", "missing", "ok", "diverged"]);
    assert_eq!(
        (report.recorded.len(), &*report.notes[0].path, verdict(&report)),
        (1, "~/unknown", None)
    );
    b.add("unknown behind");
    assert_eq!((b.state("unknown"), b.state("behind")), ("ok", "outdated"));
}

#[test]
fn a_pull_keeps_edits_and_removals_unless_the_file_changed() {
    let world = World::new();
    let (a, b) = world.pair(&[("edited", "1"), ("gone", "1"), ("changed", "1")]);
    b.write("edited", "mine").erase("gone").erase("changed");
    a.write("changed", "2").sync();
    assert_eq!(verdict(&b.pull()), None);
    assert_eq!((&*b.read("edited"), b.has("gone"), &*b.read("changed")), ("mine", false, "2"));
}

#[test]
fn restore_asks_before_replacing_an_edit_or_a_newer_stranger() {
    let world = World::new();
    let (a, b) = world.pair(&[("edited", "1")]);
    a.write("older", "a").write("newer", "a").add("older newer");
    a.sync();
    b.write("edited", "b")
        .write("older", "b")
        .date("older", -1000)
        .write("newer", "b")
        .date("newer", 1000)
        .fetch();
    assert_eq!(verdict(&b.restore()), Some(Code::Unconfirmed));
    assert_eq!(["edited", "older", "newer"].map(|name| b.read(name)), ["b", "a", "b"]);

    struct Yes;
    impl Frontend for Yes {
        fn confirm(&self, question: &str) -> bool {
            question.contains("~/edited")
        }
    }
    let mut asked = b.clone();
    asked.context.frontend = Arc::new(Yes);
    asked.restore();
    assert_eq!(["edited", "newer"].map(|name| b.read(name)), ["1", "b"]);
    assert_eq!(verdict(&b.garden().restore(&[], &forced()).unwrap()), None);
    assert_eq!(b.read("newer"), "a");
}

#[test]
fn only_a_change_or_a_new_message_makes_a_revision() {
    let world = World::new();
    let a = world.host("a");
    a.garden().init().unwrap();
    let say = |message: &str| {
        a.garden()
            .checkpoint(&CheckpointOptions { message: Some(message.into()), ..Default::default() })
            .unwrap()
    };
    say("empty");
    assert_eq!(a.revisions(), 0);
    a.write("f", "1").add("f");
    assert!(a.add("f").revision.is_none() && a.checkpoint().revision.is_none());
    assert!(
        say("before the upgrade").revision.is_some()
            && say("before the upgrade").revision.is_none()
    );
    assert!(a.checkpoint().revision.is_none());
}

#[test]
fn machines_that_share_a_folder_do_not_undo_each_other() {
    let world = World::new();
    let [a, b] = ["a", "b"]
        .map(|name| Host { repository: Some(world.path().join("usb")), ..world.host(name) });
    a.garden().init().unwrap();
    a.write("f", "1\n2\n3\n").write("g", "1").add("f g");
    b.restore();
    a.write("f", "one\n2\n3\n").write("g", "2").checkpoint();
    b.write("f", "1\n2\nthree\n").checkpoint();
    assert_eq!((&*b.read("f"), b.state("f"), b.state("g")), ("one\n2\nthree\n", "ok", "outdated"));
    a.restore();
    assert_eq!((&*a.read("f"), &*a.read("g")), ("one\n2\nthree\n", "2"));
}

fn copy_folder(from: &Path, to: &Path) {
    assert!(
        std::process::Command::new("cp").arg("-Rp").args([from, to]).status().unwrap().success()
    );
}

#[test]
fn a_repository_put_back_from_a_backup_outdates_nothing() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "old").add("f");
    copy_folder(&a.at(".sgard"), &world.path().join("backup"));
    a.write("f", "new").checkpoint();
    a.erase(".sgard");
    fs::rename(world.path().join("backup"), a.at(".sgard")).unwrap();
    assert_eq!(a.state("f"), "diverged");
}

#[test]
fn bases_follow_a_moved_repository_and_home_but_not_a_copied_checkout() {
    let world = World::new();
    let mut a = world.host("a");
    a.write("f", "1").add("f");
    a.write("f", "2");
    fs::rename(a.at(".sgard"), world.path().join("elsewhere")).unwrap();
    fs::rename(&a.context.home, world.path().join("moved")).unwrap();
    (a.repository, a.context.home) =
        (Some(world.path().join("elsewhere")), world.path().join("moved"));
    assert_eq!(a.state("f"), "modified");

    let mut c = world.host("c");
    Garden::in_folder(c.context.clone(), "one".as_ref()).init().unwrap();
    c.context.working_dir = c.at("one");
    c.write("one/f", "1").checkpoint();
    c.write("one/f", "2");
    copy_folder(&c.at("one"), &c.at("two"));
    assert_eq!(c.state("f"), "modified");
    c.context.working_dir = c.at("two");
    assert_eq!(c.state("f"), "diverged");
}

#[test]
fn lost_or_torn_machine_state_loses_no_file() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").write("g", "1").add("f g");
    a.write("g", "2").checkpoint();
    let bases = a.garden().workspace.state_folder().unwrap().file("bases");
    let bytes = fs::read(&bases).unwrap();
    fs::write(&bases, &bytes[..bytes.len() - 3]).unwrap();
    assert_eq!((a.state("f"), a.state("g")), ("ok", "ok"));
    fs::remove_dir_all(&a.context.state_dir).unwrap();
    a.write("g", "3");
    assert_eq!((a.state("f"), a.state("g"), a.revisions()), ("ok", "diverged", 2));
    assert_eq!(a.write("f", "2").state("f"), "modified", "status gave it a base");
}

#[test]
fn a_dry_run_reports_what_would_happen_and_touches_nothing() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "1\n2\n3\n"), ("g", "1")]);
    a.write("f", "one\n2\n3\n").sync();
    b.write("g", "2").write("new", "1");
    let everything = || (tree(world.path()), tree(&b.at(".sgard")));
    let (before, rehearsal) = (everything(), || b.garden().rehearse().unwrap());
    let report = rehearsal().sync(&mut b.daemon.clone(), &SyncOptions::default()).unwrap();
    assert_eq!(
        (
            report.recorded[0].path.as_str(),
            report.files[0].path.as_str(),
            report.pulled,
            report.pushed
        ),
        ("~/g", "~/f", 1, 1)
    );
    assert_eq!(rehearsal().add(&paths("new"), &AddOptions::default()).unwrap().recorded.len(), 1);
    assert_eq!(rehearsal().delete(&paths("g")).unwrap().files.len(), 1);
    assert_eq!(rehearsal().restore(&[], &forced()).unwrap().files.len(), 1);
    assert_eq!(rehearsal().undo(None).unwrap().files.len(), 2);
    assert!(before == everything());
    let c = world.host("c");
    assert_eq!(
        c.garden()
            .rehearse()
            .unwrap()
            .pull(&mut c.daemon.clone(), &SyncOptions::default())
            .unwrap()
            .files
            .len(),
        2
    );
    assert_eq!(fs::read_dir(&c.context.home).unwrap().count(), 0);
}

#[test]
fn writers_queue_while_readers_go_on() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").add("f");
    let garden = a.garden();
    let holder = garden.begin("hold").unwrap();
    assert_eq!(a.write("f", "2").state("f"), "modified");
    std::thread::scope(|threads| {
        let writers = [(); 2].map(|()| threads.spawn(|| a.checkpoint()));
        assert_eq!(a.revisions(), 1);
        drop(holder);
        assert_eq!(
            writers.into_iter().filter_map(|writer| writer.join().unwrap().revision).count(),
            1
        );
    });
}

#[test]
fn the_mark_of_a_clean_status_hides_no_change() {
    let changes: [fn(&Host); 7] = [
        |a| drop(a.write("d/f", "2").clone()),
        |a| drop(a.chmod("d/f", 0o600).clone()),
        |a| drop(a.chmod("d", 0o750).clone()),
        |a| drop(a.erase("d").clone()),
        |a| drop(a.garden().set_tags(&["work".into()], true)),
        |a| {
            drop(
                a.write(
                    ".sgard/manifest.yaml",
                    a.read(".sgard/manifest.yaml").replace("0644", "0640"),
                )
                .clone(),
            )
        },
        |a| {
            let other = Host {
                context: Context { state_dir: a.at("../other"), ..a.context.clone() },
                ..a.clone()
            };
            other.write("g", "1").add("g");
            a.erase("g");
        },
    ];
    for change in changes {
        let world = World::new();
        let a = world.host("a");
        a.write("d/f", "1").chmod("d/f", 0o644).chmod("d", 0o700).write("work", "1").add("~");
        a.garden().target(&paths("work"), &Targeting::Only(vec!["tag:work".into()])).unwrap();
        let states = || {
            a.garden()
                .status(&[])
                .unwrap()
                .all()
                .iter()
                .map(|it| (it.path.clone(), it.state))
                .collect::<Vec<_>>()
        };
        let surveyed = states();
        while !a.garden().workspace.state_folder().unwrap().file("clean").exists() {
            states();
        }
        assert_eq!(states(), surveyed);
        change(&a);
        assert_ne!(states(), surveyed);
    }
}
