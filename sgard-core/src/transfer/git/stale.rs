//! Merges a **stale** change: one that someone made on the host to another version than the latest.
//! The branch shows such a version after a rebase has dropped a commit, until the next push.

use super::{cache::Cache, copies::item_of, tree::Item};
use crate::model::{
    BlobId, Content, Entry, Outcome, Result, Texts, limits,
    merge::{TOO_LARGE, VERSION_GONE, merge_entry},
};

/// Whether a change that starts from `old` passes over some of the `latest` entry's content.
pub(super) fn is_stale(cache: &Cache, latest: &Entry, old: Option<Item>) -> bool {
    item_of(cache, latest).is_some_and(|latest| Some(latest.id) != old.map(|old| old.id))
}

/// Merges as for two machines, so that what clashes becomes a conflict and nothing is lost.
pub(super) fn merge_stale(
    cache: &Cache,
    old: Option<&Entry>,
    latest: &Entry,
    changed: &Entry,
) -> Result<Outcome> {
    merge_entry(old, latest, changed, &OnTheBranch(cache))
}

struct OnTheBranch<'a>(&'a Cache);

impl Texts for OnTheBranch<'_> {
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        let Some(item) = item_of(self.0, entry) else {
            return Ok(Err(VERSION_GONE));
        };
        Ok(self.0.objects.blob_within(item.id, limits::TEXT_BYTES)?.ok_or(TOO_LARGE))
    }

    fn save(&self, mut entry: Entry, bytes: &[u8]) -> Result<Entry> {
        let blob = BlobId::of(bytes);
        let object = self.0.objects.write("blob", bytes)?;
        self.0.index().blobs.insert(blob.0, object);
        entry.version.content = Content::File(blob);
        Ok(entry)
    }
}
