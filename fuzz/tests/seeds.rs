//! Keeps the fuzz targets honest with no fuzzer: each accepts its seeds, and survives damaged ones.
#![allow(clippy::unwrap_used)]

use std::{fs, path::Path};

type Decoder = fn(&[u8]) -> bool;

const TARGETS: [(&str, Decoder); 11] = [
    ("revision", sgard_core::testing::decode_revision),
    ("changeset", sgard_core::testing::decode_changeset),
    ("bases", sgard_core::testing::decode_bases),
    ("git_object", sgard_core::testing::decode_git_object),
    ("go_template", sgard_core::testing::decode_go_template),
    ("authorized_keys", sgardd::testing::decode_authorized_keys),
    ("agent_reply", sgard_client::testing::decode_agent_reply),
    ("ssh_config", sgard_client::testing::decode_ssh_config),
    ("proxy_reply", sgard_client::testing::decode_proxy_reply),
    ("live_frame", sgardd::testing::decode_live_frame),
    ("git_request", sgardd::testing::decode_git_request),
];

fn damaged(seed: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    let at = random.usize(..bytes.len());
    match random.u8(..4) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, random.u8(..)),
        2 => bytes[at] = random.u8(..),
        // A length that is far too large.
        _ => drop(bytes.splice(at..at, [0xff; 8])),
    }
    bytes
}

#[test]
fn each_decoder_accepts_its_seeds_and_refuses_some_damage_without_a_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for (name, decode) in TARGETS {
        let mut refused = 0;
        for file in
            Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds").join(name).read_dir().unwrap()
        {
            let file = file.unwrap().path();
            let seed = fs::read(&file).unwrap();
            assert!(decode(&seed), "{} is not accepted", file.display());
            refused += (0..200).filter(|_| !decode(&damaged(&seed, &mut random))).count();
        }
        assert!(refused > 0, "{name} refuses nothing");
    }
}
