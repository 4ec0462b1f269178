//! What every store must do, whatever it keeps its objects in.

use std::{
    collections::HashSet,
    io::Read,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, SystemTime},
};

use super::history::{author, pattern, record};
use crate::{
    model::{BlobId, Code, Manifest, RevisionId},
    repository::Repository,
    store::{ManifestFileUpdate, Object, ObjectKind, Store},
};

/// Runs the whole contract. `new` makes an empty repository each time that it is called.
pub fn check_store(new: &dyn Fn() -> Repository) {
    let cases: [fn(&Repository); 8] = [
        an_empty_store_has_nothing,
        a_batch_counts_once_it_is_committed,
        a_large_blob_arrives_whole_or_not_at_all,
        an_object_can_be_stored_twice_removed_and_stored_again,
        derived_objects_are_replaced,
        the_head_moves_only_from_where_it_is,
        one_writer_holds_the_lock_and_readers_do_not_wait,
        verify_checks_what_is_stored,
    ];
    for case in cases {
        case(&new());
    }
}

fn read(store: &dyn Store, object: Object) -> Option<Vec<u8>> {
    let (size, mut reader) = store.open(object).unwrap()?;
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    assert_eq!(size, bytes.len() as u64);
    assert_eq!(store.details(object).unwrap().unwrap().size, size);
    Some(bytes)
}

fn listed(store: &dyn Store, kind: ObjectKind) -> HashSet<Object> {
    let objects = store.list(kind).unwrap();
    let distinct: HashSet<Object> = objects.iter().copied().collect();
    assert_eq!(distinct.len(), objects.len(), "an object is listed twice");
    distinct
}

fn blob(bytes: &[u8]) -> Object {
    Object::Blob(BlobId::of(bytes))
}

fn put(store: &dyn Store, object: Object, bytes: &[u8]) {
    let batch = store.batch();
    batch.put(object, bytes).unwrap();
    batch.commit().unwrap();
}

fn an_empty_store_has_nothing(repository: &Repository) {
    let store = repository.store();
    assert_eq!(store.head(), Ok(None));
    assert_eq!(store.inspect().unwrap().head, None);
    assert_eq!(store.id().unwrap(), store.reopened().id().unwrap());
    assert!(store.is_writable());
    for kind in [ObjectKind::Blobs, ObjectKind::Revisions, ObjectKind::Snapshots] {
        assert!(listed(store, kind).is_empty());
    }
    assert_eq!(read(store, blob(b"absent")), None);
    assert!(store.details(blob(b"absent")).unwrap().is_none());
    assert_eq!(store.remove(blob(b"absent")), Ok(()));
    assert_eq!(store.batch().commit(), Ok(()));
}

fn a_batch_counts_once_it_is_committed(repository: &Repository) {
    let store = repository.store();
    store.batch().put(blob(b"dropped"), b"dropped").unwrap();
    // Enough for a store's way with large batches, and one of them empty.
    let contents: Vec<Vec<u8>> = (0..220).map(|length| vec![b'x'; length]).collect();
    let revision = Object::Revision(RevisionId([1; 32]));
    let batch = store.batch();
    for content in &contents {
        batch.put(blob(content), content).unwrap();
    }
    batch.put(revision, b"a revision").unwrap();
    batch.commit().unwrap();

    let store = &*store.reopened();
    let blobs: Vec<Object> = contents.iter().map(|content| blob(content)).collect();
    assert_eq!(listed(store, ObjectKind::Blobs), blobs.iter().copied().collect());
    assert_eq!(listed(store, ObjectKind::Revisions), [revision].into());
    assert_eq!(read(store, revision).unwrap(), b"a revision");
    for content in contents.iter().step_by(31) {
        assert_eq!(read(store, blob(content)).as_ref(), Some(content));
    }
    for (object, bytes) in store.read_ahead(&[blobs[7], revision, blob(b"dropped")]).unwrap() {
        assert_eq!(read(store, object), Some(bytes));
    }
    let asked = [BlobId::of(b"x"), BlobId::of(b"dropped"), BlobId::of(b"")];
    assert_eq!(store.lacking(&asked).unwrap(), [BlobId::of(b"dropped")]);
    // A prune spares what is new, going by this time.
    let stored_at = store.details(blobs[0]).unwrap().unwrap().stored_at;
    assert!(SystemTime::now().duration_since(stored_at).unwrap_or_default().as_secs() < 600);
}

fn a_large_blob_arrives_whole_or_not_at_all(repository: &Repository) {
    let store = repository.store();
    let content = pattern((17 << 20) + 3);
    let batch = store.batch();
    batch.begin().unwrap().write(b"never finished").unwrap();
    let mut upload = batch.begin().unwrap();
    for part in content.chunks(700_000) {
        upload.write(part).unwrap();
    }
    assert!(listed(store, ObjectKind::Blobs).is_empty());
    upload.finish(blob(&content)).unwrap();
    batch.commit().unwrap();
    store.clear_leftovers(&|_| false).unwrap();
    assert_eq!(listed(store, ObjectKind::Blobs), [blob(&content)].into());
    assert!(read(store, blob(&content)) == Some(content));
}

fn an_object_can_be_stored_twice_removed_and_stored_again(repository: &Repository) {
    let store = repository.store();
    let [twice, other] = [blob(b"twice"), blob(b"other")];
    put(store, other, b"other");
    for _ in 0..2 {
        put(store, twice, b"twice");
    }
    assert_eq!(listed(store, ObjectKind::Blobs), [twice, other].into());
    store.remove(twice).unwrap();
    assert_eq!(read(store, twice), None);
    assert_eq!(listed(store, ObjectKind::Blobs), [other].into());
    put(store, twice, b"twice");
    assert_eq!(read(store, twice).unwrap(), b"twice");
}

fn derived_objects_are_replaced(repository: &Repository) {
    let store = repository.store();
    let snapshot = Object::Snapshot(12, RevisionId([2; 32]));
    for object in [snapshot, Object::Note("note")] {
        store.put_derived(object, b"the first, and longer").unwrap();
        store.put_derived(object, b"the second").unwrap();
        assert_eq!(read(store, object).unwrap(), b"the second");
    }
    assert_eq!(listed(store, ObjectKind::Snapshots), [snapshot].into());
    assert!(listed(store, ObjectKind::Revisions).is_empty());
    store.remove(snapshot).unwrap();
    assert!(listed(store, ObjectKind::Snapshots).is_empty());
}

fn the_head_moves_only_from_where_it_is(repository: &Repository) {
    let store = repository.store();
    let [first, second] = [1, 2].map(|byte| Some(RevisionId([byte; 32])));
    let _lock = store.lock(&|| ()).unwrap();
    let advance = |expected, new, content: &[u8]| {
        let batch = store.batch();
        batch.put_blob(content).unwrap();
        store.inspect().unwrap();
        store.advance(expected, new, ManifestFileUpdate::Write(&Manifest::default()), Some(&*batch))
    };
    assert_eq!(advance(first, second, b"no").unwrap_err().code(), Code::Raced);
    advance(None, first, b"with the first").unwrap();
    assert!(read(store, blob(b"with the first")).is_some());
    for wrong in [None, second] {
        assert_eq!(advance(wrong, second, b"no").unwrap_err().code(), Code::Raced);
        assert_eq!(store.reopened().head(), Ok(first));
    }
    advance(first, second, b"with the second").unwrap();
    assert_eq!(store.reopened().inspect().unwrap().head, second);
}

fn one_writer_holds_the_lock_and_readers_do_not_wait(repository: &Repository) {
    let is_taken = AtomicBool::new(false);
    std::thread::scope(|threads| {
        for _ in 0..3 {
            threads.spawn(|| {
                let store = repository.store().reopened();
                let _lock = store.lock(&|| ()).unwrap();
                assert!(!is_taken.swap(true, Ordering::SeqCst), "two writers hold the lock");
                assert!(store.reopened().try_lock().unwrap().is_none());
                store.reopened().inspect().unwrap();
                // Long enough for the others to get in, if the lock would let them.
                std::thread::sleep(Duration::from_millis(100));
                is_taken.store(false, Ordering::SeqCst);
            });
        }
    });
}

fn verify_checks_what_is_stored(repository: &Repository) {
    record(repository, "~/a", b"first");
    let head = record(repository, "~/b", b"second");
    assert_eq!(repository.head(&author), Ok(Some(head)));
    let found = repository.verify(&author).unwrap();
    assert_eq!((found.ok, found.revisions, found.blobs), (true, 2, 2));

    repository.store().remove(blob(b"first")).unwrap();
    let problems = repository.verify(&author).unwrap().problems;
    assert_eq!(Vec::from_iter(problems.iter().map(|it| it.blob)), [Some(BlobId::of(b"first"))]);
}
