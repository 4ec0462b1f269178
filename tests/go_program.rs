//! Repositories that the Go program wrote.

use std::{fs, path::Path};

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::support::*;

/// Copies one into place, and returns the files that a restore must give.
pub(crate) fn unpack(name: &str, to: &Path) -> Value {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name);
    tool("cp", [Path::new("-R"), &data.join("repo"), to]);
    // Under its real name it would keep the blobs out of our own git repository.
    fs::rename(to.join("gitignore"), to.join(".gitignore")).unwrap();
    serde_json::from_slice(&fs::read(data.join("expected.json")).unwrap()).unwrap()
}

pub(crate) fn restored(home: &Home) -> Value {
    let files = tree(&home.path)
        .into_iter()
        .filter(|(name, _)| !name.starts_with(".sgard") && !name.starts_with(".local/state"));
    let describe = |(mode, bytes): (u32, Vec<u8>)| match mode {
        0 => json!({"link": String::from_utf8(bytes).unwrap()}),
        _ => json!({"sha256": hex::encode(Sha256::digest(bytes)), "mode": format!("{mode:04o}")}),
    };
    files.map(|(name, file)| (text(&name).to_owned(), describe(file))).collect::<Map<_, _>>().into()
}

#[test]
#[cfg(target_os = "linux")]
fn its_repository_restores_whole_and_loses_no_field() {
    let world = World::new();
    let a = world.home("a");
    let expected = unpack("go-plain", &a.at(".sgard"));
    let original = a.read(".sgard/manifest.yaml");
    a.ok("restore");
    assert_eq!((restored(&a), a.read(".sgard/manifest.yaml")), (expected, original.clone()));
    assert!(a.at(".local/share/applications").is_dir());
    a.write(".config/user-dirs.dirs", "drift")
        .write(".config/nvim/cache/x", "1")
        .write(".config/nvim/new", "1");
    assert_eq!(
        [".mac-only", ".config/user-dirs.dirs"].map(|name| a.state(name)),
        ["skipped", "drifted"]
    );
    assert_eq!(a.json("checkpoint")["recorded"], json!([]));
    assert_eq!(
        a.json("add .config/nvim")["recorded"],
        json!([{"path": "~/.config/nvim/new", "action": "added"}])
    );
    a.ok("restore");
    assert_eq!(a.state(".config/user-dirs.dirs"), "ok");
    let written = a.read(".sgard/manifest.yaml").replace('"', "");
    for line in original.lines().filter(|line| !line.starts_with("updated:")) {
        assert!(written.contains(line.trim().replace('"', "").as_str()), "{line} is lost");
    }
    a.ok("verify");
}

#[test]
#[cfg(target_os = "linux")]
fn its_daemons_folder_is_served_and_its_tags_and_remote_are_taken() {
    let world = World::new();
    let expected = unpack("go-plain", &world.at("daemon"));
    let (daemon, a) = (world.daemon("daemon", &[]), world.home("a"));
    a.write(
        ".sgard/manifest.yaml",
        "version: 1\ncreated: 2026-01-01T00:00:00Z\nupdated: 2026-01-01T00:00:00Z\nfiles: []\n",
    );
    a.write(".sgard/remote.yaml", format!("addr: {}\ntls: true\ntls_ca: \"\"\n", daemon.address))
        .write(".sgard/tags", "Work\n");
    a.ok("pull").says("pinned its certificate");
    assert_eq!(restored(&a), expected);
    a.write(
        ".sgard/manifest.yaml",
        a.read(".sgard/manifest.yaml").replace("os:darwin", "TAG:work"),
    )
    .ok("restore");
    assert_eq!(a.state(".mac-only"), "ok");
}
