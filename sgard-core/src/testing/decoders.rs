//! Ways in for the fuzz targets. Each says whether the bytes were accepted, and panics on a fault.

use super::memory_backend::MemoryBackend;
use crate::{
    machine::Bases,
    model::{Manifest, Revision},
};

/// Decodes a revision, checks it, and applies its changes, as an intake does.
pub fn decode_revision(bytes: &[u8]) -> bool {
    let Ok(revision) = Revision::decode(bytes.into()) else { return false };
    let _ = revision.check_signature();
    let Ok(delta) = revision.delta() else { return false };
    let mut manifest = Manifest::default();
    delta.apply(&mut manifest);
    let _ = revision.check_result(&manifest);
    if manifest.check().is_ok() {
        let again = Manifest::from_snapshot(&manifest.to_snapshot()).unwrap();
        assert_eq!(again.digest(), manifest.digest());
        manifest.conflicts();
        manifest.to_yaml();
    }
    true
}

/// Decodes a proposal's changes for an empty repository. What is accepted must encode to the same changes.
pub fn decode_changeset(bytes: &[u8]) -> bool {
    let repository = MemoryBackend::repository("unused".as_ref());
    let Ok(changeset) = repository.decode_changeset(None, bytes) else { return false };
    let encoded = changeset.encode();
    assert_eq!(repository.decode_changeset(None, &encoded).unwrap().encode(), encoded);
    changeset.other_changes();
    true
}

/// Decodes a machine's file of bases. The bytes are also tried as one frame's content with the right
/// checksum, which a fuzzer would hardly ever guess.
pub fn decode_bases(bytes: &[u8]) -> bool {
    let as_file = Bases::count_in(bytes);
    let as_frame = Bases::count_in(&Bases::file_of_one_frame(bytes));
    as_file + as_frame > 0
}

/// Decodes what a git remote reads by itself: a commit, a tree, or its cache's index.
pub fn decode_git_object(bytes: &[u8]) -> bool {
    crate::transfer::git::decodes(bytes)
}

/// Translates one of chezmoi's Go templates, as an import does.
pub fn decode_go_template(bytes: &[u8]) -> bool {
    crate::garden::translates(bytes)
}
