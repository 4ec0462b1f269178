//! Outside edits and damage.

use super::*;

const MANIFEST_FILE: &str = ".sgard/manifest.yaml";

#[test]
fn a_hand_edit_is_adopted_once_and_its_unknown_keys_travel() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", "1")]);
    let original = a.read(MANIFEST_FILE);
    a.write(
        MANIFEST_FILE,
        original.replace("mode: \"0644\"", "mode: 600\n    colour: [red]") + "team: {size: 3}\n",
    );
    assert_eq!((a.state("f"), a.revisions(), a.revisions()), ("outdated", 2, 2));
    a.sync();
    b.sync();
    assert!(
        b.mode("f") == 0o600
            && b.read(MANIFEST_FILE).contains("colour:\n      - red\n")
            && b.read(MANIFEST_FILE).contains("team:\n  size: 3\n")
    );
    b.write(MANIFEST_FILE, original).restore();
    assert_eq!(
        b.mode("f"),
        0o644,
        "going back to the very bytes of before is an edit too, and no crash"
    );
}

#[test]
fn a_damaged_manifest_stops_every_command_until_it_is_repaired() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", "1")]);
    let good = a.read(MANIFEST_FILE);
    let hash = BlobId::of(b"1").to_string();
    for bad in [
        String::new(),
        "files: [".into(),
        good.replace("~/f", "~/../f"),
        good.replace(&hash, &"0".repeat(64)),
    ] {
        a.write(MANIFEST_FILE, &bad);
        assert_eq!(a.garden().checkpoint(&Default::default()).unwrap_err().code(), Code::Damaged);
        assert!(!a.garden().verify().unwrap().ok && a.read(MANIFEST_FILE) == bad);
        assert!(a.garden().repair(None).unwrap().ok);
        assert_eq!((a.read(MANIFEST_FILE), a.revisions()), (good.clone(), 1));
    }
    for newer in [good.replace("version: 1", "version: 2"), good.clone() + "requires: [teleport]\n"]
    {
        assert_eq!(
            a.write(MANIFEST_FILE, &newer).garden().repair(None).unwrap_err().code(),
            Code::Unsupported
        );
        assert_eq!(a.read(MANIFEST_FILE), newer);
    }
}

#[test]
fn a_damaged_blob_is_named_never_restored_and_repaired() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", "old"), ("g", "live"), ("h", "fine")]);
    a.write("f", "gone").sync();
    ["old", "gone", "live"]
        .into_iter()
        .for_each(|text| fs::write(a.blob_file(text), "rot").unwrap());
    assert_eq!(verdict(&a.erase("f").erase("h").restore()), Some(Code::Damaged));
    assert_eq!(tree(&a.at("")).into_keys().collect::<Vec<_>>(), ["g", "h"]);
    let named = |found: Verification| {
        found.problems.iter().map(|it| it.path.as_ref().unwrap().to_string()).collect::<Vec<_>>()
    };
    assert_eq!(named(a.garden().verify().unwrap()), ["~/f", "~/g", "~/f"]);
    assert_eq!(named(a.garden().repair(None).unwrap()), ["~/f", "~/f"]);
    assert!(a.garden().repair(Some(&mut a.daemon.clone())).unwrap().ok);
}

#[test]
fn a_lost_old_version_does_not_stop_a_push_but_a_lost_current_one_does() {
    let world = World::new();
    let a = world.host("a");
    a.write("f", "old").add("f");
    a.write("f", "new").checkpoint();
    ["old", "new"].into_iter().for_each(|text| fs::write(a.blob_file(text), "rot").unwrap());
    assert!(a.push().unwrap_err().message().starts_with("~/f is damaged"));
    a.garden().repair(None).unwrap();
    a.push().unwrap();
    a.garden().prune(&PruneOptions { purge: paths("f"), ..Default::default() }).unwrap();
    a.push().unwrap();
    assert!(world.daemon.verify().ok);
}

#[test]
fn damaged_revisions_and_a_lost_head_are_found_and_repaired() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", "1"), ("g", "1")]);
    for entry in a.garden().log(&[], None).unwrap() {
        let id = entry.revision.id.to_string();
        let name = format!(".sgard/revisions/{}/{id}", &id[..2]);
        let sound = fs::read(a.at(&name)).unwrap();
        // The middle of the body, and the signature.
        for at in [sound.len() / 2, sound.len() - 1] {
            let mut bytes = sound.clone();
            bytes[at] ^= 1;
            assert!(
                a.write(&name, bytes)
                    .garden()
                    .verify()
                    .unwrap()
                    .problems
                    .iter()
                    .any(|it| it.revision == Some(entry.revision.id))
            );
            assert!(a.garden().repair(Some(&mut a.daemon.clone())).unwrap().ok);
        }
    }
    assert_eq!(
        a.erase(".sgard/revisions/head").garden().prune(&Default::default()).unwrap_err().code(),
        Code::Damaged
    );
    let found = a.garden().repair(None).unwrap();
    assert_eq!((found.ok, found.revisions, found.signers.len()), (true, 2, 1));
}
