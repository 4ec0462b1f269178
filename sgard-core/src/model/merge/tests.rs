//! Properties of the merge of manifests.

use std::{cell::RefCell, collections::HashMap};

use proptest::{collection::vec, option, prelude::*};

use super::*;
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

/// For each of three files, if it is there: its lines, its mode, a lock, its time, and which name
/// it has.
type Side = Vec<Option<(Vec<u8>, u8, bool, i64, u8)>>;

fn side() -> impl Strategy<Value = Side> {
    vec(option::weighted(0.85, (vec(0u8..3, 3..5), 0u8..3, any::<bool>(), 0i64..3, 0u8..8)), 3)
}

fn build(side: &Side, texts: &Memory) -> Manifest {
    let mut manifest = Manifest::default();
    for (number, (lines, mode, locked, time, _)) in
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
            lines.iter().enumerate().map(|(at, line)| format!("{number}.{at}={line}\n")).collect();
        manifest.track(texts.save(entry, text.as_bytes()).unwrap());
    }
    // What a side lacks it has deleted. An untracking takes nothing from any machine's disk.
    for number in (0..side.len()).filter(|&number| side[number].is_none()) {
        manifest.delete(&format!("~/{number}").parse().unwrap(), Timestamp::default());
    }
    manifest
}

/// A side, in which some files have new names. Two sides may give one name to different files.
fn build_renamed(side: &Side, texts: &Memory) -> Manifest {
    let mut manifest = build(side, texts);
    for (number, file) in side.iter().enumerate() {
        let Some((.., name @ 0..3)) = file else { continue };
        let entry = manifest.entries.get(&format!("~/{number}")).unwrap().clone();
        let to: ManifestPath = format!("~/new{name}").parse().unwrap();
        if manifest.entries.get(to.as_str()).is_none() {
            manifest.rename(&entry.path, entry.at(&to), Timestamp::default());
        }
    }
    manifest
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..seeded() })]

    #[test]
    fn it_is_symmetric_and_an_unchanged_side_changes_nothing(base in side(), ours in side(), theirs in side()) {
        let texts = Memory::default();
        let base = build(&base, &texts);
        let [ours, theirs] = [ours, theirs].map(|side| build_renamed(&side, &texts));
        let digest = |ours, theirs| merge(&base, ours, theirs, &texts).unwrap().digest();
        prop_assert_eq!(digest(&ours, &theirs), digest(&theirs, &ours));
        prop_assert_eq!([digest(&ours, &base), digest(&ours, &ours)], [ours.digest(); 2]);
    }

    #[test]
    fn every_changed_line_stands_or_is_kept_in_a_conflict(base in side(), ours in side(), theirs in side()) {
        let texts = Memory::default();
        let base = build(&base, &texts);
        let [ours, theirs] = [ours, theirs].map(|side| build_renamed(&side, &texts));
        let merged = merge(&base, &ours, &theirs, &texts).unwrap();
        let text = |entry: &Entry| String::from_utf8(texts.load(entry).unwrap().unwrap()).unwrap();
        let old: String = base.entries.iter().map(text).collect();
        let others = merged.conflicts().into_iter().map(|it| it.other);
        let kept: String = merged.entries.iter().cloned().chain(others).map(|it| text(&it)).collect();
        for entry in ours.entries.iter().chain(theirs.entries.iter()) {
            prop_assert!(text(entry).lines().all(|line| old.contains(line) || kept.contains(line)));
        }
    }
}
