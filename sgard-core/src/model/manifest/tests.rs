//! Properties of the encodings, and manifest.yaml as people write it.

use proptest::{
    collection::{btree_map, vec},
    prelude::*,
    test_runner::RngSeed,
};

use super::{
    entry::{Content, Mode, Version},
    *,
};
use crate::model::{
    code::Code,
    revision::{Author, Reason, Revision, Signer},
};

pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        any::<String>(),
        "[-~:#&*!|>'\"%@`\\[\\]{}, ?\\\\\n\r\t\u{85}\u{feff}a0.e]{0,6}",
        "(no|Null|~|1e3|0x1f|007|\\.inf|2026-01-01|<<|a:|=|nan|inf)"
    ]
}

fn value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::Bool),
        any::<i64>().prop_map(Value::Int),
        any::<f64>().prop_map(|number| Value::Float(number.to_bits())),
        text().prop_map(Value::Text),
    ];
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::List),
            btree_map(text(), inner, 0..3).prop_map(Value::Map)
        ]
    })
}

fn time() -> impl Strategy<Value = Timestamp> {
    (-60_000_000_000i64..250_000_000_000, 0u32..1_000_000_000)
        .prop_map(|(seconds, nanos)| Timestamp::from_unix(seconds, nanos).unwrap())
}

fn entry() -> impl Strategy<Value = Entry> {
    let content = prop_oneof![
        any::<[u8; 32]>().prop_map(|hash| Content::File(BlobId(hash))),
        Just(Content::Directory),
        text().prop_filter_map("a target", |target| Content::link(&target).ok()),
    ];
    let path = text().prop_filter_map("a path", |name| format!("~/{name}").parse().ok());
    (
        path,
        content,
        0u16..0o10000,
        time(),
        any::<bool>(),
        vec(text(), 0..2),
        btree_map(text(), value(), 0..2),
    )
        .prop_map(|(path, content, mode, updated, locked, only, unknown)| {
            let mut entry = Entry::new(
                path,
                Version { content, mode: format!("{mode:o}").parse().unwrap() },
                updated,
            );
            entry.set_attributes(
                unknown.into_iter().map(|(name, value)| (format!("x{name}"), value)).collect(),
            );
            entry.set(Flag::Locked, locked);
            entry.set_labels(entry::ONLY, &only);
            entry
        })
}

fn manifest() -> impl Strategy<Value = Manifest> {
    (vec(entry(), 0..6), time(), text(), vec(text(), 0..3), btree_map(text(), value(), 0..3))
        .prop_map(|(entries, time, message, excluded, unknown)| {
            let mut manifest = Manifest {
                stamp: Stamp { created: time, updated: time, message },
                ..Manifest::default()
            };
            entries.into_iter().for_each(|entry| manifest.track(entry));
            excluded.iter().for_each(|path| manifest.settings.add_member(settings::EXCLUDE, path));
            unknown
                .into_iter()
                .for_each(|(key, value)| manifest.settings.put("future", &key, Some(value)));
            manifest
        })
}

fn numbered(number: u16) -> Entry {
    Entry::new(
        format!("~/d{}/{number}", number % 7).parse().unwrap(),
        Version { content: Content::Directory, mode: Mode::FOLDER },
        Timestamp::default(),
    )
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn yaml_and_snapshots_read_back_the_same(manifest in manifest()) {
        let yaml = manifest.to_yaml();
        prop_assert_eq!(Manifest::from_yaml(yaml.as_bytes()).map(|read| read.digest()), Ok(manifest.digest()), "{}", yaml);
        let read = Manifest::from_snapshot(&manifest.to_snapshot()).unwrap();
        prop_assert!(read.digest() == manifest.digest() && read.entries.iter().eq(manifest.entries.iter()));
    }

    #[test]
    fn a_revision_carries_one_manifest_to_the_other(mut old in manifest(), new in manifest(), message in text()) {
        let author = Author::new("a", "m", &Signer::from_stored(&Signer::new_stored().unwrap()).unwrap(), new.stamp.updated);
        let made = Revision::create(&[], &Delta::between(&old, &new), &new, &author, &Reason::new(&message)).unwrap();
        let read = Revision::decode(made.bytes).unwrap();
        read.delta().unwrap().apply(&mut old);
        prop_assert!(read.check_signature().is_ok() && read.check_result(&old).is_ok() && read.info.message == message);
    }

    #[test]
    fn whatever_decodes_is_in_its_one_encoding(manifest in manifest(), at in any::<prop::sample::Index>(), byte in any::<u8>()) {
        let mut bytes = Vec::new();
        Delta::between(&Manifest::default(), &manifest).encode(&mut bytes);
        *at.get_mut(&mut bytes) = byte;
        if let Ok(delta) = Delta::decode(&bytes) {
            let mut again = Vec::new();
            delta.encode(&mut again);
            prop_assert_eq!(again, bytes);
        }
    }

    #[test]
    fn pages_depend_on_the_entries_and_not_on_how_they_came(steps in vec((0u16..700, any::<bool>()), 0..1500)) {
        let (mut edited, mut model) = (Entries::default(), std::collections::BTreeMap::new());
        for (number, keep) in steps {
            let entry = numbered(number);
            if keep {
                model.insert(entry.path.clone(), entry.clone());
                edited.insert(entry);
            } else {
                prop_assert_eq!(edited.remove(entry.path.as_str()), model.remove(&entry.path));
            }
        }
        let mut built = Entries::default();
        model.values().for_each(|entry| built.insert(entry.clone()));
        prop_assert!(edited.iter().eq(model.values()) && edited.digest() == built.digest());
        prop_assert!(edited.beneath("~/d3").eq(model.values().filter(|entry| entry.path.is_within("~/d3"))));
    }
}

const START: &str = "version: 1\nfiles:\n";

#[test]
fn a_mode_reads_the_same_quoted_or_not() {
    for mode in ["\"0640\"", "0640", "640", "0o640", "'640' # mine"] {
        let yaml = format!("{START}- path: ~/a\n  type: directory\n  mode: {mode}\n");
        assert_eq!(
            Manifest::from_yaml(yaml.as_bytes()).unwrap().entries.get("~/a").unwrap().mode(),
            "0640"
        );
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (entry, cause) in [
        ("path: ~/a\n  type: directory\n  mode: 0999", "\"0999\" is not a mode at line 5"),
        ("path: ~/../a", "contains \"..\" at line 3"),
        ("path: ~/a\n  type: file\n  hash: abc", "not a SHA-256 hash at line 5"),
        ("path: ~/a\n  type: file", "has no `hash` at line 3"),
        ("path: ~/a\n  path: ~/b", "appears twice at line 3"),
        ("{path: ~/a, type: directory}\n- {path: ~/a, type: directory}", "~/a is listed twice"),
    ] {
        let error = Manifest::from_yaml(format!("{START}- {entry}\n").as_bytes()).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn deep_nesting_is_refused_before_it_is_parsed() {
    for deep in [
        "[".repeat(80_000),
        "{a: ".repeat(40),
        "[\n".repeat(40),
        "\n  ".to_owned() + &"- ".repeat(40),
        "!t ".to_owned() + &"[".repeat(80_000),
    ] {
        assert_eq!(
            Manifest::from_yaml(format!("{START}x: {deep}").as_bytes()).unwrap_err().code(),
            Code::TooLarge
        );
    }
    let innocent = format!("{START}x: \"{0}\" # {0}\ny: a{0}\n", "[".repeat(100));
    assert!(Manifest::from_yaml(innocent.as_bytes()).is_ok());
}

/// Revisions name these digests for good, so the encoding must never change.
#[test]
fn the_digest_is_stable() {
    let mut manifest = Manifest::default();
    (0..300).for_each(|number| manifest.track(numbered(number)));
    manifest.settings.put(
        "future",
        "key",
        Some(Value::List(vec![Value::Int(-1), Value::text("é")])),
    );
    assert_eq!(
        hex::encode(manifest.digest()),
        "8150dd4a000eddeffe6c8dabccee9045618ab2133edabcb438dce0870fff3cae"
    );
}
