//! A manifest and a peer are untrusted.

use super::*;
use crate::model::{Content, Mode, Reason, Revision, Version};

fn plant(host: &Host, path: &str, link_target: Option<&Path>) {
    host.forge(|manifest, batch| {
        let content = link_target.map_or_else(
            || batch.put_blob(b"evil").map(Content::File),
            |target| Content::link(target.to_str().unwrap()),
        );
        let version = Version { content: content.unwrap(), mode: "6755".parse::<Mode>().unwrap() };
        manifest.track(Entry::new(path.parse().unwrap(), version, (host.context.clock)()));
    });
    host.push().unwrap();
}

fn pull_forced(host: &Host) -> Report {
    host.garden()
        .pull(&mut host.daemon.clone(), &SyncOptions { restore: forced(), ..Default::default() })
        .unwrap()
}

#[test]
fn nothing_is_written_through_a_link_that_the_manifest_supplied() {
    let world = World::new();
    let (evil, victim, outside) =
        (world.host("evil"), world.host("victim"), world.host("outside").at(""));
    plant(&evil, "~/real/door", Some(&outside));
    plant(&evil, "~/real/door/at-once", None);
    assert_eq!(verdict(&pull_forced(&victim)), Some(Code::UnsafePath));
    victim.link("alias", "real");
    plant(&evil, "~/alias/door/by-alias", None);
    assert_eq!(verdict(&pull_forced(&victim)), Some(Code::UnsafePath));
    evil.forge(|manifest, _| drop(manifest.entries.remove("~/real/door")));
    plant(&evil, "~/real/door/after-untracking", None);
    assert_eq!(verdict(&pull_forced(&victim)), Some(Code::UnsafePath));
    assert!(victim.at("real/door").is_symlink() && tree(&outside).is_empty());
}

#[test]
fn own_folders_git_folders_and_set_id_bits_are_out_of_reach() {
    let world = World::new();
    let (evil, mut victim) = (world.host("evil"), world.host("victim"));
    victim.context.state_dir = victim.at("var/state");
    for path in [
        "~/.sgard/remote",
        "~/var/state/name",
        "~/p/.git/hooks/pre-commit",
        "~/p/.GIT/config",
        "~/p/.sgard/checkout",
        "~/var",
        "~/tool",
    ] {
        plant(&evil, path, None);
    }
    let report = pull_forced(&victim);
    assert_eq!((report.files.len(), report.notes.len(), victim.mode("tool")), (1, 6, 0o755));
    assert!(
        victim.read("var/state/name") != "evil"
            && !victim.has("p")
            && victim.read(".sgard/remote") != "evil"
    );
}

#[test]
fn an_absolute_path_needs_allowing_once_and_never_in_a_checkout() {
    let world = World::new();
    let (a, b, outside) = (world.host("a"), world.host("b"), world.host("outside"));
    a.garden().add(&[outside.write("f", "1").at("f")], &AddOptions::default()).unwrap();
    a.sync();
    outside.erase("f");
    assert_eq!(verdict(&pull_forced(&b)), Some(Code::Outside));
    assert_eq!(verdict(&b.sync()), None, "an unwanted entry does not fail every later sync");
    let allow = RestoreOptions { allow_outside: true, ..forced() };
    let checkout = Garden::in_folder(b.context.clone(), "checkout".as_ref());
    checkout
        .clone_from(
            &mut b.daemon.clone(),
            &[],
            &SyncOptions { restore: allow.clone(), ..Default::default() },
        )
        .unwrap();
    assert!(!outside.has("f"));
    b.garden().restore(&[], &allow).unwrap();
    outside.erase("f");
    assert_eq!(verdict(&b.restore()), None);
    assert_eq!(outside.read("f"), "1");
}

#[test]
fn a_checkout_never_writes_through_a_link_out_of_its_folder() {
    let world = World::new();
    let (_, b) = world.pair(&[("d/f", "1")]);
    let outside = world.host("outside").at("");
    b.write("checkout/x", "1").link("checkout/d", &outside);
    let report = Garden::in_folder(b.context.clone(), "checkout".as_ref()).clone_from(
        &mut b.daemon.clone(),
        &[],
        &SyncOptions::default(),
    );
    assert_eq!(verdict(&report.unwrap()), Some(Code::UnsafePath));
    assert!(tree(&outside).is_empty());
}

#[test]
fn a_revision_that_is_altered_or_lies_is_refused() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "1").add("f");
    let repository = a.garden().workspace.repository.clone();
    let honest = repository.revision(a.garden().head().unwrap().unwrap()).unwrap();
    let take = |bytes: Vec<u8>| {
        let id = Revision::decode(bytes.clone()).map_or([0; 32], |revision| revision.id().0);
        world
            .daemon
            .repository
            .intake()?
            .take_revisions(vec![Piece { id, data: bytes, end: PieceEnd::Whole }], &|_| Ok(()))
    };
    for at in 0..honest.bytes.len() {
        let mut bytes = honest.bytes.clone();
        bytes[at] ^= 1;
        assert!(take(bytes).is_err() && take(honest.bytes[..at].to_vec()).is_err(), "byte {at}");
    }
    let author = a.garden().workspace.machine.author().unwrap();
    let sign = |parents: &[&Revision], manifest| {
        Revision::create(parents, &honest.delta().unwrap(), manifest, &author, &Reason::default())
            .unwrap()
            .bytes
    };
    let (empty, real) =
        (crate::model::Manifest::default(), repository.manifest_at(honest.id()).unwrap());
    assert!(take(sign(&[], &empty)).unwrap_err().message().contains("does not give the manifest"));
    assert!(take(sign(&[&honest], &real)).unwrap_err().message().contains("was not sent"));
    take(honest.bytes.clone()).unwrap();
    let mut intake = world.daemon.repository.intake().unwrap();
    let wanted = intake.wanted_blobs(honest.id()).unwrap();
    assert!(
        intake
            .take_blobs(vec![Piece { id: wanted[0].0, data: b"2".into(), end: PieceEnd::Whole }])
            .is_err()
    );
    assert!(
        intake.land(None, honest.id(), &|| world.daemon.author(), &|_| Ok(())).is_err(),
        "no head without its blobs"
    );
}

#[test]
fn a_push_cannot_replace_history() {
    let world = World::new();
    world.pair(&[("f", "1")]);
    let (c, mut daemon) = (world.host("c"), world.daemon.clone());
    let new = c.write("g", "1").add("g").revision.unwrap();
    let (repository, expected) = (c.garden().workspace.repository.clone(), daemon.head().unwrap());
    let blobs =
        |wanted: Vec<BlobId>| Box::new(repository.blob_parcels(&wanted, 100)) as ParcelStream;
    let pushed = daemon.push(Push {
        expected,
        new,
        revisions: repository.revision_parcels(&[new], 100),
        blobs: &blobs,
    });
    assert_eq!((pushed.unwrap_err().code(), daemon.head().unwrap()), (Code::PullFirst, expected));
}
