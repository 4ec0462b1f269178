use std::io::Write;

use automerge::{
    AutoCommit, ObjType, ROOT, ScalarValue,
    marks::{ExpandMark, Mark},
    sync::{BloomFilter, MessageVersion},
    transaction::Transactable,
};

use super::*;

fn message(chunks: Vec<Vec<u8>>, have: Vec<Have>) -> Message {
    let (heads, need, changes) = (Vec::new(), Vec::new(), chunks.into());
    Message { heads, need, have, changes, flags: None, version: MessageVersion::V2 }
}

fn verdict(chunk: &[u8], stored_size: u64) -> Option<Code> {
    let refusal = check_changes(&message(vec![chunk.into()], Vec::new()), Some(stored_size)).err();
    refusal.map(|error| error.code())
}

fn chunk(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0x85, 0x6f, 0x4a, 0x83, 0, 0, 0, 0, kind];
    leb128::write::unsigned(&mut bytes, body.len() as u64).unwrap();
    [&bytes, body].concat()
}

/// A change that has only this column.
fn change(specification: u8, column: &[u8]) -> Vec<u8> {
    chunk(1, &[&[0, 1, 7, 1, 1, 0, 0, 0, 1, specification, column.len() as u8], column].concat())
}

/// A document of two authors with every kind of value, in each form that Automerge writes.
fn every_form(characters: usize) -> Vec<Vec<u8>> {
    let mut document = AutoCommit::new().with_actor([1; 16].into());
    let text = document.put_object(ROOT, "text", ObjType::Text).unwrap();
    document.splice_text(&text, 0, 0, &"word ".repeat(characters / 5)).unwrap();
    document.put(ROOT, "count", ScalarValue::counter(-3)).unwrap();
    document.commit();
    document.set_actor([2; 16].into());
    document.mark(&text, Mark::new("bold".into(), true, 0, 4), ExpandMark::Both).unwrap();
    document.splice_text(&text, 5, 3, "é").unwrap();
    document.increment(ROOT, "count", 1).unwrap();
    document.put(ROOT, "bytes", vec![0; 600]).unwrap();
    let mut changes = document.get_changes(&[]);
    let bundle = document.bundle(changes.iter().map(|change| change.hash())).unwrap();
    vec![
        document.save(),
        document.save_nocompress(),
        bundle.bytes().into(),
        changes.iter().flat_map(|change| change.raw_bytes().to_vec()).collect(),
        changes.iter_mut().flat_map(|change| change.bytes().into_owned()).collect(),
    ]
}

#[test]
fn what_automerge_writes_passes_if_the_quota_has_room_for_it() {
    for form in every_form(1000) {
        assert_eq!(verdict(&form, 0), None);
    }
    for form in every_form(300_000) {
        assert_eq!((verdict(&form, 0), verdict(&form, 10 << 20)), (Some(Code::TooLarge), None));
    }
}

#[test]
fn few_bytes_that_name_much_are_too_large() {
    let billions = [0xff, 0xff, 0xff, 0xff, 0x0f];
    let mut zeros = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
    zeros.write_all(&vec![0; 9 << 20]).unwrap();
    let long_key = [&[0xc0, 0x84, 0x3d, 100][..], &[b'k'; 100]].concat();
    for bomb in [
        change(0x42, &[&billions[..], &[1]].concat()),
        change(0x42, &[&[0], &billions[..]].concat()),
        change(0x34, &billions),
        change(0x70, &[&[1], &billions[..]].concat()),
        change(0x56, &[&[1], &billions[..]].concat()),
        change(0x15, &long_key),
        chunk(2, &zeros.finish().unwrap()),
    ] {
        assert_eq!(verdict(&bomb, 0), Some(Code::TooLarge));
        let halves = bomb.chunks(bomb.len() / 2 + 1).map(Vec::from).collect();
        assert!(check_changes(&message(halves, Vec::new()), Some(0)).is_err());
    }
    assert_eq!(verdict(&change(0x42, &[3, 1]), 0), None);
}

#[test]
fn a_chunk_that_is_cut_anywhere_is_refused() {
    let whole = every_form(100).swap_remove(0);
    assert!((1..whole.len()).all(|length| verdict(&whole[..length], 0).is_some()));
}

#[test]
fn bloom_filters_are_bounded() {
    let is_taken = |filter: &[u8], count| {
        let have = Have { last_sync: Vec::new(), bloom: BloomFilter::try_from(filter).unwrap() };
        check_filters(&message(Vec::new(), vec![have; count])).is_ok()
    };
    assert!(is_taken(&[], 1) && is_taken(&[1, 10, 7, 0, 0], 1));
    assert!(!is_taken(&[1, 10, 0xff, 0xff, 0xff, 0xff, 0x0f, 0, 0], 1));
    assert!(!is_taken(&[1, 0, 7], 1));
    assert!(!is_taken(&[], 1000));
}
