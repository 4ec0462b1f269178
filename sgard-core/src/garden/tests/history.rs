//! Going back: old revisions, undo, revert, prune and purge.

use super::*;

fn content_at(host: &Host, revision: &str, name: &str) -> Result<String> {
    let (garden, mut bytes) = (host.garden(), Vec::new());
    let AtPath::Leaf(entry) = garden.at_revision(revision, name.as_ref())? else {
        panic!("a folder")
    };
    garden.read(&entry, &mut |piece| {
        bytes.extend(piece);
        Ok(())
    })?;
    Ok(String::from_utf8(bytes).unwrap())
}

fn prune(host: &Host, options: PruneOptions) -> PruneReport {
    host.garden().prune(&options).unwrap()
}

#[test]
fn an_old_revision_is_read_from_a_snapshot_and_not_from_the_start() {
    let world = World::new();
    let (a, b) = (world.host("a"), world.host("b"));
    let first = a.write("f", "0").add("f").revision.unwrap().to_string();
    (1..300).for_each(|number| drop(a.write("f", number.to_string()).checkpoint()));
    a.sync();
    b.sync();
    for host in [&a, &b] {
        assert_eq!(content_at(host, "HEAD~100", "f").unwrap(), "199");
        assert_eq!(content_at(host, &first[..8], "f").unwrap(), "0");
        assert_eq!(host.at(".sgard/revisions/snapshots").read_dir().unwrap().count(), 2);
    }
    b.erase(&format!(".sgard/revisions/{}/{first}", &first[..2]));
    assert_eq!(content_at(&b, "HEAD~30", "f").unwrap(), "269");
    a.at(".sgard/revisions/snapshots").read_dir().unwrap().for_each(|snapshot| {
        let (path, mut bytes) =
            snapshot.map(|it| (it.path(), fs::read(it.path()).unwrap())).unwrap();
        let at = bytes.len() - 20;
        bytes[at] ^= 1;
        fs::write(path, bytes).unwrap();
    });
    assert_eq!(
        content_at(&a, "HEAD~30", "f").unwrap(),
        "269",
        "a damaged snapshot is only a lost one"
    );
}

#[test]
fn a_restored_old_version_is_an_edit() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").add("f");
    a.write("f", "2").checkpoint();
    let restore =
        |revision| a.garden().restore_revision(revision, &paths("f"), &RestoreOptions::default());
    assert_eq!(verdict(&restore("HEAD^").unwrap()), None);
    assert_eq!((&*a.read("f"), a.state("f")), ("1", "modified"));
    assert_eq!(
        verdict(
            &a.write("f", "3")
                .clone()
                .garden()
                .restore_revision("HEAD^", &[], &RestoreOptions::default())
                .unwrap()
        ),
        Some(Code::Unconfirmed)
    );
    for unknown in ["HEAD~9", "ffff", "f", "HEAD~x", ""] {
        assert_eq!(restore(unknown).unwrap_err().code(), Code::NotFound, "{unknown}");
    }
}

#[test]
fn undo_gets_back_an_overwritten_edit_and_can_be_undone() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").add("f");
    assert_eq!(a.garden().undo(None).unwrap_err().code(), Code::NotFound);
    let id = a.write("f", "edit").chmod("f", 0o600).garden().restore(&[], &forced()).unwrap().undo;
    a.write("f", "later").garden().undo(id).unwrap();
    assert_eq!((&*a.read("f"), a.mode("f"), a.state("f")), ("edit", 0o600, "modified"));
    a.garden().undo(None).unwrap();
    assert_eq!(a.read("f"), "later");
    assert_eq!(prune(&a, PruneOptions::default()).undo_removed, 0);
    assert_eq!(
        prune(&a, PruneOptions { undo_before: Some((a.context.clock)()), ..Default::default() })
            .undo_removed,
        3
    );
}

#[test]
fn an_undone_pull_neither_spreads_nor_comes_back_by_itself() {
    let world = World::new();
    let (a, b) = (world.skewed_host("a", -1000), world.host("b"));
    a.write("f", "1").write("g", "1").add("~");
    a.sync();
    b.sync();
    a.write("f", "2").garden().delete(&paths("g")).unwrap();
    a.sync();
    b.sync();
    b.garden().undo(None).unwrap();
    assert_eq!(verdict(&b.sync()), Some(Code::Unconfirmed));
    a.sync();
    assert_eq!((&*b.read("f"), b.has("g"), &*a.read("f"), a.has("g")), ("1", true, "2", false));
}

#[test]
fn revert_takes_back_one_revision_and_keeps_later_ones() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "1\n2\n3\n"), ("g", "1")]);
    let revert = |revision: Option<RevisionId>| {
        a.garden().revert(&revision.unwrap().to_string(), &RestoreOptions::default()).unwrap()
    };
    let edit = a.write("f", "bad\n2\n3\n").checkpoint().revision;
    let deletion = a.garden().delete(&paths("g")).unwrap().revision;
    let addition = a.write("h", "1").add("h").revision;
    a.write("f", "bad\n2\ngood\n").sync();
    b.sync();
    [edit, deletion, addition]
        .into_iter()
        .for_each(|revision| assert_eq!(verdict(&revert(revision)), None));
    a.sync();
    b.sync();
    assert_eq!(
        [&a, &b].map(|host| (host.read("f"), host.has("g"), host.has("h"), host.state("h"))),
        [0, 1].map(|_| ("1\n2\ngood\n".into(), true, true, "untracked"))
    );
}

#[test]
fn prune_keeps_history_and_removes_orphans() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").add("f");
    a.garden().remove(&paths("f")).unwrap();
    let batch = a.garden().workspace.repository.store().batch();
    batch.put_blob(b"orphan").and_then(|_| batch.commit()).unwrap();
    assert_eq!(prune(&a, PruneOptions::default()).pruned.blobs_removed, 1);
    assert_eq!(content_at(&a, "HEAD^", "f").unwrap(), "1");
}

#[test]
fn a_purge_reaches_every_repository_and_is_not_pushed_back() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "SECRET\n2\n3\n"), ("g", "1")]);
    a.write("f", "clean\n2\n3\n").garden().checkpoint(&Default::default()).unwrap();
    assert_eq!(
        prune(&a, PruneOptions { purge: paths("f"), ..Default::default() }).pruned.blobs_removed,
        1
    );
    a.sync();
    b.write("g", "2").sync();
    let c = world.host("c");
    c.sync();
    for folder in [a.at(".sgard"), b.at(".sgard"), c.at(".sgard"), world.path().join("daemon")] {
        let found = Repository::at(&folder).verify(&|| world.daemon.author()).unwrap();
        assert!(found.ok && found.purged == 1 && !holds(&folder, "SECRET"), "{folder:?}");
    }
    let first = c.garden().log(&paths("f"), None).unwrap().pop().unwrap().revision.id.to_string();
    assert_eq!(content_at(&c, &first, "f").unwrap_err().code(), Code::Purged);
    a.sync();
    // Content that is recorded again is new, and a later prune leaves it.
    a.write("f", "SECRET\n2\n3\n").checkpoint();
    a.write("f", "last").sync();
    c.sync();
    prune(&c, PruneOptions::default());
    assert_eq!(content_at(&c, "HEAD^", "f").unwrap(), "SECRET\n2\n3\n");
}

#[test]
fn a_merge_whose_base_was_dropped_is_a_conflict() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "1\n2\n3\n")]);
    b.write("f", "1\n2\nb\n").sync();
    let cut = (a.context.clock)();
    a.write("f", "a\n2\n3\n").checkpoint();
    a.write("f", "aa\n2\n3\n").checkpoint();
    assert_eq!(
        prune(&a, PruneOptions { history_before: Some(cut), ..Default::default() })
            .pruned
            .blobs_removed,
        1
    );
    assert_eq!(content_at(&a, "HEAD~2", "f").unwrap(), "a\n2\n3\n");
    assert_eq!(verdict(&a.sync()), Some(Code::Conflict));
    b.sync();
    assert!(b.garden().verify().unwrap().ok && b.conflicts()[0].other_content.is_some());
}
