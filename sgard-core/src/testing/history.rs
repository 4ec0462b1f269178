//! Makes history for the contracts to work with.

use crate::{
    model::{Author, Content, Entry, Mode, Reason, Result, RevisionId, Signer, Timestamp, Version},
    repository::Repository,
};

pub(super) fn author() -> Result<Author> {
    Ok(Author::new("tester", "contract", &Signer::of_nobody(), Timestamp::now()))
}

/// Records a revision that gives the path this content.
pub(super) fn record(repository: &Repository, path: &str, content: &[u8]) -> RevisionId {
    let mut writer = repository.writer(&author, &|| ()).unwrap();
    let batch = repository.store().batch();
    let version =
        Version { content: Content::File(batch.put_blob(content).unwrap()), mode: Mode::FILE };
    let mut manifest = writer.state.manifest.clone();
    manifest.track(Entry::new(path.parse().unwrap(), version, Timestamp::now()));
    writer.record(manifest, None, &*batch, &author().unwrap(), &Reason::new(path)).unwrap()
}

/// Bytes in which a part that is lost, doubled or out of order would show.
pub(super) fn pattern(length: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(length);
    for block in 0..length.div_ceil(1024) {
        bytes.extend_from_slice(&(block as u64).to_le_bytes().repeat(128));
    }
    bytes.truncate(length);
    bytes
}
