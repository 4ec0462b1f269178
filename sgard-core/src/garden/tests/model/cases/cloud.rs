//! A folder on a cloud drive: as the remote, and as the one repository.

use super::*;
use crate::garden::tests::cloud::Clash;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Use {
    Remote,
    Repository,
}

fn machine(world: &World, cloud: &Cloud, who: usize, how: Use) -> Host {
    let host = world.host(["a", "b", "c"][who]);
    match how {
        Use::Remote => Host { route: Route::Folder(cloud.folder(who)), ..host },
        Use::Repository => Host { repository: Some(cloud.folder(who)), ..host },
    }
}

fn try_exchange(host: &Host) -> Result<Report> {
    if host.repository.is_none() {
        return host.try_sync();
    }
    let mut report = host.tries("checkpoint")?;
    report.absorb(host.tries("restore")?);
    Ok(report)
}

#[track_caller]
fn exchange(host: &Host) -> Report {
    let report = try_exchange(host).unwrap();
    assert_eq!(report.verdict(), Ok(()));
    report
}

/// Two machines that agree on `d/f`, in a mirrored folder.
fn pair(world: &World, how: Use, clash: Clash) -> (Host, Host, Cloud) {
    let mut cloud = Cloud::new(world, 3, clash);
    let [a, b] = [0, 1].map(|who| machine(world, &cloud, who, how));
    a.garden().init().unwrap();
    a.write("d/f", LINES).mirror("d");
    for host in [&a, &b] {
        exchange(host);
        cloud.finish();
    }
    (a, b, cloud)
}

fn settle(cloud: &mut Cloud, hosts: &[&Host]) {
    for host in hosts.iter().chain(hosts) {
        cloud.finish();
        exchange(host);
    }
    cloud.finish();
    for host in hosts {
        assert_eq!(host.garden().head(), hosts[0].garden().head());
        assert_eq!(tree(&host.at("")), tree(&hosts[0].at("")));
        assert_ne!(host.garden().diagnose()[0].status, Health::Problem);
    }
}

#[test]
fn two_checkpoints_at_once_are_merged_in_whatever_order_their_files_arrive() {
    for seed in 0..24 {
        let how = [Use::Remote, Use::Repository][seed % 2];
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, how, Clash::ALL[seed % 3]);
        exchange(a.write("d/f", "a\n2\n3\n4\n5\n").write("d/a", "a"));
        exchange(b.write("d/f", "1\n2\n3\n4\nb\n").write("d/b", "b"));
        cloud.connect(0);
        let mut random = fastrand::Rng::with_seed(seed as u64);
        while let Some(name) = random.choice(cloud.pending(1)) {
            // A file that is half there may stop a command, but must mislead none.
            cloud.carry_half(1, &name);
            let _ = try_exchange(&b);
            cloud.carry(1, &name);
            exchange(&b);
            assert!(b.read("d/f").ends_with("b\n") && b.has("d/b"), "seed {seed}, {name}");
        }
        settle(&mut cloud, &[&a, &b]);
        assert_eq!(a.read("d/f"), "a\n2\n3\n4\nb\n", "seed {seed}");
        assert_eq!(tree(&a.at("")).len(), 3, "seed {seed}");
        let adopted = a.garden().log(&[], None).unwrap();
        assert!(adopted.iter().all(|it| it.revision.trailers.is_empty()), "seed {seed}");
    }
}

#[test]
fn a_new_machine_waits_for_the_folder_and_harms_nothing_in_it() {
    for seed in 0..12 {
        let how = [Use::Remote, Use::Repository][seed % 2];
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, how, Clash::Overwrites);
        exchange(a.write("d/f", "second"));
        cloud.connect(0);
        let id = fs::read(cloud.folder(0).join("id")).unwrap();
        fs::remove_dir_all(cloud.folder(2)).unwrap();
        cloud.forget(2);
        let c = machine(&world, &cloud, 2, how);
        let mut random = fastrand::Rng::with_seed(seed as u64);
        while let Some(name) = random.choice(cloud.pending(2)) {
            cloud.carry(2, &name);
            let _ = try_exchange(&c);
        }
        settle(&mut cloud, &[&a, &b, &c]);
        assert_eq!((c.read("d/f"), c.revisions()), ("second".into(), 2), "seed {seed}");
        assert_eq!(fs::read(cloud.folder(0).join("id")).unwrap(), id, "seed {seed}");
    }
}

#[test]
fn a_fork_that_an_older_program_made_is_found_and_merged() {
    for clash in Clash::ALL {
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, Use::Repository, clash);
        for (who, (host, name)) in [(&a, "d/a"), (&b, "d/b")].into_iter().enumerate() {
            // It writes no tips, and does not name the revision in manifest.yaml.
            let mut garden = host.write(name, name).garden();
            garden.workspace.repository = Repository::at(&cloud.folder(who));
            garden.checkpoint(&CheckpointOptions::default()).unwrap();
        }
        cloud.finish();
        let notices_it = |host: &&Host| host.garden().diagnose()[0].message.contains("forked");
        assert!([&a, &b].iter().any(notices_it), "{clash:?}");
        settle(&mut cloud, &[&a, &b]);
        assert!(a.has("d/b") && b.has("d/a"), "{clash:?}");
        assert!(
            tree(&cloud.folder(0))
                .keys()
                .all(|name| !name.contains("head ") && !name.contains("head."))
        );
    }
}

#[test]
fn add_acts_on_what_its_user_saw_so_a_fork_keeps_its_version() {
    let world = World::new();
    let (a, b, mut cloud) = pair(&world, Use::Repository, Clash::FirstWins);
    a.write("g", "a").add("g");
    b.write("h", "b").add("h");
    cloud.finish();
    assert!(says(&b.write("g", "b").add("g"), "forked"));
    assert_eq!(verdict(&b.checkpoint()), Some(Code::Conflict));
}

#[test]
fn machines_that_always_merge_at_the_same_time_come_to_rest_with_each_line_once() {
    for how in [Use::Remote, Use::Repository] {
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, how, Clash::FirstWins);
        let c = machine(&world, &cloud, 2, how);
        exchange(&c);
        let hosts = [&a, &b, &c];
        for host in hosts {
            host.write("d/f", format!("{LINES}{}\n", host.context.hostname));
        }
        for _ in 0..4 {
            hosts.iter().for_each(|host| drop(exchange(host)));
            cloud.finish();
        }
        for host in hosts {
            // The first, an edit each, two merges each, and two joins.
            assert_eq!(
                (host.garden().head(), host.revisions()),
                (a.garden().head(), 12),
                "{how:?}"
            );
            assert_eq!((host.read("d/f"), a.read("d/f").len()), (a.read("d/f"), LINES.len() + 6));
        }
    }
}

#[test]
fn a_late_manifest_yaml_undoes_nothing_whoever_wrote_it_and_an_edit_of_a_fork_only_adds() {
    for case in ["an older program's", "this machine's own", "a fork's, edited"] {
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, Use::Repository, Clash::LastWins);
        let [ours, theirs] = [0, 1].map(|who| cloud.folder(who).join("manifest.yaml"));
        fs::remove_file(cloud.folder(0).join("revisions/notes/homes")).unwrap();
        a.write("d/f", "a").checkpoint();
        cloud.connect(0);
        let mut garden = b.write("d/g", "b").garden();
        if case == "an older program's" {
            garden.workspace.repository = Repository::at(&cloud.folder(1));
        }
        if case != "this machine's own" {
            garden.checkpoint(&CheckpointOptions::default()).unwrap();
        }
        let mut late = fs::read_to_string(theirs).unwrap();
        let mut mode = 0o644;
        if case == "a fork's, edited" {
            cloud.finish();
            late = late.replace("0644", "0600");
            mode = 0o600;
        } else {
            cloud
                .pending(1)
                .iter()
                .filter(|it| it.starts_with("blobs"))
                .for_each(|it| cloud.carry(1, it));
            cloud.connect(0);
        }
        fs::write(ours, late).unwrap();
        exchange(&a);
        settle(&mut cloud, &[&a, &b]);
        assert_eq!((&*b.read("d/f"), b.mode("d/f"), a.mode("d/g")), ("a", mode, mode), "{case}");
    }
}

#[test]
fn a_manifest_yaml_from_elsewhere_is_adopted_when_its_user_says_so() {
    let world = World::new();
    let (a, b, cloud) = pair(&world, Use::Repository, Clash::LastWins);
    b.chmod("d/f", 0o600).checkpoint();
    let [ours, theirs] = [0, 1].map(|who| cloud.folder(who).join("manifest.yaml"));
    let text = fs::read_to_string(theirs).unwrap();
    fs::write(cloud.folder(0).join("manifest 2.yaml"), &text).unwrap();
    assert!(a.garden().diagnose()[0].message.contains("may hold an edit"));
    fs::write(&ours, &text).unwrap();
    assert_eq!(a.does("restore").mode("d/f"), 0o644);
    fs::write(&ours, format!("# adopt\n{text}")).unwrap();
    assert_eq!(a.does("restore").mode("d/f"), 0o600);
}

#[test]
fn a_file_is_secret_as_soon_as_the_revision_that_encrypts_it_has_come() {
    for (how, has_the_key) in
        [Use::Remote, Use::Repository].into_iter().flat_map(|how| [(how, true), (how, false)])
    {
        let world = World::new();
        let (mut a, mut b, mut cloud) = pair(&world, how, Clash::FirstWins);
        for host in [&mut a, &mut b] {
            host.context.passphrase = Some(PASSPHRASE.into());
            host.context.new_passphrase = Some(PASSPHRASE.into());
        }
        a.does("encrypt init");
        if has_the_key {
            settle(&mut cloud, &[&a, &b]);
        }
        exchange(a.does("add --encrypt d/f"));
        cloud.connect(0);
        cloud
            .pending(1)
            .iter()
            .filter(|it| !it.starts_with("blobs"))
            .for_each(|it| cloud.carry(1, it));
        let told =
            try_exchange(b.write("d/f", format!("{LINES}{SECRET}")).write("d/other", "b")).unwrap();
        assert!(!holds(&cloud.folder(1), "hunter"), "{how:?}");
        assert!(told.notes.iter().all(|it| !it.error.hint().contains("encrypt init")), "{told:?}");
        assert_eq!(b.state("d/other"), "ok");
        settle(&mut cloud, &[&b, &a]);
        assert!(a.read("d/f").ends_with(SECRET) && !holds(&cloud.folder(0), "hunter"));
    }
}

#[test]
fn a_merge_names_a_file_that_went_out_in_the_clear_while_it_was_being_encrypted() {
    let world = World::new();
    let (mut a, b, mut cloud) = pair(&world, Use::Remote, Clash::FirstWins);
    a.context.passphrase = Some(PASSPHRASE.into());
    a.context.new_passphrase = Some(PASSPHRASE.into());
    a.does("encrypt init; add --encrypt d/f; sync");
    b.write("d/f", format!("{LINES}{SECRET}")).does("sync");
    cloud.finish();
    a.follows(&a.sync(), "prune --purge");
    a.sync();
    assert!(!holds(&cloud.folder(0), "hunter"));
}

#[test]
fn purged_content_that_a_drive_brings_back_goes_again() {
    for how in [Use::Remote, Use::Repository] {
        let world = World::new();
        let (a, _, cloud) = pair(&world, how, Clash::FirstWins);
        exchange(a.write("d/f", "clean").does("checkpoint; prune --purge d/f"));
        for (name, bytes) in tree(&cloud.folder(1).join("blobs")) {
            fs::write(cloud.folder(0).join("blobs").join(name), bytes).unwrap();
        }
        exchange(&a);
        assert!(!holds(&cloud.folder(0), LINES), "{how:?}");
    }
}

#[test]
fn two_machines_that_make_the_folder_at_once_end_up_together() {
    for clash in Clash::ALL {
        let world = World::new();
        let mut cloud = Cloud::new(&world, 2, clash);
        let [a, b] = [0, 1].map(|who| machine(&world, &cloud, who, Use::Remote));
        a.write("a", "a").does("add a; sync");
        b.write("b", "b").does("add b; sync");
        settle(&mut cloud, &[&a, &b]);
        assert_eq!(tree(&a.at("")).len(), 2);
    }
}

#[test]
fn a_prune_leaves_a_blob_whose_revision_is_on_its_way() {
    let world = World::new();
    let (a, b, mut cloud) = pair(&world, Use::Repository, Clash::FirstWins);
    b.write("d/f", "first").checkpoint();
    b.write("d/f", "second").checkpoint();
    cloud.pending(1).iter().filter(|it| it.starts_with("blobs")).for_each(|it| cloud.carry(1, it));
    cloud.connect(0);
    a.does("prune");
    settle(&mut cloud, &[&a, &b]);
    assert!(a.blob_file("first").exists());
}

#[test]
fn a_purge_reaches_every_copy_but_spares_what_another_machine_has_just_recorded() {
    for (how, is_copied) in
        [Use::Remote, Use::Repository].into_iter().flat_map(|how| [(how, true), (how, false)])
    {
        let world = World::new();
        let (a, b, mut cloud) = pair(&world, how, Clash::FirstWins);
        exchange(a.write("d/f", "clean").does("checkpoint; prune --purge d/f"));
        exchange(b.write("d/copy", if is_copied { LINES } else { "other" }));
        settle(&mut cloud, &[&b, &a]);
        assert_eq!([a.read("d/f"), a.read("d/copy")], ["clean".into(), b.read("d/copy")]);
        assert_eq!(cloud.everything().contains(&LINES.into()), is_copied, "{how:?}");
    }
}

#[test]
fn manifest_yaml_is_adopted_when_it_is_edited_and_not_when_it_is_late() {
    let world = World::new();
    let (a, b, mut cloud) = pair(&world, Use::Repository, Clash::FirstWins);
    let file = cloud.folder(1).join("manifest.yaml");
    let late = fs::read_to_string(&file).unwrap();
    exchange(a.write("d/new", "a"));
    cloud.finish();
    fs::write(&file, &late).unwrap();
    assert!(says(&b.checkpoint(), "older copy"));
    assert_eq!(b.does("restore").read("d/new"), "a");
    fs::write(&file, late.replace("0644", "0600")).unwrap();
    settle(&mut cloud, &[&b, &a]);
    assert_eq!((a.mode("d/f"), a.state("d/new")), (0o600, "ok"));
}

#[test]
fn a_machine_keeps_its_edit_when_the_gate_rewrites_the_revision_beneath_it() {
    let world = World::new();
    let (mut a, b, mut cloud) = pair(&world, Use::Repository, Clash::FirstWins);
    a.context.passphrase = Some(PASSPHRASE.into());
    a.context.new_passphrase = Some(PASSPHRASE.into());
    a.write("key", SECRET).does("encrypt init; add key");
    cloud.finish();
    b.write("d/f", "b").does("checkpoint");
    a.does("add --encrypt key; push");
    cloud.finish();
    assert!(says(&b.checkpoint(), "is not all in the folder"));
    assert_eq!((&*b.read("d/f"), b.state("d/f")), ("b", "diverged"));
    b.does("add d/f; verify --repair --alone");
    cloud.finish();
    assert_eq!(a.does("restore; verify").read("d/f"), "b");
}

#[test]
fn a_drive_that_is_out_fails_only_the_sync_and_gets_nothing_made_in_its_place() {
    let world = World::new();
    let (a, _, cloud) = pair(&world, Use::Remote, Clash::FirstWins);
    let away = world.path().join("away");
    fs::rename(cloud.folder(0), &away).unwrap();
    fs::remove_dir_all(&a.context.state_dir).unwrap();
    for leaves_an_empty_folder in [false, true] {
        if leaves_an_empty_folder {
            fs::create_dir(cloud.folder(0)).unwrap();
        }
        a.write("d/new", format!("{leaves_an_empty_folder}"));
        assert_eq!(a.try_sync().unwrap_err().code(), Code::Unreachable);
        assert_eq!((a.state("d/new"), cloud.folder(0).exists()), ("ok", leaves_an_empty_folder));
        assert!(tree(&cloud.folder(0)).is_empty());
    }
    fs::rename(away, cloud.folder(0)).unwrap();
    assert_eq!(a.sync().pushed, 2);
}

#[test]
fn a_file_is_secret_as_soon_as_manifest_yaml_shows_it_encrypted() {
    for how in [Use::Remote, Use::Repository] {
        let world = World::new();
        let (mut a, mut b, mut cloud) = pair(&world, how, Clash::FirstWins);
        for host in [&mut a, &mut b] {
            host.context.passphrase = Some(PASSPHRASE.into());
        }
        settle(&mut cloud, &[a.does("encrypt init"), &b]);
        exchange(a.does("add --encrypt d/f"));
        cloud.connect(0);
        cloud.carry(1, "manifest.yaml");
        exchange(b.write("d/f", format!("{LINES}{SECRET}")));
        settle(&mut cloud, &[&b, &a]);
        assert!(a.read("d/f").ends_with(SECRET) && !holds(&cloud.folder(0), "hunter"), "{how:?}");
    }
}
