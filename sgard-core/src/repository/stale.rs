//! A manifest.yaml that an editor opened before the latest revisions, and saved after them. Taken
//! as it is, it would undo them all.

use super::Repository;
use crate::model::{
    ADOPTED, Code, Entry, Error, Manifest, Result, RevisionId, Texts, merge::merge,
};

/// How far back to look for the manifest that an editor opened.
const MOST_REVISIONS: usize = 1000;

impl Repository {
    /// The earlier manifest that `edited` is a copy of, going by its time. `current` is the head's.
    pub(super) fn manifest_that_was_opened(
        &self,
        head: Option<RevisionId>,
        current: &Manifest,
        edited: &Manifest,
    ) -> Result<Option<Manifest>> {
        if edited.stamp.updated >= current.stamp.updated {
            return Ok(None);
        }
        // Adopting an edit leaves manifest.yaml, and the time in it, as they are. So an old time
        // means an old copy only if another kind of revision has written the file since.
        let mut was_written_anew = false;
        for revision in self.history(head)?.take(MOST_REVISIONS) {
            let revision = revision?;
            if revision.delta()?.stamp.updated == edited.stamp.updated {
                if !was_written_anew {
                    return Ok(None);
                }
                return self.manifest_at(revision.id()).map(Some);
            }
            was_written_anew |= !revision.info.trailers.contains_key(ADOPTED);
        }
        Ok(None)
    }
}

/// `current` with the changes that turned `opened` into `edited`.
pub(super) fn rebase(opened: &Manifest, edited: &Manifest, current: &Manifest) -> Result<Manifest> {
    merge(opened, edited, current, &Unread)
}

/// A repository has no keys, so where both changed a file's content, that is a conflict.
struct Unread;

impl Texts for Unread {
    fn load(&self, _: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        Ok(Err("an older manifest.yaml was edited, and the file had changed since"))
    }

    fn save(&self, _: Entry, _: &[u8]) -> Result<Entry> {
        Err(Error::new(Code::Internal, "nothing was read to be saved", "report this as a bug"))
    }
}
