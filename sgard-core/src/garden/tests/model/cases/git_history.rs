//! A git branch whose history is rewritten: by someone on the host, or by a purge.

use super::{
    git::{has, ids, machine, pair},
    *,
};
use crate::garden::tests::git_host::GitHost;

/// Of the last few commits, and of all.
const SQUASHES: [&str; 2] =
    ["reset -q --soft HEAD~3; commit -q -m squashed", "checkout -q --orphan one; commit -q -m all"];

/// Every object in the machine's copies of the branch, unpacked.
fn cached(host: &Host) -> Vec<u8> {
    let children = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let caches =
        children(host.context.state_dir.join("remotes")).flat_map(|it| children(it.path()));
    let caches = caches.map(|it| it.path().join("git")).filter(|it| it.exists());
    caches.flat_map(|cache| GitHost::objects_in(&cache)).collect()
}

#[test]
fn a_branch_that_is_moved_back_emptied_replaced_or_deleted_loses_nothing() {
    let acts: [fn(&GitHost); 5] = [
        |git| drop(git.git("update-ref refs/heads/sgard sgard~2")),
        |git| drop(git.git("update-ref -d refs/heads/sgard")),
        |git| git.in_clone("rm -q -r .; commit -q -m emptied; push -q origin HEAD:sgard"),
        |git| git.in_clone("commit -q --amend -m reworded; push -q -f origin HEAD:sgard"),
        |git| {
            git.in_clone("checkout -q --orphan one; commit -q -m all; push -q -f origin HEAD:sgard")
        },
    ];
    for (number, act) in acts.into_iter().enumerate() {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("f", "a").does("sync");
        git.check_out();
        act(&git);
        b.write("d/g", "b").does("sync");
        a.does("sync");
        for host in [&a, b.does("sync"), machine(&world, &git, "c").does("sync")] {
            assert_eq!([host.read("f"), host.read("d/g")], ["a", "b"], "act {number}");
        }
        assert_eq!(git.git("show sgard:f sgard:d/g"), "ab", "act {number}");
        git.git("fsck --strict");
    }
}

#[test]
fn a_rewritten_commit_brings_back_nothing_that_has_been_undone_since() {
    for rewrite in [
        "commit -q --amend -m reworded",
        "reset -q --soft HEAD~2; commit -q -m squashed",
        "checkout -q --orphan one; commit -q -m all",
    ] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("d/g", "a").does("sync").write("f", format!("{LINES}bad\n")).does("sync");
        git.check_out();
        a.write("f", LINES).does("sync");
        git.in_clone(&format!("{rewrite}; push -q -f origin HEAD:sgard"));
        git.write("d/g", "web");
        // A machine that is behind can tell an amended revision, but not what a squash has hidden.
        assert_eq!(b.try_sync().is_ok(), rewrite.contains("amend"));
        a.does("sync");
        b.does("sync");
        let c = machine(&world, &git, "c");
        for host in [&a, &b, c.does("sync; verify")] {
            assert_eq!([host.read("f"), host.read("d/g")], [LINES, "web"], "{rewrite}");
        }
        git.git("fsck --strict");
    }
}

#[test]
fn a_commit_that_a_rebase_drops_comes_back() {
    let dropped: [fn(&Host) -> &Host; 4] = [
        |a| a.does("mv f e"),
        |a| a.write("new", "new").does("add new"),
        |a| a.write("f", "edited").does("checkpoint"),
        |a| a.does("remove --delete f"),
    ];
    for (number, act) in dropped.into_iter().enumerate() {
        let world = World::new();
        let (a, b, git) = pair(&world);
        act(&a).write("d/g", "a").does("sync");
        let files = tree(&a.at(""));
        let listing = git.git("ls-tree -r sgard");
        assert!(git.drop_the_commit_before_the_last());
        assert!(says(&a.sync(), "written again"));
        for host in [&a, b.does("sync"), machine(&world, &git, "c").does("sync; verify")] {
            assert_eq!(tree(&host.at("")), files, "act {number}");
        }
        assert_eq!(git.git("ls-tree -r sgard"), listing, "act {number}");
    }
}

#[test]
fn a_change_on_the_host_to_a_version_that_a_rebase_left_behind_is_merged() {
    let both = format!("a\n{LINES}web\n");
    let kept = format!("a\n{LINES}");
    type Change = fn(&Path);
    let changes: [(Change, &str); 3] = [
        (|file| fs::write(file, format!("{LINES}web\n")).unwrap(), &both),
        (|file| fs::remove_file(file).unwrap(), &kept),
        (|file| fs::write(file, "web").unwrap(), "conflict"),
    ];
    for (change, expected) in changes {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("f", &kept).does("checkpoint");
        a.write("d/g", "a").does("sync");
        assert!(git.drop_the_commit_before_the_last());
        git.commit(|folder| change(&folder.join("f")));
        for host in [&a, &b] {
            host.sync();
            let found =
                if host.conflicts().is_empty() { host.read("f") } else { "conflict".into() };
            assert_eq!(found, expected);
        }
        assert_eq!(git.git("show sgard:f"), a.read("f").trim_end());
        git.git("fsck --strict");
    }
}

#[test]
fn what_an_amend_makes_of_the_commits_own_edit_stands() {
    for name in ["f", "d/new"] {
        let world = World::new();
        let (a, _, git) = pair(&world);
        a.write(name, format!("{LINES}vmi\n")).does("sync");
        let amended = format!("{LINES}vim\n");
        fs::write(git.check_out().join(name), &amended).unwrap();
        git.in_clone("commit -q -a --amend -m more; push -q -f origin HEAD:sgard");
        assert_eq!(a.does("sync").read(name), amended);
    }
}

#[test]
fn a_commit_beneath_a_rebased_one_of_sgards_is_taken() {
    for (name, expected) in [("d/g", "1\n2\n3\n4\nweb\n"), ("f", "a\n2\n3\n4\nweb\n")] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        fs::write(git.check_out().join(name), "1\n2\n3\n4\nweb\n").unwrap();
        git.in_clone("commit -q -a -m topic; branch topic");
        a.write("f", "a\n2\n3\n4\n5\n").does("sync").write("d/late", "late").does("sync");
        git.check_out();
        git.in_clone("rebase -q topic; push -q -f origin HEAD:sgard");
        // Where git has merged the two, only `a` still has its own version.
        assert_eq!(b.try_sync().is_ok(), name != "f");
        for host in [&a, &b] {
            assert_eq!([host.does("sync").read(name), host.read("d/late")], [expected, "late"]);
        }
    }
}

#[test]
fn an_older_commit_that_is_moved_after_a_newer_one_undoes_nothing() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    a.write("f", "older").does("checkpoint").write("f", "newer").does("sync");
    assert!(git.swap_the_last_two_commits());
    assert_eq!([a.does("sync").read("f"), git.git("show sgard:f")], ["newer"; 2]);
}

#[test]
fn no_order_of_the_commits_hides_that_a_file_was_encrypted() {
    for side in ["theirs", "ours"] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.does("encrypt init; sync");
        b.does("sync");
        a.write("d/g", "a").does("sync; add --encrypt f; sync");
        git.check_out();
        git.in_clone(&format!(
            "branch old; reset -q --hard old~2; cherry-pick -X {side} old old~; push -q -f origin HEAD:sgard"
        ));
        let edited = format!("{LINES}typed later\n");
        assert!(b.write("f", &edited).try_sync().is_err(), "{side}");
        a.does("sync");
        b.sync();
        assert!(!has(&git.everything(), "typed later") && b.read("f") == edited, "{side}");
    }
}

#[test]
fn ciphertext_that_comes_with_no_sign_of_its_revision_does_not_replace_a_text() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.does("encrypt init; sync; add --encrypt f; sync");
    git.check_out();
    git.in_clone("reset -q --soft HEAD~; checkout HEAD -- .sgard; commit -q -m squashed");
    git.in_clone("push -q -f origin HEAD:sgard");
    for host in [&b, &a, &b] {
        assert_eq!(fs::read(host.does("sync").at("f")).unwrap(), LINES.as_bytes());
    }
}

#[test]
fn a_machine_that_lacks_what_a_squash_hides_waits_for_one_that_has_it() {
    for squash in SQUASHES {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("t", LINES).write("own", LINES).does("add t own; sync");
        b.does("sync");
        // None of these can be told from the files that the branch shows.
        a.write("t", "{{ hostname }}\n").does("add --template t");
        a.does("remove own").write("f", "a").does("sync");
        git.check_out();
        git.in_clone(&format!("{squash}; push -q -f origin HEAD:sgard"));
        git.write("f", LINES);

        let tip = git.tip();
        b.write("d/g", "b");
        let c = machine(&world, &git, "c");
        for error in [b.try_sync(), b.push(), c.try_sync()].map(Result::unwrap_err) {
            assert!(error.code() == Code::Unreachable && error.message().contains("squash"));
        }
        assert_eq!((git.tip(), b.state("d/g"), &*b.read("t")), (tip, "ok", LINES), "{squash}");

        a.does("sync");
        b.does("sync");
        for host in [a.does("sync"), &b, c.does("sync; verify")] {
            let name = format!("{}\n", host.context.hostname);
            assert_eq!([host.read("f"), host.read("d/g"), host.read("t")], [LINES, "b", &name]);
            assert!(host.conflicts().is_empty());
        }
        assert_eq!(b.read("own"), LINES);
        git.git("fsck --strict");
    }
}

#[test]
fn a_squashed_branch_is_mended_by_a_machine_that_has_nothing_new() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    git.check_out();
    git.in_clone(&format!("{}; push -q -f origin HEAD:sgard", SQUASHES[1]));
    let mut remote = a.remote(&a.garden());
    let mut announced = None;
    remote.follow_head(&mut |position| announced.replace(position.head).is_some()).unwrap();
    // A watcher syncs only for a head that is not its own, and `doctor` asks what is unsettled.
    assert_ne!(announced, Some(a.garden().head().unwrap()));
    assert!(remote.survey().unsettled().is_some());
    assert!(says(&a.sync(), "written again"));
    assert!(a.sync().notes.is_empty());
    assert_eq!(ids(machine(&world, &git, "c").does("sync")), ids(&a));
}

#[test]
fn the_wait_ends_when_the_hint_is_followed_and_ciphertext_is_still_no_content() {
    for squash in SQUASHES {
        let world = World::new();
        let (gone, b, git) = pair(&world);
        gone.does("encrypt init").write("f", SECRET).does("add --encrypt f");
        gone.write("d/late", "late").does("sync");
        git.check_out();
        git.in_clone(&format!("{squash}; push -q -f origin HEAD:sgard"));
        assert!(b.write("d/g", "b").try_sync().unwrap_err().hint().contains("remove .sgard"));

        git.commit(|folder| fs::remove_dir_all(folder.join(".sgard")).unwrap());
        b.does("sync");
        let c = machine(&world, &git, "c");
        assert_eq!([c.does("sync; verify").read("f"), c.read("d/g")], [LINES, "b"]);
        assert_eq!(git.git("show sgard:d/late"), "late");
    }
}

#[test]
fn a_garbled_revision_in_someones_commit_is_not_waited_for() {
    let world = World::new();
    let (_, b, git) = pair(&world);
    git.commit(|folder| {
        let mut bytes = fs::read(folder.join(".sgard/revision")).unwrap();
        *bytes.last_mut().unwrap() ^= 2;
        fs::write(folder.join(".sgard/revision"), bytes).unwrap();
        fs::write(folder.join("f"), "web").unwrap();
    });
    assert_eq!(b.does("sync").read("f"), "web");
}

#[test]
fn a_purge_leaves_the_branch_and_the_caches_and_nobody_brings_it_back() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    let on_the_branch = || git.git("log --patch --text -m sgard");
    a.write("f", "a leaked word").does("sync");
    git.write("README.md", "about");
    b.does("sync").write("d/g", "b").does("checkpoint");
    assert!(has(&cached(&b), "leaked"));
    a.write("f", "clean").does("sync; prune --purge f");
    assert!(!has(&cached(&a), "leaked"));
    assert!(says(&a.sync(), "the host may keep copies"));
    b.does("sync");
    assert!(!on_the_branch().contains("leaked") && on_the_branch().contains("about"));
    assert!(!has(&cached(&a), "leaked") && !has(&cached(&b), "leaked"));

    // Someone merges their clone from before the purge.
    git.in_clone(
        "fetch -q origin sgard; merge -q -X theirs --allow-unrelated-histories -m old FETCH_HEAD",
    );
    git.in_clone("push -q origin HEAD:sgard");
    assert!(on_the_branch().contains("leaked"));
    a.does("sync");
    assert!(!on_the_branch().contains("leaked"));
    let c = machine(&world, &git, "c");
    assert_eq!([c.does("sync; verify").read("f"), c.read("d/g")], ["clean", "b"]);
    git.git("fsck --strict");
}

#[test]
fn a_squash_after_a_purge_does_not_draw_the_content_from_a_machine_that_is_behind() {
    for lacks_only_the_purge in [false, true] {
        let world = World::new();
        let (a, b, git) = pair(&world);
        a.write("f", "a leaked word").does("sync");
        b.does("sync");
        a.write("f", "clean").does("sync");
        if lacks_only_the_purge {
            b.does("sync");
        }
        a.does("prune --purge f; sync");
        git.check_out();
        git.in_clone(&format!("{}; push -q -f origin HEAD:sgard", SQUASHES[1]));
        assert_eq!(b.try_sync().is_ok(), lacks_only_the_purge);
        for host in [&a, &b] {
            assert!(!git.git("log --patch --text -m sgard").contains("leaked"));
            assert_eq!(host.does("sync").read("f"), "clean");
        }
        assert!(!git.git("log --patch --text -m sgard").contains("leaked"));
    }
}

#[test]
fn a_purge_is_carried_out_again_on_a_branch_that_was_written_anew_without_it() {
    let world = World::new();
    let (a, b, git) = pair(&world);
    a.write("f", "a leaked word").does("sync");
    b.does("sync");
    a.write("f", "clean").does("sync; prune --purge f; sync");
    git.git("update-ref -d refs/heads/sgard");
    b.does("sync");
    assert!(says(&a.sync(), "the host may keep copies"));
    b.does("sync");
    assert!(!git.git("log --patch --text -m sgard").contains("leaked"));
}

#[test]
fn content_that_a_merge_fetches_again_after_a_purge_goes_again() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "a leaked word"), ("g", "1")]);
    b.write("g", "2").sync();
    a.does("remove f; prune --purge f; sync");
    assert!(!a.blob_file("a leaked word").exists());
}

#[test]
fn what_was_typed_on_the_host_goes_with_a_purge_and_a_token_in_a_message_is_not_recorded() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    a.write("key", SECRET).does("encrypt init; add --encrypt key; sync");
    let token = format!("ghp_{}", "aB3dE5fG7".repeat(4));
    fs::write(git.check_out().join("key"), "typed on the web").unwrap();
    fs::write(git.path.with_file_name("web/f"), "web").unwrap();
    git.in_clone(&format!("commit -q -a -m {token}; push -q origin HEAD:sgard"));
    a.does("sync; prune --purge key; sync");
    assert!(!git.git("log --patch --text -m sgard").contains("typed"));
    assert!(a.read("f") == "web" && !holds(&a.at(".sgard/revisions"), &token));
}

#[test]
fn an_old_clones_edit_of_a_purged_file_is_named_and_can_be_purged_too() {
    let world = World::new();
    let (a, _, git) = pair(&world);
    a.write("f", "a leaked word\n").does("sync");
    fs::write(git.check_out().join("f"), "a leaked word\nmore\n").unwrap();
    a.does("remove f; prune --purge f; sync");
    git.in_clone("commit -q -a -m more; push -q -f origin HEAD:sgard");
    a.follows(&a.sync(), "prune --purge");
    a.sync();
    assert!(!git.git("log --patch --text -m sgard").contains("leaked"));
    assert!(!holds(&a.at(".sgard/blobs"), "leaked"));
}
