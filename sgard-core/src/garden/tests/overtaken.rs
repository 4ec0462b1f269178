//! A machine looks at a folder, over and over, while another makes a repository of it. No look may
//! fail, wherever the writer overtakes it or dies.

use super::*;
use crate::{
    disk::faults::Fault,
    store::{Contents, FolderStore},
};

const ROUNDS: usize = 100;

/// Runs `look` until `write` has ended, and once more after it.
fn look_during(write: impl FnOnce() + Send, look: impl Fn()) {
    std::thread::scope(|threads| {
        let writer = threads.spawn(write);
        while !writer.is_finished() {
            look();
        }
    });
    look();
}

fn syncing_through(world: &World, name: &str, folder: &Path) -> Host {
    Host { route: Route::Folder(folder.into()), ..world.host(name) }
}

/// It is opened anew, as by a machine that has never been there.
fn first_look(host: &Host) {
    host.remote(&host.garden()).head().unwrap();
}

/// A manifest and blobs, with no id and no history.
fn folder_as_the_go_program_leaves_it(world: &World) -> PathBuf {
    let folder = world.path().join("drive");
    fs::create_dir(&folder).unwrap();
    let manifest = "version: 1\nfiles:\n  - path: ~/link\n    type: link\n    target: f\n";
    fs::write(folder.join("manifest.yaml"), manifest).unwrap();
    folder
}

#[test]
fn a_first_push_in_progress_is_never_taken_for_a_strangers_files() {
    for _ in 0..ROUNDS {
        let world = World::new();
        let folder = world.path().join("drive");
        let [a, b] = ["a", "b"].map(|name| syncing_through(&world, name, &folder));
        a.write("f", "1").add("f");
        look_during(|| drop(a.sync()), || first_look(&b));
        b.sync();
        assert_eq!(b.read("f"), "1");
    }
}

#[test]
fn the_go_programs_folder_is_never_taken_for_a_part_while_it_gets_its_history() {
    for _ in 0..ROUNDS {
        let world = World::new();
        let folder = folder_as_the_go_program_leaves_it(&world);
        let store = FolderStore::at(&folder);
        let a = syncing_through(&world, "a", &folder);
        look_during(
            || drop(a.sync()),
            || {
                assert_eq!(store.contents().unwrap(), Contents::Repository);
                assert!(!store.has_history_but_no_id());
            },
        );
        assert!(a.has("link"));
    }
}

#[test]
fn first_pushes_that_race_all_land() {
    for _ in 0..ROUNDS / 10 {
        let world = World::new();
        let folder = world.path().join("drive");
        let names = ["a", "b", "c", "d"];
        let hosts = names.map(|name| syncing_through(&world, name, &folder));
        std::thread::scope(|threads| {
            for (host, name) in hosts.iter().zip(names) {
                host.write(name, "1").add(name);
            }
            for host in &hosts {
                threads.spawn(|| host.sync());
            }
        });
        for host in &hosts {
            host.sync();
            assert_eq!(Vec::from_iter(tree(&host.context.home).into_keys()), names);
        }
    }
}

#[test]
fn a_folder_whose_first_sync_died_at_any_step_serves_the_next_machine() {
    for is_the_go_programs in [false, true] {
        for step in 0.. {
            let world = World::new();
            let folder = match is_the_go_programs {
                true => folder_as_the_go_program_leaves_it(&world),
                false => world.path().join("drive"),
            };
            let [a, b] = ["a", "b"].map(|name| syncing_through(&world, name, &folder));
            a.write("f", "1").add("f");
            b.write("g", "2").add("g");
            let crash = Fault::after(&folder, step, true);
            let _ = a.try_sync();
            if !crash.end() {
                assert!(step > 3, "the sync hardly touched the folder");
                break;
            }
            for host in [&b, &a, &b] {
                host.try_sync().unwrap_or_else(|error| panic!("{error} after step {step}"));
            }
            assert_eq!(tree(&a.context.home), tree(&b.context.home), "step {step}");
            assert!(a.has("g") && b.has("f") && b.has("link") == is_the_go_programs, "step {step}");
        }
    }
}
