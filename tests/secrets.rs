//! Encrypted files, across two machines and a daemon.

use std::fs;

use sgard_proto::v1::{PullManifestRequest, garden_sync_client::GardenSyncClient};
use sha2::{Digest, Sha256};

use crate::{go_program, support::*};

const PASSPHRASE: &str = "SGARD_PASSPHRASE";
const NEW: &str = "SGARD_NEW_PASSPHRASE";
const LISTING: &str = ".sgard/manifest.yaml";

/// Two machines that know the passphrase, and have the secret `s`.
fn with_secret(world: &World) -> (Home, Home, Daemon) {
    let (a, b, daemon) = world.pair(&[("plain", "1")]);
    let [a, b] = [a, b].map(|home| home.with(PASSPHRASE, "one"));
    a.write("s", "MARK 1\n2\n3\n").shell("sg encrypt init; sg add --encrypt s; sg sync").exits(0);
    b.ok("sync");
    (a, b, daemon)
}

/// Searches every repository, state folder and log, for the mark and for bare hashes of these texts.
#[track_caller]
pub(crate) fn assert_nothing_leaks(world: &World, texts: &[&str]) {
    let hashes = texts
        .iter()
        .map(Sha256::digest)
        .flat_map(|hash| [hash.to_vec(), hex::encode(hash).into_bytes()]);
    let needles: Vec<Vec<u8>> = hashes.chain([b"MARK".to_vec()]).collect();
    let is_ours = |name: &str| {
        name.starts_with("daemon") || name.contains("/.sgard/") || name.contains("/.local/state/")
    };
    for (name, (_, bytes)) in tree(&world.at("")).iter().filter(|(name, _)| is_ours(text(name))) {
        let haystack = [bytes, text(name).as_bytes()].concat();
        assert!(
            !needles
                .iter()
                .any(|needle| haystack.windows(needle.len()).any(|window| window == needle)),
            "{name:?} leaks"
        );
    }
}

fn go_client_is_served(daemon: &Daemon, home: &Home) -> Result<(), String> {
    let mut request = tonic::Request::new(PullManifestRequest {});
    request
        .metadata_mut()
        .insert(sgard_proto::TOKEN_HEADER, home.read(".local/state/sgard/token").parse().unwrap());
    let pull = async {
        GardenSyncClient::connect(format!("http://{}", daemon.address))
            .await
            .unwrap()
            .pull_manifest(request)
            .await
    };
    tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(pull)
        .map(drop)
        .map_err(|status| status.message().into())
}

#[test]
fn the_go_programs_encrypted_repository_opens_and_keeps_its_fido2_slot() {
    let world = World::new();
    let a = world.home("a");
    let expected = go_program::unpack("go-encrypted", &a.at(".sgard"));
    a.write(LISTING, a.read(LISTING) + "        fido2/desk:\n            type: fido2\n            credential_id: AAAA\n            wrapped_dek: BBBB\n");
    a.ok("restore").says("~/.netrc: it is encrypted");
    assert_eq!((a.state(".netrc"), a.at(".netrc").exists()), ("skipped".into(), false));
    a.fails("restore .netrc", 1, "no_key");
    a.with(PASSPHRASE, "wrong").fails("restore", 1, "wrong_passphrase");
    let knowing = a.with(PASSPHRASE, "correct horse");
    knowing.ok("restore");
    assert_eq!((go_program::restored(&a), a.state(".netrc")), (expected, "ok".into()));
    knowing.ok("encrypt rotate-dek");
    assert!(a.read(LISTING).contains("credential_id: AAAA") && a.state(".netrc") == "ok");
    assert_eq!(knowing.ok("show HEAD^:.netrc").out, a.read(".netrc"));
}

#[test]
fn secrets_merge_conflict_and_undo_without_a_trace_in_the_clear() {
    let world = World::new();
    let (a, b, daemon) = with_secret(&world);
    a.write("s", "MARK a\n2\n3\n").shell("sg add s; sg sync").exits(0);
    b.write("s", "MARK 1\n2\nMARK b\n").ok("sync");
    a.ok("sync");
    assert_eq!([a.read("s"), b.read("s")], ["MARK a\n2\nMARK b\n"; 2]);
    a.write("s", "MARK x\n").ok("sync");
    b.write("s", "MARK y\n").sg("pull").exits(3);
    b.ok("conflicts s").says("-MARK y\n+MARK x\n");
    b.shell("sg resolve s --other; sg sync; sg undo").exits(0);
    assert_eq!(b.read("s"), "MARK y\n");
    a.write("s", "MARK z\n").ok("diff").says("+MARK z");
    a.shell("sg remove s; sg add s; sg verify --repair; sg sync --dry-run; sg sync").exits(0);
    a.write("d/1", "MARK d").ok("add --encrypt --mirror d");
    a.write("d/2", "MARK later").ok("sync");
    assert_nothing_leaks(
        &world,
        &["MARK 1\n2\n3\n", "MARK x\n", "MARK y\n", "MARK z\n", "MARK later"],
    );
    assert_eq!(go_client_is_served(&daemon, &a), Ok(()));
}

#[test]
fn without_a_key_status_works_and_everything_else_syncs() {
    let world = World::new();
    let (a, b, _daemon) = with_secret(&world);
    let keyless = b.with(PASSPHRASE, "");
    assert_eq!(keyless.state("s"), "ok");
    keyless.write("s", "MARK edit").write("plain", "2").ok("sync").says("~/s: it is encrypted");
    assert_eq!(keyless.state("s"), "modified");
    keyless.fails("add s", 1, "no_key");
    assert!(keyless.fails("add --encrypt plain", 1, "no_key").contains("nothing was added"));
    a.ok("sync");
    assert_eq!([a.read("plain"), a.read("s")], ["2", "MARK 1\n2\n3\n"]);
    assert_nothing_leaks(&world, &["MARK edit"]);
}

#[test]
fn a_private_key_opens_the_secrets_until_its_slot_is_removed() {
    let world = World::new();
    let (a, _, daemon) = with_secret(&world);
    let (rsa, age) = (
        world.keygen("rsa", &["-t", "rsa", "-b", "2048", "-N", "", "-C", "desk"]),
        age::pq::Identity::generate(),
    );
    world.keygen("ecdsa", &["-t", "ecdsa", "-N", ""]);
    a.fails("encrypt add-key ../ecdsa.pub", 1, "invalid");
    a.shell(&format!("sg encrypt add-key ../key.pub --name laptop; sg encrypt add-key ../rsa.pub; sg encrypt add-key {}; sg sync", age.to_public())).exits(0);
    let stranger = world.keygen("stranger", &["-t", "ed25519", "-N", ""]);
    world.authorize("", &stranger);
    let [laptop, desk, other] = ["laptop", "desk", "other"].map(|name| world.home(name));
    let [desk, other] = [desk, other].map(|home| home.with("SGARD_SSH_KEY", text(&stranger)));
    desk.write(".ssh/id_rsa", fs::read(rsa).unwrap());
    other.write(
        ".config/sgard/age.key",
        age::secrecy::ExposeSecret::expose_secret(&age.to_string()),
    );
    for home in [&laptop, &desk, &other] {
        home.ok(&format!("clone {}", daemon.address));
        assert_eq!(home.read("s"), a.read("s"));
    }
    a.write("s", "MARK 2").shell("sg encrypt remove-slot desk; sg sync").exits(0);
    laptop.ok("pull");
    desk.ok("pull").says("skipped");
    assert_eq!([laptop.read("s"), desk.read("s")], ["MARK 2", "MARK 1\n2\n3\n"]);
    laptop.fails("encrypt rotate-dek", 1, "no_key");
    laptop.shell("sg encrypt remove-slot passphrase; sg sync").exits(0);
    assert!(go_client_is_served(&daemon, &a).unwrap_err().contains("cannot open"));
}

#[test]
fn a_changed_passphrase_shuts_out_the_old_one_and_old_revisions_still_open() {
    let world = World::new();
    let (a, b, _daemon) = with_secret(&world);
    let first = a.json("log")[0]["id"].as_str().unwrap().to_owned();
    a.fails("encrypt change-passphrase", 1, "no_key");
    a.fails("encrypt remove-slot passphrase", 1, "invalid");
    a.with(NEW, "two").ok("encrypt change-passphrase");
    a.with(PASSPHRASE, "two").write("s", "MARK 2").ok("sync");
    b.fails("pull", 1, "wrong_passphrase");
    assert_eq!(b.read("s"), "MARK 1\n2\n3\n");
    let b = b.with(PASSPHRASE, "two");
    b.ok("pull");
    assert_eq!([b.read("s"), b.ok(&format!("show {first}:s")).out], ["MARK 2", "MARK 1\n2\n3\n"]);
}

#[test]
fn two_machines_that_rotate_at_once_lose_nothing() {
    for second in ["one", "two"] {
        let world = World::new();
        let (a, b, daemon) = with_secret(&world);
        a.write("sa", "MARK a")
            .shell("sg encrypt rotate-dek; sg add --encrypt sa; sg sync")
            .exits(0);
        b.with(NEW, second).ok("encrypt change-passphrase");
        let b = b.with(PASSPHRASE, second).with(NEW, "one");
        b.write("sb", "MARK b")
            .shell("sg add --encrypt sb; sg sync; sg doctor")
            .exits(0)
            .says("join them");
        assert_eq!(b.read("sa"), "MARK a");
        b.shell("sg encrypt rotate-dek; sg sync").exits(0);
        assert_eq!(b.json("encrypt list-slots").as_array().unwrap().len(), 1);
        let [a, c] = [a, world.home("c")].map(|home| home.with(PASSPHRASE, second));
        a.write("sa", "MARK again").ok("sync");
        c.ok(&format!("clone {}", daemon.address));
        assert_eq!(
            ["s", "sa", "sb"].map(|name| c.read(name)),
            ["MARK 1\n2\n3\n", "MARK again", "MARK b"]
        );
    }
}

#[test]
fn a_daemon_cannot_slip_in_a_key_a_slot_or_plaintext() {
    let world = World::new();
    let (a, _, daemon) = with_secret(&world);
    let evil = world.home("evil").with(PASSPHRASE, "one");
    evil.shell("sg encrypt init; sg encrypt add-key ../key.pub --name intruder").exits(0);
    let listing = daemon.folder.join("manifest.yaml");
    let (honest, theirs) = (fs::read_to_string(&listing).unwrap(), evil.read(LISTING));
    let from = |text: &str, start: &str| text[text.find(start).unwrap()..].to_owned();

    let intruder = from(&theirs, "    intruder:").replace(&from(&theirs, "    passphrase:"), "");
    fs::write(&listing, honest.clone() + &intruder).unwrap();
    a.shell("sg pull; sg encrypt rotate-dek; sg sync")
        .exits(0)
        .says("intruder: the slot is dropped");

    let rotated = fs::read_to_string(&listing).unwrap();
    for slots in [from(&theirs, "encryption:"), from(&honest, "encryption:")] {
        fs::write(&listing, rotated.replace(&from(&rotated, "data_keys:"), &slots)).unwrap();
        a.ok("pull");
        a.write("s", "MARK 2").fails("sync", 1, "untrusted_key");
        a.write("s", "MARK 1\n2\n3\n");
    }
    fs::write(&listing, rotated.replace("path: ~/s\n", "path: ~/public\n")).unwrap();
    assert!(a.fails("pull", 1, "damaged").contains("altered") && !a.at("public").exists());

    evil.shell(&format!(
        "rm -r .sgard; sg clone {} --no-restore; echo open >s; sg add --decrypt s; sg remove public; sg push",
        daemon.address
    ))
    .exits(0);
    assert!(a.fails("pull --force", 3, "secret").contains("arrived unencrypted"));
    a.write("s", "MARK 3").ok("sync");
    assert_nothing_leaks(&world, &["MARK 2", "MARK 3"]);
}

#[test]
fn altered_ciphertext_and_absurd_parameters_leave_the_file_alone() {
    let world = World::new();
    let (a, _, _daemon) = with_secret(&world);
    let (good, hash) = (a.read(LISTING), a.json("list s")[0]["hash"].as_str().unwrap().to_owned());
    let place = |hash: &str| format!(".sgard/blobs/{}/{}/{hash}", &hash[..2], &hash[2..4]);
    let mut bytes = fs::read(a.at(&place(&hash))).unwrap();
    bytes[30] ^= 1;
    let altered = hex::encode(Sha256::digest(&bytes));
    a.write(&place(&altered), bytes).write(LISTING, good.replace(&hash, &altered)).fails(
        "restore -f",
        1,
        "damaged",
    );
    for (sane, absurd) in [
        ("argon2_memory: 65536", "argon2_memory: 2000000000"),
        ("argon2_time: 3", "argon2_time: 999999"),
        ("argon2_threads: 4", "argon2_threads: 0"),
    ] {
        assert!(
            a.write(LISTING, good.replace(&hash, &altered).replace(sane, absurd))
                .fails("restore -f", 1, "invalid")
                .contains("Argon2")
        );
    }
    assert_eq!(a.read("s"), "MARK 1\n2\n3\n");
}

#[test]
fn a_secret_in_the_clear_is_held_back_until_its_user_chooses() {
    let world = World::new();
    let (a, b, _daemon) = world.pair(&[("rc", "1\n"), ("other", "1")]);
    let token = format!("TOKEN=ghp_{}\n", "MARK".repeat(9));
    let held = a.write("rc", format!("1\n{token}")).write("other", "2").fails("sync", 3, "secret");
    assert!(
        held.contains("line 2")
            && held.contains("--encrypt")
            && held.contains("--allow-secret")
            && !held.contains("MARK")
    );
    a.write("d/id", fs::read(world.at("key")).unwrap())
        .write("d/big", [vec![b'\n'; 1 << 20], token.clone().into()].concat())
        .write("d/fine", "1");
    a.sg("add d")
        .exits(3)
        .says("added\t~/d/fine")
        .says("~/d/id: it is held back")
        .says("~/d/big: it is held back");
    b.ok("sync");
    assert_eq!([b.read("rc"), b.read("other")], ["1\n", "2"]);
    assert_nothing_leaks(&world, &[]);
    a.ok("add --allow-secret rc");
    a.write("rc", &token).ok("sync");
    let a = a.with(PASSPHRASE, "one");
    a.fails("add --encrypt rc", 1, "no_key");
    a.shell("sg encrypt init; sg add --encrypt rc").exits(0).says("sg prune --purge ~/rc");
    a.shell("sg prune --purge rc; sg sync").exits(0);
    b.with(PASSPHRASE, "one").ok("sync");
    assert!(
        b.read("rc") == token
            && !tree(&world.at("")).iter().any(|(name, (_, bytes))| text(name).contains("blobs")
                && bytes.ends_with(token.as_bytes()))
    );
}

#[test]
fn a_late_edit_or_a_copy_of_a_secret_is_not_pushed_in_the_clear() {
    let world = World::new();
    let (a, b, daemon) = world.pair(&[("d/s", "1\n")]);
    let [a, b] = [a, b].map(|home| home.with(PASSPHRASE, "one"));
    a.shell("sg add --mirror d; sg encrypt init; sg add --encrypt d/s; sg sync").exits(0);
    b.write("d/s", "MARK\n").shell("sg checkpoint; sg sync; cp d/s d/copy").exits(0);
    assert!(b.fails("sync", 3, "secret").contains("copy of the secret"));
    a.ok("sync");
    assert!(
        a.read("d/s") == "MARK\n"
            && !tree(&daemon.folder).values().any(|(_, bytes)| bytes == b"MARK\n")
    );
}
