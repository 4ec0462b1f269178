//! An outside edit of manifest.yaml destroys nothing.

use super::*;

#[test]
fn old_versions_open_after_the_go_program_replaces_the_key_beside_a_spare_slot() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s");
    let first = a.garden().log(&[], Some(1)).unwrap()[0].revision.id;
    a.write("s", "another\n").does(&format!("checkpoint; encrypt add-key {}", generate::RECIPIENT));
    outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
    a.sync();
    b.sync();
    b.tries(&format!("restore --force --rev {first} s")).unwrap();
    assert_eq!(b.read("s"), SECRET);
}

#[test]
fn a_manifest_that_is_cut_short_after_the_go_programs_new_key_is_not_adopted() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s; sync");
    outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
    outside::cut_before(&a, "encryption:");
    let _ = a.tries("sync");
    b.does("sync");
    assert_eq!(b.read("s"), SECRET);
}

fn edit_listing(host: &Host, edit: impl FnOnce(String) -> String) {
    let listing = outside::listing(host);
    fs::write(&listing, edit(fs::read_to_string(&listing).unwrap())).unwrap();
}

#[test]
fn a_manifest_that_is_cut_short_anywhere_changes_nothing() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", LINES), ("g", LINES)]);
    a.does("target g --only a; lock g");
    let (whole, entries) = (fs::read(outside::listing(&a)).unwrap(), a.garden().list(&[]));
    for length in 0..whole.len() {
        fs::write(outside::listing(&a), &whole[..length]).unwrap();
        let listed = a.garden().list(&[]);
        assert!(listed.is_err() || listed == entries, "cut at {length}");
    }
}

#[test]
fn the_last_line_of_the_last_entry_can_be_deleted_by_hand() {
    let world = World::new();
    let (a, _) = world.pair(&[("f", LINES)]);
    a.does("lock f");
    edit_listing(&a, |text| {
        text.split_inclusive('\n').filter(|line| !line.contains("locked:")).collect()
    });
    assert!(a.garden().list(&[]).unwrap()[0].traits().is_empty());
}

#[test]
fn an_editor_that_saves_a_stale_manifest_changes_only_what_was_edited() {
    let world = World::new();
    let (a, b) = world.pair(&[("f", LINES)]);
    a.chmod("f", 0o644).does("sync");
    let opened = fs::read_to_string(outside::listing(&a)).unwrap();
    a.write("f", "edited\n").write("g", LINES).does("add f g");
    edit_listing(&a, |_| opened.replace("0644", "0600"));
    a.does("sync");
    b.does("sync");
    assert_eq!((&*b.read("f"), b.mode("f"), b.state("g")), ("edited\n", 0o600, "ok"));

    // A second edit by hand starts from the first, although the file's time stays.
    for (old, new, mode) in [("0600", "0640", 0o640), ("0640", "0600", 0o600)] {
        edit_listing(&a, |text| text.replace(old, new) + "\n");
        assert_eq!(a.does("sync").mode("f"), mode);
    }
}

#[test]
fn an_entry_that_is_marked_encrypted_by_hand_has_its_next_edit_encrypted() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    edit_listing(&a, |text| text.replace("    type: file", "    encrypted: true\n    type: file"));
    a.write("f", SECRET).does("sync");
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
    assert_eq!(b.does("sync").read("f"), SECRET);
}

#[test]
fn what_the_go_program_has_just_sealed_stays_encrypted_without_its_flag() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.does("add --encrypt f; sync").write("f", SECRET);
    outside::go(&a, &a.garden(), "checkpoint", &["f".into()]).unwrap();
    outside::delete_key(&a, "encrypted");
    assert!(a.garden().list(&[]).unwrap()[0].is_encrypted());
    a.sync();
    assert_eq!(b.does("sync").read("f"), SECRET);
}

#[test]
fn what_the_go_program_stores_in_the_clear_is_not_taken_for_ciphertext() {
    let (text, binary) = (SECRET.as_bytes(), &binary_secret()[..]);
    for (sealed_first, content) in [(false, text), (true, text), (false, binary), (true, binary)] {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        let go_records = |text: &[u8]| {
            outside::go(a.write("f", text), &a.garden(), "checkpoint", &["f".into()]).unwrap()
        };
        a.does("add --encrypt f; sync");
        if sealed_first {
            go_records(b"another\n");
        }
        outside::delete_key(&a, "encrypted");
        go_records(content);
        // The file is older than its blob, even where the clock has not ticked between them.
        a.date("f", -1).sync();
        assert!(!holds(world.daemon.repository.folder(), "hunter"));
        assert_eq!(fs::read(b.does("sync").at("f")).unwrap(), content);
    }
}

#[test]
fn plaintext_that_the_go_program_stored_is_not_sent_for_being_marked_encrypted() {
    for content in [SECRET.as_bytes(), &binary_secret()] {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        outside::go(a.write("f", content), &a.garden(), "checkpoint", &["f".into()]).unwrap();
        edit_listing(&a, |text| text.replace("type: file", "type: file\n      encrypted: true"));
        a.sync();
        assert!(!holds(world.daemon.repository.folder(), "hunter"));
        assert_eq!(a.does("sync").state("f"), "ok");
        assert_eq!(fs::read(b.does("sync").at("f")).unwrap(), content);
    }
}

/// Like ciphertext, it is not UTF-8.
fn binary_secret() -> Vec<u8> {
    [b"\xff\xfe a key store\n", SECRET.as_bytes()].concat()
}

#[test]
fn no_key_is_lost_when_the_go_program_replaces_it_on_three_machines() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let mut c = world.host("c");
    c.context.passphrase = Some(PASSPHRASE.into());
    c.does("sync");
    let mut slots = Vec::new();
    for host in [&a, &b, &c] {
        outside::go(host, &host.garden(), "rotate-dek", &[]).unwrap();
        let settings = host.garden().workspace.state().unwrap().manifest.settings;
        slots.push(
            settings
                .get(crate::model::manifest::settings::KEY_SLOTS, "passphrase")
                .unwrap()
                .clone(),
        );
        host.sync();
    }
    let settings = c.garden().workspace.state().unwrap().manifest.settings;
    let kept: Vec<_> = crate::secrets::Slot::all(&settings).map(|it| it.value.clone()).collect();
    assert!(slots.iter().all(|slot| kept.contains(slot)));
}

#[test]
fn no_hint_is_given_for_a_file_that_the_same_command_deletes() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.does("add --encrypt f");
    outside::delete_key(&a, "encrypted");
    assert!(!says(&a.tries("remove --delete f").unwrap(), "stays encrypted"));
}

#[test]
fn a_merge_that_meets_an_untrusted_key_goes_on_so_that_it_can_be_trusted() {
    for is_template_later in [false, true] {
        let world = World::new();
        let ((a, b), c) = (keyed_pair(&world), world.host("c"));
        c.does("sync");
        let mut changes = [(&c, "add --template f"), (&b, "add --encrypt f")];
        changes.rotate_left(usize::from(is_template_later));
        for (number, (host, command)) in changes.into_iter().enumerate() {
            host.write("f", format!("{number}\n")).does(command);
        }
        c.does("sync");
        outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
        a.does("sync");
        assert_eq!(verdict(&b.tries("pull").unwrap()), Some(Code::Conflict));
        assert_eq!(b.tries("resolve f --keep").unwrap_err().code(), Code::UntrustedKey);
        b.does("encrypt trust-key; resolve f --keep");
        assert_eq!(b.garden().list(&[]).unwrap()[0].traits(), ["encrypted", "template"]);
    }
}

#[test]
fn what_the_go_program_has_sealed_under_a_new_key_stays_encrypted_without_its_flag() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.does("add --encrypt f; prune --purge ~/f");
    outside::go(&a, &a.garden(), "rotate-dek", &[]).unwrap();
    outside::delete_key(&a, "encrypted");
    a.sync();
    assert_eq!(fs::read(a.at("f")).unwrap(), LINES.as_bytes());
}
