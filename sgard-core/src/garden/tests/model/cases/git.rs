//! Syncing through a git repository, and what others do to its branch.

use super::*;
use crate::garden::tests::git_host::GitHost;

pub(super) fn machine(world: &World, git: &GitHost, name: &str) -> Host {
    let mut host = Host { route: Route::Git(git.path.clone()), ..world.host(name) };
    host.context.passphrase = Some(PASSPHRASE.into());
    host.context.new_passphrase = Some(PASSPHRASE.into());
    host
}

/// Two machines that agree on `f`, and on the mirrored folder `d`.
pub(super) fn pair(world: &World) -> (Host, Host, GitHost) {
    let git = GitHost::new(world);
    let [a, b] = ["a", "b"].map(|name| machine(world, &git, name));
    a.write("f", LINES).write("d/g", LINES).does("add f; add --mirror d; sync");
    b.does("sync");
    (a, b, git)
}

pub(super) fn ids(host: &Host) -> Vec<RevisionId> {
    host.garden().log(&[], None).unwrap().iter().map(|it| it.revision.id).collect()
}

pub(super) fn has(bytes: &[u8], words: &str) -> bool {
    memchr::memmem::find(bytes, words.as_bytes()).is_some()
}

#[test]
fn a_clone_gets_the_same_revisions_and_all_that_git_cannot_say() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    let long_line = "x".repeat(3000);
    let odd = [".gitmodules", "GIT~1/x", "d/.gitattributes", "@absolute/x", "a\nb", "a.b", "a/b"];
    for name in odd {
        a.write(name, format!("[submodule \"../x\"]\n{long_line}{name}"));
        a.garden().add(&[name.into()], &AddOptions::default()).unwrap();
    }
    fs::create_dir(a.at("empty")).unwrap();
    a.write("own/run", "#!/bin/sh").chmod("own/run", 0o750).chmod("own", 0o700);
    a.link(".gitignore", "f").link("link", "f").does("add own .gitignore link; add --dir empty");
    a.write("f", "a\n").does("sync");
    assert_eq!(verdict(&b.write("f", "b\n").sync()), Some(Code::Conflict));
    a.sync();

    let c = machine(&world, &git, "c");
    c.sync();
    assert_eq!((ids(&c), tree(&c.at(""))), (ids(&a), tree(&a.at(""))));
    assert_eq!((c.mode("own"), c.mode("own/run"), c.has("empty")), (0o700, 0o750, true));
    assert!(c.garden().verify().unwrap().ok && c.conflicts().len() == 1);
    git.git("fsck --strict");
    assert_eq!(git.git("rev-list --count sgard"), ids(&a).len().to_string());
    assert_eq!(git.git("show sgard:f"), c.read("f").trim_end());
    let modes = git.git("ls-tree -r --format=%(objectmode) sgard link own");
    assert_eq!(modes, "120000\n100755");
}

#[test]
fn what_travels_follows_the_change() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    for number in 0..300 {
        a.write(&format!("d/{}/{number}", number / 20), format!("{number}"));
    }
    a.sync();
    let before = git.everything().len();
    a.write("d/3/70", "edited").sync();
    let objects = git.git("rev-list --objects sgard --not sgard~");
    // The commit, the file and its three trees, and the revision with its tree.
    assert_eq!(objects.lines().count(), 7, "{objects}");
    assert!(git.everything().len() - before < 3000);
}

#[test]
fn a_commit_by_someone_else_is_the_same_revision_on_every_machine() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.chmod("f", 0o640).does("target f --never nobody; sync");
    git.commit(|folder| {
        fs::write(folder.join("f"), "web\n2\n3\n4\n5\n").unwrap();
        fs::write(folder.join("d/new"), "new").unwrap();
        fs::write(folder.join("README.md"), "about").unwrap();
        fs::rename(folder.join("d/g"), folder.join("d/h")).unwrap();
    });
    assert!(says(&a.sync(), "it stays there"));
    assert!(!says(&a.sync(), "it stays there"));
    b.sync();
    assert_eq!(ids(&a), ids(&b));
    assert_eq!(Vec::from_iter(tree(&b.at("")).into_keys()), ["d/h", "d/new", "f"]);
    assert_eq!(b.garden().list(&paths("f")).unwrap()[0].traits(), ["never:nobody"]);
    assert_eq!(
        (b.mode("f"), &*b.garden().log(&[], None).unwrap()[0].revision.author),
        (0o640, "Web")
    );

    git.write("f", "web\n2\nagain\n4\n5\n");
    b.write("f", "web\n2\n3\n4\nb\n").does("sync");
    assert_eq!(a.does("sync").read("f"), "web\n2\nagain\n4\nb\n");
    assert_eq!(git.git("show sgard:README.md"), "about");
    assert_eq!(ids(machine(&world, &git, "c").does("sync")), ids(&a));
    git.git("fsck --strict");
}

#[test]
fn a_checkout_takes_every_new_file() {
    let world = World::new();
    let git = GitHost::new(&world);
    let mut a = machine(&world, &git, "a");
    Garden::in_folder(a.context.clone(), "book".as_ref()).init().unwrap();
    a.repository = Some(a.at("book"));
    a.write("book/one.md", "1").sync();
    git.write("README.md", "about");
    a.sync();
    assert_eq!(a.read("book/README.md"), "about");
}

#[test]
fn a_pull_request_from_an_old_commit_undoes_nothing_however_it_is_merged() {
    for merge in [
        "checkout -q sgard; merge -q --no-ff -m merged topic",
        "checkout -q sgard; merge -q --squash topic; commit -q -m squashed",
        "rebase -q sgard",
        "merge -q -m backwards sgard",
    ] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        fs::write(git.check_out().join("f"), "topic\n2\n3\n4\n5\n").unwrap();
        git.in_clone("checkout -q -b topic; commit -q -a -m topic");
        a.write("f", "1\n2\n3\n4\na\n").write("d/late", "late").sync();
        git.in_clone(&format!("fetch -q origin sgard:sgard; {merge}; push -q origin HEAD:sgard"));
        for host in [&a, &b] {
            assert_eq!(host.does("sync").read("f"), "topic\n2\n3\n4\na\n", "{merge}");
            assert_eq!(host.read("d/late"), "late");
        }
        b.write("d/g", "b").does("sync");
        assert_eq!(a.does("sync").read("d/g"), "b");
    }
}

#[test]
fn a_commit_never_makes_content_of_ciphertext_nor_a_secret_plain() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.write("d/key", SECRET).does("encrypt init; add --encrypt d/key");
    a.write("t", "{{ hostname }}\n1\n").does("add --template t; sync");
    assert!(!has(&git.everything(), "hunter"));
    git.commit(|folder| {
        fs::copy(folder.join("d/key"), folder.join("d/copy")).unwrap();
        fs::copy(folder.join("d/key"), folder.join("f")).unwrap();
        fs::write(folder.join("d/key"), "typed on the web").unwrap();
        fs::write(folder.join("t"), "{{ hostname }}\nweb\n").unwrap();
    });
    let report = b.sync();
    assert!(says(&report, "it is a secret") && says(&report, "ciphertext"));
    assert_eq!([b.read("d/key"), b.read("f"), b.read("t")], [SECRET, LINES, "b\nweb\n"]);
    assert!(!b.has("d/copy"));
    b.write("d/g", "b").does("sync");
    assert_eq!(git.git("show sgard:f"), LINES.trim_end());
}

#[test]
fn a_damaged_cache_is_fetched_anew() {
    for part in ["sgard-index", "objects", "refs", "HEAD", "config"] {
        let world = World::new();
        let (a, b, _git) = pair(&world);
        let caches = a.context.state_dir.join("remotes");
        for name in tree(&caches).keys().filter(|name| name.contains(&format!("/git/{part}"))) {
            fs::remove_file(caches.join(name)).unwrap();
            fs::write(caches.join(name), "rot").unwrap();
        }
        a.write("f", "a").does("sync");
        assert_eq!(b.does("sync").read("f"), "a", "{part}");
    }
}

#[test]
fn a_forged_revision_is_refused_and_a_later_format_asks_for_an_upgrade() {
    for (place, code) in [(".sgard/revision", Code::Invalid), (".sgard/id", Code::Unsupported)] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("f", "a").sync();
        let file = git.check_out().join(place);
        let mut bytes = fs::read(&file).unwrap();
        let at = if place == ".sgard/id" { "sgard branch ".len() } else { bytes.len() - 1 };
        bytes[at] ^= 2;
        fs::write(file, bytes).unwrap();
        git.in_clone("commit -q -a --amend -m forged; push -q -f origin HEAD:sgard");
        git.seal_tip();
        assert_eq!(b.try_sync().unwrap_err().code(), code, "{place}");
        assert_eq!(b.read("f"), LINES);
    }
}

#[test]
fn a_file_that_is_moved_and_edited_on_the_host_keeps_its_attributes_or_stays() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.chmod("d/g", 0o600).does("target d/g --only a; sync");
    git.commit(|folder| {
        for (from, to) in [("d/g", "d/h"), ("f", "e")] {
            fs::remove_file(folder.join(from)).unwrap();
            fs::write(folder.join(to), format!("{LINES}{to}\n")).unwrap();
        }
    });
    assert!(says(&a.write("d/g", "a\n2\n3\n4\n5\n").sync(), "stays here"));
    assert_eq!(
        (&*a.read("d/h"), a.mode("d/h"), &*a.read("f")),
        ("a\n2\n3\n4\n5\nd/h\n", 0o600, LINES)
    );
    assert!(!b.does("sync").has("d/h"));
}

#[test]
fn a_revert_on_the_host_brings_a_deleted_file_back() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    a.does("remove --delete f; sync");
    git.check_out();
    git.in_clone("revert --no-edit HEAD; push -q origin HEAD:sgard");
    assert_eq!(a.does("sync").read("f"), LINES);
}

#[test]
fn the_locks_of_a_git_that_was_killed_hold_nothing_up() {
    let world = World::new();
    let (a, b, _git) = pair(&world);
    let caches = b.context.state_dir.join("remotes");
    for name in
        tree(&caches).keys().filter(|name| name.ends_with("HEAD") || name.ends_with("fetched"))
    {
        fs::write(caches.join(format!("{name}.lock")), "").unwrap();
    }
    a.write("f", "a").does("sync");
    assert_eq!(b.does("sync").read("f"), "a");
}

#[test]
fn content_that_is_damaged_on_the_branch_is_repaired_from_a_machine_that_has_it() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.write("f", "sound").does("sync");
    fs::write(git.check_out().join("f"), "rotten").unwrap();
    git.in_clone("commit -q -a --amend -m rot; push -q -f origin HEAD:sgard");
    git.seal_tip();
    assert_eq!(verdict(&b.sync()), Some(Code::Damaged));
    assert_eq!(b.read("f"), LINES);

    // A cache that knows the sound object would never look at the other.
    fs::remove_dir_all(a.context.state_dir.join("remotes")).unwrap();
    let garden = a.garden();
    let repaired = garden.repair(Some(&mut *a.remote(&garden))).unwrap().repaired;
    assert!(repaired.iter().any(|it| it.contains("where it was damaged")), "{repaired:?}");
    let garden = b.garden();
    assert!(garden.repair(Some(&mut *b.remote(&garden))).unwrap().ok);
    assert_eq!(b.does("sync").read("f"), "sound");
    assert!(!git.git("log --patch sgard").contains("rotten"));
    git.git("fsck --strict");
}

#[test]
fn the_cache_is_packed_now_and_then_and_loses_nothing() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    for round in 0..12 {
        git.write("d/g", format!("web {round}"));
        a.does("sync").write("f", format!("a {round}")).does("sync");
    }
    let cached = tree(&a.context.state_dir.join("remotes"));
    assert!(cached.keys().any(|name| name.ends_with(".pack")));
    assert_eq!([b.does("sync").read("f"), b.read("d/g")], ["a 11", "web 11"]);
    fs::remove_dir_all(a.at(".sgard")).unwrap();
    assert_eq!(ids(a.does("pull; verify")), ids(&b));
}

#[test]
fn a_branch_whose_name_clashes_with_ours_is_named_and_left_alone() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    let tip = git.git("rev-parse sgard");
    git.git("branch -m sgard sgard/old");
    let error = a.try_sync().unwrap_err();
    assert!(error.code() == Code::AlreadyExists && error.hint().contains('#'), "{error}");
    assert_eq!(git.git("rev-parse sgard/old"), tip);
}
