//! Properties of the merge, and its rules for text.

use std::{cell::RefCell, collections::HashMap};

use proptest::{collection::vec, option, prelude::*};

use super::{text::merge_text, *};
use crate::model::{
    ids::BlobId,
    manifest::{Content, Flag, Version, tests::seeded},
    time::Timestamp,
};

#[derive(Default)]
struct Memory(RefCell<HashMap<BlobId, Vec<u8>>>);

impl Texts for Memory {
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        Ok(Ok(self.0.borrow()[&entry.blob().unwrap()].clone()))
    }

    fn save(&self, mut entry: Entry, bytes: &[u8]) -> Result<Entry> {
        self.0.borrow_mut().insert(BlobId::of(bytes), bytes.into());
        entry.version.content = Content::File(BlobId::of(bytes));
        Ok(entry)
    }
}

/// For each of three files, if it is there: its three lines, its mode, a lock and its time.
type Side = Vec<Option<(Vec<u8>, u8, bool, i64)>>;

fn side() -> impl Strategy<Value = Side> {
    vec(option::weighted(0.85, (vec(0u8..3, 3), 0u8..3, any::<bool>(), 0i64..3)), 3)
}

fn build(side: &Side, texts: &Memory) -> Manifest {
    let mut manifest = Manifest::default();
    for (number, (lines, mode, locked, time)) in
        side.iter().enumerate().filter_map(|(number, file)| Some((number, file.as_ref()?)))
    {
        let version =
            Version { content: Content::Directory, mode: format!("6{mode}0").parse().unwrap() };
        let mut entry = Entry::new(
            format!("~/{number}").parse().unwrap(),
            version,
            Timestamp::from_unix(*time, 0).unwrap(),
        );
        entry.set(Flag::Locked, *locked);
        let text: String =
            lines.iter().enumerate().map(|(at, line)| format!("{at}={line}\ngap {at}\n")).collect();
        manifest.track(texts.save(entry, text.as_bytes()).unwrap());
    }
    // What a side lacks it has deleted. An untracking takes nothing from any machine's disk.
    for number in (0..side.len()).filter(|&number| side[number].is_none()) {
        manifest.delete(&format!("~/{number}").parse().unwrap(), Timestamp::default());
    }
    manifest
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, ..seeded() })]

    #[test]
    fn it_is_symmetric_and_an_unchanged_side_changes_nothing(base in side(), ours in side(), theirs in side()) {
        let texts = Memory::default();
        let [base, ours, theirs] = [base, ours, theirs].map(|side| build(&side, &texts));
        let digest = |ours, theirs| merge(&base, ours, theirs, &texts).unwrap().digest();
        prop_assert_eq!(digest(&ours, &theirs), digest(&theirs, &ours));
        prop_assert_eq!([digest(&ours, &base), digest(&ours, &ours)], [ours.digest(); 2]);
    }

    #[test]
    fn every_changed_line_stands_or_is_kept_in_a_conflict(base in side(), ours in side(), theirs in side()) {
        let texts = Memory::default();
        let [base, ours, theirs] = [base, ours, theirs].map(|side| build(&side, &texts));
        let merged = merge(&base, &ours, &theirs, &texts).unwrap();
        let text = |entry: &Entry| String::from_utf8(texts.load(entry).unwrap().unwrap()).unwrap();
        for entry in ours.entries.iter().chain(theirs.entries.iter()) {
            let old = base.entries.get(entry.path.as_str()).map(text).unwrap_or_default();
            let others = merged.conflicts().into_iter().map(|it| it.other).filter(|other| other.path == entry.path);
            let kept: String = merged.entries.get(entry.path.as_str()).cloned().into_iter().chain(others).map(|it| text(&it)).collect();
            prop_assert!(text(entry).lines().all(|line| old.contains(line) || kept.contains(line)));
        }
    }
}

#[test]
fn bytes_are_kept_as_they_are() {
    let merged = merge_text("f", b"a\r\nb\xe9\r\nc", b"A\r\nb\xe9\r\nc", b"a\r\nb\xe9\r\nC\xff");
    assert_eq!(merged.unwrap(), b"A\r\nb\xe9\r\nC\xff");
    assert!(merge_text("f", b"a\n\0\nc", b"A\n\0\nc", b"a\n\0\nC").is_err());
}

#[test]
fn a_merge_that_breaks_a_valid_file_is_a_conflict() {
    for (name, base, first, second) in [
        ("a.toml", "a=1\nb=1\n", "k=1\na=1\nb=1\n", "a=1\nb=1\nk=2\n"),
        ("a.YAML", "a: 1\nb: 1\n", "k: 1\na: 1\nb: 1\n", "a: 1\nb: 1\nk: 2\n"),
        ("a.json", "[\n\n\n\n]\n", "[\n1\n\n\n\n]\n", "[\n\n\n\n2\n]\n"),
    ] {
        let merge = |name| merge_text(name, base.as_bytes(), first.as_bytes(), second.as_bytes());
        assert!(merge(name).unwrap_err().contains("together") && merge("a.txt").is_ok(), "{name}");
    }
    assert!(
        merge_text("commented.json", b"// a\n\n{}\n", b"// b\n\n{}\n", b"// a\n\n[]\n").is_ok()
    );
}
