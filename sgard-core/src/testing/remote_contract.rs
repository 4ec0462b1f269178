//! What every `Remote` must do, however it carries revisions and blobs.

use std::{cell::RefCell, collections::HashMap, path::Path, sync::mpsc, time::Duration};

use super::{
    history::{pattern, record},
    memory_backend::MemoryBackend,
};
use crate::{
    model::{BlobId, Code, RepositoryId, Result, RevisionId},
    repository::{PARCEL_BYTES, Piece, PieceEnd, Repository},
    transfer::{ParcelStream, Push, Remote, RemoteHead},
};

/// Makes one more connection to a remote repository.
pub type Connect = Box<dyn Fn() -> Box<dyn Remote + Send>>;

/// Runs the whole contract. `new` makes an empty remote repository each time that it is called.
/// Large blobs pass through `scratch`.
pub fn check_remote(new: &dyn Fn() -> Connect, scratch: &Path) {
    let cases: [fn(&mut Trial); 8] = [
        an_empty_remote_has_an_identity_and_no_head,
        a_fetch_brings_what_is_lacking_parents_first,
        blobs_come_back_whole_and_unknown_ones_as_absent,
        a_push_sends_only_the_blobs_that_are_lacking,
        a_push_from_the_wrong_place_moves_nothing,
        a_push_with_bad_content_moves_nothing,
        a_follower_hears_of_the_head_now_and_after_a_push,
        a_prune_keeps_what_history_needs,
    ];
    for case in cases {
        let connect = new();
        case(&mut Trial { remote: connect(), connect, own: MemoryBackend::repository(scratch) });
    }
}

struct Trial {
    remote: Box<dyn Remote + Send>,
    connect: Connect,
    /// The repository that pushes.
    own: Repository,
}

impl Trial {
    /// Pushes, with each piece of a blob passed through `tamper`. Returns the blobs that were asked for.
    fn try_push(
        &mut self,
        expected: RemoteHead,
        new: RevisionId,
        tamper: &dyn Fn(Piece) -> Piece,
    ) -> Result<Vec<BlobId>> {
        let lacking = self.own.revisions_since(Some(new), expected.head.as_slice()).unwrap();
        let asked_for = RefCell::new(Vec::new());
        let blobs = |wanted: Vec<BlobId>| -> ParcelStream {
            let parcels = self.own.blob_parcels(&wanted, PARCEL_BYTES);
            asked_for.replace(wanted);
            Box::new(parcels.map(|parcel| Ok(parcel?.into_iter().map(tamper).collect())))
        };
        let revisions = self.own.revision_parcels(&lacking, 100);
        self.remote.push(Push { expected, new, revisions, blobs: &blobs })?;
        Ok(asked_for.take())
    }

    fn push(&mut self, new: RevisionId) -> Vec<BlobId> {
        let expected = self.remote.head().unwrap();
        let asked_for = self.try_push(expected, new, &|piece| piece).unwrap();
        assert_eq!((self.connect)().head(), Ok(RemoteHead { head: Some(new), ..expected }));
        asked_for
    }

    fn fetched(&mut self, held: &[RevisionId]) -> Vec<RevisionId> {
        let position = self.remote.head().unwrap();
        let fetched = self.remote.fetch(held).unwrap();
        assert_eq!(fetched.position, position);
        let revision = |(id, bytes): ([u8; 32], Option<Vec<u8>>)| {
            assert_eq!(bytes.unwrap(), self.own.revision(RevisionId(id)).unwrap().bytes);
            RevisionId(id)
        };
        assemble(fetched.revisions).into_iter().map(revision).collect()
    }

    fn fetched_blobs(&mut self, contents: &[&[u8]]) -> Vec<Option<Vec<u8>>> {
        let blobs: Vec<BlobId> = contents.iter().map(|content| BlobId::of(content)).collect();
        let mut arrived =
            HashMap::<_, _>::from_iter(assemble(self.remote.fetch_blobs(&blobs).unwrap()));
        blobs.iter().map(|blob| arrived.remove(&blob.0).expect("every blob is answered")).collect()
    }
}

/// Puts pieces together, in the order of their arrival. An absent object has no bytes.
fn assemble(parcels: ParcelStream) -> Vec<([u8; 32], Option<Vec<u8>>)> {
    let mut objects = Vec::new();
    let mut bytes = Vec::new();
    for piece in parcels.flat_map(Result::unwrap) {
        bytes.extend(piece.data);
        if piece.end != PieceEnd::More {
            let whole = std::mem::take(&mut bytes);
            objects.push((piece.id, (piece.end == PieceEnd::Whole).then_some(whole)));
        }
    }
    assert!(bytes.is_empty(), "the last object was cut short");
    objects
}

fn an_empty_remote_has_an_identity_and_no_head(trial: &mut Trial) {
    let position = trial.remote.head().unwrap();
    assert_eq!(position.head, None);
    assert_eq!((trial.connect)().head(), Ok(position));
    assert!(!trial.remote.location().address.is_empty());
    assert_eq!(trial.fetched(&[]), []);
    assert!(trial.fetched_blobs(&[]).is_empty());
}

fn a_fetch_brings_what_is_lacking_parents_first(trial: &mut Trial) {
    let history = ["1", "2", "3"].map(|text| record(&trial.own, "~/f", text.as_bytes()));
    trial.push(history[2]);
    let unknown = RevisionId([9; 32]);
    assert_eq!(trial.fetched(&[]), history);
    assert_eq!(trial.fetched(&[unknown]), history);
    assert_eq!(trial.fetched(&[unknown, history[0]]), history[1..]);
    assert_eq!(trial.fetched(&[history[2]]), []);
}

fn blobs_come_back_whole_and_unknown_ones_as_absent(trial: &mut Trial) {
    let large = pattern(3 * PARCEL_BYTES + 1);
    record(&trial.own, "~/large", &large);
    let head = record(&trial.own, "~/empty", b"");
    trial.push(head);
    let fetched = trial.fetched_blobs(&[b"", b"unknown", &large]);
    assert!(fetched == [Some(Vec::new()), None, Some(large)]);
}

fn a_push_sends_only_the_blobs_that_are_lacking(trial: &mut Trial) {
    let first = record(&trial.own, "~/a", b"old");
    assert_eq!(trial.push(first), [BlobId::of(b"old")]);
    record(&trial.own, "~/copy", b"old");
    let head = record(&trial.own, "~/b", b"new");
    assert_eq!(trial.push(head), [BlobId::of(b"new")]);
    // A push of the head that it has asks for damaged blobs, and there are none.
    assert_eq!(trial.push(head), []);
}

fn a_push_from_the_wrong_place_moves_nothing(trial: &mut Trial) {
    let empty = trial.remote.head().unwrap();
    let [first, second, third] =
        ["1", "2", "3"].map(|text| record(&trial.own, "~/f", text.as_bytes()));
    trial.push(second);
    let position = trial.remote.head().unwrap();
    let elsewhere = RemoteHead { repository: RepositoryId([9; 32]), ..position };
    let behind = RemoteHead { head: Some(first), ..position };
    for (expected, new) in [(empty, third), (behind, third), (elsewhere, third), (position, first)]
    {
        let refusal = trial.try_push(expected, new, &|piece| piece).unwrap_err();
        assert_eq!(refusal.code(), Code::PullFirst, "{refusal}");
        assert_eq!(trial.remote.head(), Ok(position));
    }
    trial.push(third);
}

fn a_push_with_bad_content_moves_nothing(trial: &mut Trial) {
    let empty = trial.remote.head().unwrap();
    let head = record(&trial.own, "~/f", b"sound");
    let altered = |piece| Piece { data: b"altered".into(), ..piece };
    assert_eq!(trial.try_push(empty, head, &altered).unwrap_err().code(), Code::Invalid);
    let withheld = |piece| Piece { data: Vec::new(), end: PieceEnd::Absent, ..piece };
    assert_eq!(trial.try_push(empty, head, &withheld).unwrap_err().code(), Code::Damaged);
    assert_eq!(trial.remote.head(), Ok(empty));
    assert_eq!(trial.fetched(&[]), []);
    trial.push(head);
    assert_eq!(trial.fetched_blobs(&[b"sound"]), [Some(b"sound".into())]);
}

fn a_follower_hears_of_the_head_now_and_after_a_push(trial: &mut Trial) {
    let mut follower = (trial.connect)();
    let (tell, heard) = mpsc::channel();
    let following = std::thread::spawn(move || {
        follower.follow_head(&mut |position| {
            tell.send(position.head).is_ok() && position.head.is_none()
        })
    });
    let next = || heard.recv_timeout(Duration::from_secs(60)).unwrap();
    assert_eq!(next(), None);
    let head = record(&trial.own, "~/f", b"news");
    trial.push(head);
    assert_eq!(std::iter::repeat_with(next).flatten().next(), Some(head));
    assert_eq!(following.join().unwrap(), Ok(()));
}

fn a_prune_keeps_what_history_needs(trial: &mut Trial) {
    record(&trial.own, "~/f", b"old");
    let head = record(&trial.own, "~/f", b"new");
    trial.push(head);
    assert_eq!(trial.remote.prune().unwrap().blobs_removed, 0);
    assert_eq!(trial.fetched_blobs(&[b"old", b"new"]), [Some(b"old".into()), Some(b"new".into())]);
}
