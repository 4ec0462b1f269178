//! A manifest.yaml that was cut short, or written by the Go program.

use std::fs;

use serde_json::json;
use sha2::{Digest, Sha256};

use super::*;
use crate::go_program;

/// Two machines that have the secret `s` and, as the Go program needs, only a passphrase.
fn with_secret(world: &World) -> (Home, Home, Daemon) {
    let (a, b, daemon) = world.pair(&[("f", "1\n")]);
    let [a, b] = [a, b].map(|home| home.with(PASSPHRASE, "one"));
    a.write("s", "MARK 1\n").does("sg encrypt init; sg add --encrypt s; sg sync");
    b.ok("sync");
    (a, b, daemon)
}

fn cut_before(home: &Home, words: &str) {
    let listing = home.read(LISTING);
    let line = listing[..listing.find(words).unwrap()].rfind('\n').unwrap();
    home.write(LISTING, &listing[..=line]);
}

/// Writes manifest.yaml back as the Go program does, without the keys that it does not know.
fn write_as_go(home: &Home, listing: &str) {
    const KNOWN: &str = "version created updated message files exclude encryption \
        path hash plaintext_hash encrypted locked type mode target only never \
        algorithm kek_slots passphrase argon2_time argon2_memory argon2_threads salt wrapped_dek";
    let (mut kept, mut dropped_at) = (String::new(), None);
    for line in listing.split_inclusive('\n') {
        let rest = line.trim_start_matches([' ', '-']);
        let depth = line.len() - rest.len();
        if dropped_at.is_some_and(|dropped| depth > dropped) {
            continue;
        }
        let is_known = |(key, _)| KNOWN.split(' ').any(|known| known == key);
        dropped_at = (!rest.split_once(':').is_none_or(is_known)).then_some(depth);
        if dropped_at.is_none() {
            kept += line;
        }
    }
    home.write(LISTING, kept);
}

/// Stores a blob, and returns manifest.yaml with that blob as the file's content.
fn listing_with_blob(home: &Home, name: &str, bytes: &[u8]) -> String {
    let hash = hex::encode(Sha256::digest(bytes));
    home.write(&format!(".sgard/{}", blob_place(&hash)), bytes);
    home.read(LISTING).replace(&home.hash(name), &hash)
}

/// The Go program's `checkpoint`, which records a plain file as it is on disk.
fn go_checkpoint(home: &Home, name: &str) {
    write_as_go(home, &listing_with_blob(home, name, home.read(name).as_bytes()));
}

#[test]
fn a_manifest_cut_off_before_its_keys_locks_no_machine_out() {
    let world = World::new();
    let (a, b, daemon) = with_secret(&world);
    cut_before(&a, "encryption:");
    let ran = a.sg("sync");
    if ran.code != 0 {
        ran.exits(1).says("manifest.yaml").says("sg verify --repair");
        a.ok("verify --repair");
    }
    a.write("s", "MARK 2\n").ok("sync");
    b.ok("sync");
    let c = world.home("c").with(PASSPHRASE, "one");
    c.ok(&format!("clone {}", daemon.address));
    assert_eq!([a.read("s"), b.read("s"), c.read("s")], ["MARK 2\n"; 3]);
    assert_nothing_leaks(&world, &["MARK 1\n", "MARK 2\n"]);
}

#[test]
fn a_manifest_cut_off_inside_a_secrets_entry_puts_no_ciphertext_in_the_file() {
    let world = World::new();
    let (a, b, _daemon) = with_secret(&world);
    cut_before(&a, "encrypted: true");
    a.sg("sync");
    b.ok("sync");
    assert_eq!([a.read("s"), b.read("s")], ["MARK 1\n"; 2]);
    assert_eq!(b.entry("s")["encrypted"], true);
    assert_nothing_leaks(&world, &["MARK 1\n"]);
}

#[test]
fn versions_under_a_replaced_key_still_open_after_a_write_by_the_go_program() {
    let world = World::new();
    let (a, _, daemon) = with_secret(&world);
    let first = a.json("log")[0]["id"].as_str().unwrap().to_owned();
    a.does("sg encrypt rotate-dek; echo MARK 2 >s; sg sync; echo go >f");
    assert!(a.read(LISTING).contains("data_keys:"));
    go_checkpoint(&a, "f");
    assert!(!a.read(LISTING).contains("data_keys:"));
    a.ok("sync");
    let c = world.home("c").with(PASSPHRASE, "one");
    c.ok(&format!("clone {}", daemon.address));
    assert_eq!([c.read("f"), c.read("s")], ["go\n", "MARK 2\n"]);
    for home in [&a, &c] {
        assert_eq!(home.ok(&format!("show {first}:s")).out, "MARK 1\n");
        assert!(home.read(LISTING).contains("data_keys:"));
    }
}

#[test]
fn a_checkpoint_by_the_go_program_keeps_templates_and_hooks_and_syncs_no_output() {
    let world = World::new();
    let (a, b, _daemon) = keyed_pair(&world, &[]);
    let source = "password={{ secret(\"p\") }}\n";
    a.set_secret_command();
    a.write("t", source).does("sg add --template t; sg hook add plain -- true; sg sync");
    go_checkpoint(&a, "t");
    assert!(!a.read(LISTING).contains("template") && !a.read(LISTING).contains("hooks"));
    a.ok("sync");
    b.tries("sync");
    assert_eq!(a.read("t"), "password=MARK\n");
    for home in [&a, &b] {
        assert_eq!(home.entry("t")["template"], true);
        assert_eq!(home.ok("show HEAD:t").out, source);
        home.ok("hook list").says("~/plain");
    }
    assert_nothing_leaks(&world, &[]);
}

#[test]
fn a_secret_still_opens_after_the_go_program_replaces_the_key() {
    let world = World::new();
    let (a, b, daemon) = with_secret(&world);
    // Ciphertext names no path or repository. So an unrelated repository with the same passphrase
    // has what Go's `rotate-dek` writes: a slot for a new key, and the content under that key.
    let donor = world.home("donor").with(PASSPHRASE, "one");
    donor.write("s", "MARK 1\n").does("sg encrypt init; sg add --encrypt s");
    let sealed = fs::read(donor.at(".sgard").join(blob_place(&donor.hash("s")))).unwrap();
    let (ours, theirs) = (listing_with_blob(&a, "s", &sealed), donor.read(LISTING));
    let slots = |listing: &str| listing.find("encryption:").unwrap();
    write_as_go(&a, &[&ours[..slots(&ours)], &theirs[slots(&theirs)..]].concat());
    assert!(a.read(LISTING).contains("plaintext_hash: keyed:"));

    assert_eq!(a.ok("show HEAD:s").out, "MARK 1\n");
    a.ok("sync");
    b.erase("s").does("sg sync; sg restore s");
    let c = world.home("c").with(PASSPHRASE, "one");
    c.ok(&format!("clone {}", daemon.address));
    assert_eq!([a.read("s"), b.read("s"), c.read("s")], ["MARK 1\n"; 3]);
    // Nothing vouches for the new key, so an edit waits until its user does.
    assert!(a.write("s", "MARK 2\n").fails("sync", 1, "untrusted_key").contains("trust-key"));
    a.does("sg encrypt trust-key; sg sync");
    c.ok("sync");
    assert_eq!(c.read("s"), "MARK 2\n");
    assert_nothing_leaks(&world, &["MARK 1\n", "MARK 2\n"]);
}

#[test]
fn checkpoints_by_the_go_program_and_by_sg_take_turns_without_a_conflict() {
    let world = World::new();
    let a = world.home("a");
    a.write("f", "1\n").ok("add f");
    go_checkpoint(a.write("f", "2\n"), "f");
    a.write("f", "3\n").ok("checkpoint");
    assert_eq!([a.read("f"), a.ok("show HEAD:f").out], ["3\n"; 2]);
    assert_eq!(a.ok("show HEAD^:f").out, "2\n");
    assert_eq!((a.state("f"), a.open_conflicts()), ("ok".into(), 0));
}

#[test]
fn an_entry_whose_name_is_not_utf8_is_named_and_skipped() {
    let world = World::new();
    let a = world.home("a");
    let expected = go_program::unpack("go-encrypted", &a.at(".sgard"));
    // The name is "~/caf\xe9", which is Latin-1.
    let entry = format!(
        "files:\n    - path: !!binary fi9jYWbp\n      hash: {}\n      type: file\n      \
         mode: \"0644\"\n      updated: 2026-12-21T04:53:29Z\n",
        expected[".bashrc"]["sha256"].as_str().unwrap()
    );
    a.write(LISTING, a.read(LISTING).replace("files:\n", &entry));
    a.ok("restore").says("~/caf").says("UTF-8");
    assert_eq!(go_program::restored(&a), json!({".bashrc": expected[".bashrc"]}));
    a.write(".bashrc", "edited\n").ok("checkpoint");
    assert_eq!(a.ok("show HEAD:.bashrc").out, "edited\n");
}
