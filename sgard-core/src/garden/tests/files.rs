//! What real home folders hold.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use super::*;

#[test]
fn a_file_becomes_a_folder_and_back() {
    let world = World::new();
    let (a, b) = world.pair(&[("x", "1"), ("other", "1")]);
    a.erase("x").write("x/y", "2").chmod("x", 0o700).write("other", "2").add("x");
    a.sync();
    assert_eq!(verdict(&b.sync()), None);
    assert_eq!((&*b.read("x/y"), b.mode("x"), &*b.read("other")), ("2", 0o700, "2"));
    b.erase("x").write("x", "3").add("x");
    b.sync();
    assert_eq!(verdict(&a.sync()), None);
    assert_eq!(a.read("x"), "3");
    a.garden().undo(None).unwrap();
    assert_eq!(a.read("x/y"), "2");
}

#[test]
fn a_folder_with_untracked_files_never_gives_way_to_a_file() {
    let world = World::new();
    let (a, b) = world.pair(&[("x/y", "1")]);
    a.erase("x").write("x", "file").add("x");
    a.sync();
    b.write("x/mine", "keep");
    let options = SyncOptions { restore: forced(), ..Default::default() };
    assert_eq!(verdict(&b.garden().pull(&mut b.daemon.clone(), &options).unwrap()), Some(Code::Io));
    assert_eq!(b.read("x/mine"), "keep");
}

#[test]
fn a_link_becomes_a_folder_without_a_write_through_it() {
    let world = World::new();
    let (a, b) = world.pair(&[("real/rc", "old")]);
    a.link("app", "real").add("app");
    a.sync();
    b.sync();
    a.erase("app").write("app/rc", "new").add("app");
    a.sync();
    assert_eq!(verdict(&b.sync()), None);
    assert_eq!((&*b.read("app/rc"), &*b.read("real/rc")), ("new", "old"));
}

#[test]
fn the_users_own_link_to_a_folder_stays_and_is_written_through() {
    let world = World::new();
    let a = world.host("a");
    a.write(".config/a/rc", "1").chmod(".config", 0o700).add(".config/a/rc");
    let other = world.path().join("other");
    fs::rename(a.at(".config"), &other).unwrap();
    a.link(".config", &other).erase(".config/a/rc").write(".config/new", "1");
    assert_eq!(verdict(&a.restore()), None);
    assert!(a.at(".config").is_symlink() && other.join("a/rc").is_file());
    a.add(".config");
    assert_eq!([".config", ".config/a/rc", ".config/new"].map(|name| a.state(name)), ["ok"; 3]);
}

#[test]
fn a_dangling_link_is_a_link_and_its_target_is_never_made() {
    let world = World::new();
    let (a, b) = world.pair(&[("rc", "1"), ("d/f", "1")]);
    a.erase("rc").link("rc", "gone").link("l", "gone").add("l");
    assert_eq!(a.state("rc"), "modified");
    a.garden().restore(&[], &forced()).unwrap();
    assert!(a.read("rc") == "1" && !a.has("gone"));
    a.sync();
    b.erase("d").link("d", "unmounted").sync();
    assert_eq!(b.at("l").read_link().unwrap(), Path::new("gone"));
    assert_eq!(verdict(&b.restore()), Some(Code::Io));
    assert!(!b.has("unmounted"));
}

#[test]
fn special_files_git_folders_and_foreign_names_are_named_and_skipped() {
    let world = World::new();
    let a = world.host("a");
    a.write("d/rc", "1").write("d/.git/config", "1");
    assert!(std::process::Command::new("mkfifo").arg(a.at("d/pipe")).status().unwrap().success());
    let _socket = std::os::unix::net::UnixListener::bind(a.at("d/socket")).unwrap();
    fs::write(a.at("d").join(OsStr::from_bytes(b"a\x80")), "1").unwrap();
    a.link("d/link", OsStr::from_bytes(b"t\x82"));
    let report = a.add("d");
    assert_eq!((report.recorded.len(), verdict(&report)), (1, None));
    let notes: Vec<_> = report
        .notes
        .iter()
        .map(|note| (&*note.path, note.error.message().contains("not UTF-8")))
        .collect();
    assert_eq!(
        notes,
        [
            ("~/d/.git", false),
            ("~/d/a\\x80", true),
            ("~/d/pipe", false),
            ("~/d/socket", false),
            ("~/d/link", true)
        ]
    );
    fs::rename(a.at("d/pipe"), a.at("d/rc")).unwrap();
    assert_eq!((a.state("d/rc"), a.checkpoint().revision), ("modified", None));
}

#[test]
fn adding_the_whole_home_leaves_out_sgards_own_folders() {
    let world = World::new();
    let mut a = world.host("a");
    a.context.state_dir = a.at(".local/state/sgard");
    a.write("f", "1").add("f");
    a.add("~");
    assert!(a.garden().list(&[]).unwrap().iter().all(|entry| entry.path.as_str() == "~/f"));
    for own in [".sgard/manifest.yaml", ".local/state/sgard/signing.key"] {
        assert_eq!(
            a.garden().add(&paths(own), &AddOptions::default()).unwrap_err().code(),
            Code::UnsafePath
        );
    }
}

#[test]
fn a_missing_path_changes_nothing() {
    let world = World::new();
    let a = world.host("a");
    assert_eq!(
        a.write("f", "1")
            .garden()
            .add(&paths("f nope"), &AddOptions::default())
            .unwrap_err()
            .code(),
        Code::NotFound
    );
    assert!(!a.has(".sgard"));
    a.add("f");
    assert_eq!(a.garden().remove(&paths("f nope")).unwrap_err().code(), Code::NotTracked);
    assert_eq!(a.state("f"), "ok");
}

#[test]
fn tight_parents_travel_and_go_with_their_last_entry() {
    let world = World::new();
    let (a, b) = (world.host("a"), world.host("b"));
    a.write(".ssh/config", "1")
        .chmod(".ssh/config", 0o600)
        .chmod(".ssh", 0o700)
        .write("ro/f", "1")
        .chmod("ro", 0o555);
    a.chmod("", 0o700).add(".ssh/config ro/f");
    a.sync();
    b.write(".ssh/known_hosts", "1").chmod(".ssh", 0o755).chmod("", 0o751);
    assert_eq!(verdict(&b.sync()), None);
    assert_eq!(
        [".ssh", ".ssh/config", "ro", ""].map(|name| b.mode(name)),
        [0o700, 0o600, 0o555, 0o751]
    );
    b.erase(".ssh");
    a.write(".ssh/config", "2").sync();
    b.sync();
    assert_eq!(b.mode(".ssh"), 0o700, "a changed file brings its folder back private");
    a.garden().remove(&paths(".ssh/config")).unwrap();
    assert_eq!(a.state(".ssh"), "untracked");
    a.chmod("ro", 0o755);
    b.chmod("ro", 0o755);
}

#[test]
fn mirror_down_stays_inside_its_folder_spares_exclusions_and_can_be_undone() {
    let world = World::new();
    let a = world.host("a");
    a.write(".local/a/b/rc", "1").write(".local/keep", "1").add(".local/a/b");
    a.write(".local/a/b/.sgardignore", "\u{feff}*.log\r\n").add(".local/a/b");
    a.write(".local/a/b/x.log", "1")
        .write(".local/a/b/sub/stray", "stray")
        .write(".local/a/b/.git/HEAD", "1");
    let (before, down) = (tree(&a.at("")), |options| {
        a.garden().mirror_down(&paths(".local/a/b"), &options).unwrap()
    });
    assert_eq!(verdict(&down(RestoreOptions::default())), Some(Code::Unconfirmed));
    assert_eq!(tree(&a.at("")), before);
    assert_eq!(verdict(&down(forced())), None);
    assert_eq!(
        [".local/keep", ".local/a/b/x.log", ".local/a/b/.git/HEAD", ".local/a/b/sub"]
            .map(|name| a.has(name)),
        [true, true, true, false]
    );
    a.garden().undo(None).unwrap();
    assert_eq!(tree(&a.at("")), before);
    assert_eq!(
        a.write("typo/f", "1").garden().mirror_down(&paths("typo"), &forced()).unwrap_err().code(),
        Code::NotTracked
    );
}

#[test]
fn a_missing_mount_deletes_nothing_until_someone_says_so() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/1", "1"), ("d/2", "2")]);
    a.mirror("d");
    fs::rename(a.at("d"), a.at("away")).unwrap();
    assert_eq!(a.garden().mirror_up(&paths("d")).unwrap_err().code(), Code::NotFound);
    fs::create_dir(a.at("d")).unwrap();
    a.sync();
    b.write("d/3", "3").add("d/3");
    b.sync();
    assert_eq!((a.state("d/1"), b.state("d/1")), ("missing", "ok"));
    a.fetch();
    a.garden().mirror_up(&paths("d")).unwrap();
    a.sync();
    b.sync();
    assert_eq!(
        tree(&b.at("d")).into_keys().collect::<Vec<_>>(),
        ["3"],
        "what it never had, it cannot delete"
    );
}

#[test]
fn a_mirrored_folder_picks_up_new_files_but_not_removed_ones() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/1", "1")]);
    a.mirror("d");
    assert_eq!(a.write("d/sub/2", "2").write("outside", "1").state("d/sub/2"), "new");
    a.garden().remove(&paths("d/1")).unwrap();
    a.sync();
    b.sync();
    b.sync();
    assert_eq!(
        [&a, &b].map(|host| (host.state("d/1"), host.has("d/1"), host.state("d/sub/2"))),
        [("untracked", true, "ok"); 2]
    );
    assert_eq!(a.state("outside"), "untracked");
    a.add("d/1");
    assert_eq!(a.state("d/1"), "ok");
}

#[test]
fn awkward_names_and_bytes_round_trip() {
    let world = World::new();
    let (a, b) = (world.host("a"), world.host("b"));
    let long = "n".repeat(255);
    for name in [
        "no",
        "null",
        "007",
        "1e3",
        "~",
        "a: b",
        "#c",
        "*d",
        "- e",
        "f\ng",
        "[[[",
        "é\u{2028}",
        " ",
        &long,
    ] {
        a.write(&format!("d/{name}"), format!("\u{feff}{name}\r\n"));
    }
    a.link("d/yes", "0644").add("d");
    a.sync();
    b.sync();
    assert_eq!(tree(&a.at("")), tree(&b.at("")));
    b.write(".sgard/manifest.yaml", b.read(".sgard/manifest.yaml") + "# a comment\n");
    assert_eq!(b.revisions(), 1, "manifest.yaml reads back as it was written");
}

#[test]
fn an_edit_with_the_same_size_and_mtime_is_seen() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "aa").date("f", -100).add("f");
    let stamp = a.at("f").metadata().unwrap().modified().unwrap();
    // Until the stat is old enough to be cached, the file is hashed anyway.
    while crate::garden::engine::ReadSession::begin(&a.garden().workspace)
        .unwrap()
        .local
        .bases
        .get("~/f")
        .unwrap()
        .stat
        .is_none()
    {
        a.state("f");
    }
    fs::File::open(a.write("f", "bb").at("f")).unwrap().set_modified(stamp).unwrap();
    assert_eq!((a.state("f"), a.checkpoint().recorded.len()), ("modified", 1));
}

#[test]
fn hard_links_to_one_file_are_each_replaced() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "1"), ("g", "1")]);
    fs::hard_link(b.at("f"), b.erase("g").at("g")).unwrap();
    a.write("f", "2").write("g", "3").sync();
    assert_eq!(verdict(&b.sync()), None);
    assert_eq!([b.read("f"), b.read("g")], ["2", "3"]);
}

#[test]
fn an_edit_made_while_the_user_is_asked_is_not_overwritten() {
    struct Meddler(PathBuf);
    impl Frontend for Meddler {
        fn confirm(&self, _: &str) -> bool {
            fs::write(&self.0, "later still").is_ok()
        }
    }
    let world = World::new();
    let mut a = world.host("a");
    a.write("f", "1").add("f");
    a.context.frontend = Arc::new(Meddler(a.at("f")));
    assert_eq!(verdict(&a.write("f", "2").restore()), Some(Code::Raced));
    assert_eq!(a.read("f"), "later still");
}

#[test]
fn names_that_differ_in_case_clash_on_a_disk_that_ignores_it() {
    let world = World::new();
    let (a, b) = world.pair(&[("d/Rc", "1")]);
    // Links stand in for such a disk: they answer the probe, and make the two names one file.
    let fold = |host: &Host| host.link("d/.SGARD-TMP-CASE", ".sgard-tmp-case").clone();
    a.write("d/rc", "2").add("d");
    a.sync();
    assert_eq!(verdict(&fold(&b).sync()), Some(Code::UnsafePath));
    assert!(b.read("d/Rc") == "1" && !b.has("d/rc"));
    let c = world.host("c");
    assert_eq!(fold(c.write("d/other", "1")).sync().notes.len(), 2);
    assert!(!c.has("d/Rc") && !c.has("d/rc"));
    a.garden().delete(&paths("d/Rc")).unwrap();
    a.sync();
    fs::hard_link(b.at("d/Rc"), b.at("d/rc")).unwrap();
    let report = b.sync();
    assert!(
        report.files.iter().all(|change| change.action == Action::Written),
        "the survivor's file is never deleted"
    );
    assert_eq!((&*b.read("d/rc"), verdict(&report)), ("2", None));
}

#[test]
fn an_empty_folder_in_a_files_place_gives_way_to_a_restore() {
    let world = World::new();
    let a = world.host("a");
    a.write("x", "1").add("x");
    a.erase("x").write("x/y", "2").erase("x/y");
    assert_eq!((verdict(&a.restore()), &*a.read("x")), (None, "1"));
}
