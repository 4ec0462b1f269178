//! Fails the Nth disk operation of a command, for every N: once as a passing fault, and once as
//! a crash, after which nothing more reaches the disk.

use super::*;
use crate::disk::faults::Fault;

type Scene = fn(&World) -> Host;
type Command = fn(&Host) -> Result<Report>;

fn survives_every_fault(scene: Scene, command: Command) {
    let files = |host: &Host| {
        let mut files = tree(&host.at(""));
        files.retain(|name, _| !name.contains(crate::worktree::TEMPORARY));
        files
    };
    let tracked = |garden: Garden| {
        garden
            .list(&[])
            .unwrap()
            .into_iter()
            .map(|entry| (entry.path, entry.version))
            .collect::<Vec<_>>()
    };
    let model = World::new();
    let host = scene(&model);
    let before = files(&host);
    command(&host).unwrap();
    let (after, wanted, wanted_on_daemon) =
        (files(&host), tracked(host.garden()), model.daemon.verify().blobs);
    for lasting in [false, true] {
        for step in 0.. {
            let world = World::new();
            let host = scene(&world);
            let fault = Fault::after(world.path(), step, lasting);
            let _ = command(&host);
            if !fault.end() {
                assert!(step > 3, "the command hardly touched the disk");
                break;
            }
            let (now, case) = (files(&host), format!("step {step}, lasting: {lasting}"));
            for name in before.keys().chain(after.keys()) {
                assert!(
                    [before.get(name), after.get(name)].contains(&now.get(name)),
                    "{name} is neither old nor new at {case}"
                );
            }
            if host.garden().exists() {
                assert!(host.garden().verify().unwrap().ok, "{case}");
                assert!(
                    host.garden()
                        .log(&[], None)
                        .unwrap()
                        .iter()
                        .all(|it| it.revision.trailers.is_empty()),
                    "a leftover was adopted at {case}"
                );
            }
            assert!(world.daemon.verify().ok, "{case}");
            let again = command(&host).unwrap_or_else(|error| panic!("{error} after {case}"));
            assert!(
                matches!(verdict(&again), None | Some(Code::Conflict)),
                "{again:?} after {case}"
            );
            assert_eq!(
                (tree(&host.at("")), tracked(host.garden())),
                (after.clone(), wanted.clone()),
                "{case}"
            );
            assert_eq!(world.daemon.verify().blobs, wanted_on_daemon, "{case}");
            let overwritten = before
                .iter()
                .filter(|(name, old)| after.get(*name) != Some(old) && !old.starts_with(b"->"));
            for (name, old) in overwritten {
                assert!(
                    tree(&host.context.state_dir).values().any(|copy| copy == old),
                    "{name} has no undo copy after {case}"
                );
            }
        }
    }
}

fn fresh_files(world: &World) -> Host {
    world.host("a").write("d/f", "1").write("d/g", "2").link("d/l", "f").chmod("d", 0o700).clone()
}

/// B has an outdated file, one to merge, one in conflict, one to delete and one to create.
fn behind_and_edited(world: &World) -> Host {
    let (a, b) =
        world.pair(&[("old", "1"), ("merged", "1\n2\n3\n"), ("clash", "1"), ("deleted", "gone")]);
    b.write("clash", "b").checkpoint();
    a.garden().delete(&paths("deleted")).unwrap();
    a.write("old", "2")
        .write("merged", "a\n2\n3\n")
        .write("clash", "a")
        .write("d/new", "3")
        .link("d/l", "new")
        .add("d");
    a.sync();
    b.write("merged", "1\n2\nb\n").clone()
}

#[test]
fn add_survives() {
    survives_every_fault(fresh_files, |host| {
        host.garden().add(&paths("d"), &AddOptions::default())
    });
}

#[test]
fn checkpoint_survives() {
    let scene = |world: &World| {
        let b = behind_and_edited(world);
        b.fetch();
        b.write("clash", "later").write("old", "1").clone()
    };
    survives_every_fault(scene, |host| host.garden().checkpoint(&CheckpointOptions::default()));
}

#[test]
fn restore_survives() {
    let scene = |world: &World| {
        let b = behind_and_edited(world);
        b.fetch();
        b
    };
    survives_every_fault(scene, |host| host.garden().restore(&[], &forced()));
}

#[test]
fn pull_survives() {
    survives_every_fault(behind_and_edited, |host| {
        host.garden().pull(&mut host.daemon.clone(), &SyncOptions::default())
    });
}

#[test]
fn a_pull_of_renames_survives() {
    let scene = |world: &World| {
        let (a, b) = world.pair(&[("d/untouched", "1"), ("d/edited", "2\n")]);
        a.garden().rename("d".as_ref(), "e/f".as_ref()).unwrap();
        a.sync();
        b.write("d/edited", "2\nmore\n").clone()
    };
    survives_every_fault(scene, |host| {
        host.garden().pull(&mut host.daemon.clone(), &SyncOptions::default())
    });
}

#[test]
fn a_first_pull_survives() {
    let scene = |world: &World| {
        let a = fresh_files(world);
        a.add("d");
        a.sync();
        world.host("b")
    };
    survives_every_fault(scene, |host| {
        host.garden().pull(&mut host.daemon.clone(), &SyncOptions::default())
    });
}

#[test]
fn push_survives() {
    let scene = |world: &World| {
        let a = fresh_files(world);
        a.add("d");
        a.write("d/f", "3").checkpoint();
        a
    };
    survives_every_fault(scene, Host::push);
}

#[test]
fn prune_survives() {
    let scene = |world: &World| {
        let a = fresh_files(world);
        a.add("d");
        a.write("d/f", "3").checkpoint();
        a
    };
    survives_every_fault(scene, |host| {
        let report = host
            .garden()
            .prune(&PruneOptions { purge: paths("d/f"), ..Default::default() })?
            .report;
        assert!(!host.blob_file("1").exists());
        Ok(report)
    });
}

/// The next sync must finish the job, whichever machine runs it.
#[test]
fn a_sync_with_a_folder_or_with_git_survives() {
    let routes: [fn(&World) -> Route; 2] = [
        |world| Route::Folder(world.path().join("drive")),
        |world| Route::Git(git_host::GitHost::new(world).path),
    ];
    for (route, stride) in routes.into_iter().zip([1, 5]) {
        for step in (0..).step_by(stride) {
            let world = World::new();
            let route = route(&world);
            let [a, b] = ["a", "b"].map(|name| Host { route: route.clone(), ..world.host(name) });
            a.write("f", "a").add("f");
            b.write("g", "b").add("g");
            let fault = Fault::after(world.path(), step, true);
            let _ = a.try_sync().and_then(|_| b.try_sync());
            if !fault.end() {
                assert!(step > 50, "the commands hardly touched the disk");
                break;
            }
            for host in [&b, &a, &b] {
                let report =
                    host.try_sync().unwrap_or_else(|error| panic!("{error} after step {step}"));
                assert_eq!(verdict(&report), None, "step {step}");
            }
            assert_eq!((a.read("g"), b.read("f")), ("b".into(), "a".into()), "step {step}");
        }
    }
}
