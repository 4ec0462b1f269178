//! A folder as the remote, and a repository that a cloud drive carries.

use super::*;

#[test]
fn with_the_drive_out_only_syncing_fails_and_nothing_is_made_at_the_mount_point() {
    let world = World::new();
    let drive = world.home("usb");
    let (a, b) = pair(&world, text(&drive.at("dots")));
    std::fs::rename(drive.at("dots"), world.at("away")).unwrap();
    a.write("f", "a\n2\n3\n");
    for command in ["sync", "push", "pull"] {
        assert!(a.fails(command, 5, "unreachable").contains("plug in"));
    }
    world.home("c").fails("clone ../usb/dots", 5, "unreachable");
    world.home("c").fails("sync --remote ../usb/dots", 5, "unreachable");
    world.home("d").does("sg init").exits(0);
    world.home("d").fails("sync --remote ../not/mounted", 5, "unreachable");
    a.does("sg status; sg log; sg verify; sg restore");
    assert_eq!(std::fs::read_dir(&drive.path).unwrap().count(), 0);
    assert!(!world.at("c/.sgard").exists() && !world.at("not").exists());

    std::fs::rename(world.at("away"), drive.at("dots")).unwrap();
    a.ok("sync");
    assert_eq!(b.does("sg -q sync; cat f").out, "a\n2\n3\n");
    assert_eq!(world.home("c").does("sg -q restore --repo ../usb/dots; cat f").out, "a\n2\n3\n");

    drive.erase("dots");
    assert!(a.fails("sync", 5, "unreachable").contains("sg remote move"));
    a.ok("remote move ../usb/dots");
    b.write("f", "b").ok("sync");
}

#[test]
fn a_folder_that_is_in_use_or_is_itself_synced_is_refused() {
    let world = World::new();
    let home = world.home("a");
    home.write("d/f", "1").write("papers/letter", "1").ok("add --mirror d");
    home.fails("sync --remote ./papers", 1, "invalid");
    home.fails("sync --remote ./d/dots", 2, "usage");
    home.fails("sync --remote ~/.sgard", 2, "usage");
    assert_eq!(tree(&home.at("papers")).len(), 1);
}

#[test]
fn a_checkpoint_that_lost_its_head_to_a_conflicted_copy_is_found_and_merged() {
    let world = World::new();
    let [a, b] = ["a", "b"].map(|name| world.home(name).with("SGARD_REPO", "~/Dropbox/dots"));
    a.write("f", "1\n2\n3\n").does("sg init; sg add f; cp -R Dropbox ../b/");
    b.does("sg restore; printf '1\\n2\\nb\\n' >f; sg checkpoint");
    a.write("f", "a\n2\n3\n").does(
        "sg checkpoint; cd Dropbox/dots; theirs=../../../b/Dropbox/dots
         cp $theirs/revisions/head \"revisions/head (b's conflicted copy)\"
         cp $theirs/manifest.yaml \"manifest (b's conflicted copy).yaml\"
         cp -R . ../ours; cp -R $theirs/. .; cp -R ../ours/. .; cp -R . $theirs",
    );
    a.sg("doctor").exits(1).says("history has forked").says("`sg checkpoint` merges them");
    b.ok("status").says("history has forked");
    assert_eq!(b.does("sg -q restore; cat f").out, "a\n2\nb\n");
    assert_eq!(a.does("sg -q checkpoint; sg -q restore; sg doctor >&2; cat f").out, "a\n2\nb\n");
    assert!(tree(&a.at("Dropbox/dots")).keys().all(|name| !text(name).contains("conflicted")));
}

#[test]
fn damage_is_repaired_from_a_folder_and_in_it() {
    let world = World::new();
    let drive = world.home("dots");
    let (a, b) = pair(&world, text(&drive.path));
    let blob = format!("blobs/{}", text(&tree(&drive.at("blobs")).into_keys().next().unwrap()));
    a.write(&format!(".sgard/{blob}"), "rot").erase("f");
    a.does("sg verify --repair; sg restore").says("from the remote folder");
    drive.write(&blob, "rot");
    assert!(world.home("c").fails("clone ../dots", 5, "unreachable").contains("verify --repair"));
    b.ok("verify --repair").says("sent it to the remote folder");
    world.home("c").ok("clone ../dots");
}
