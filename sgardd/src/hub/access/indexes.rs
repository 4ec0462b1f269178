//! The indexes of documents that are kept in memory.

use std::sync::{Arc, Mutex};

use sgard_core::{Repository, Result, RevisionId};

use crate::{
    budget,
    model::{HostedId, LruCache, locked},
    storage::Records,
    views::documents::DocumentIndex,
};

/// For how many repositories an index stays in memory.
const MOST_INDEXES: usize = 32;

/// The indexes of the repositories that were used most recently.
pub(crate) struct DocumentIndexes(LruCache<HostedId, Arc<Mutex<Arc<DocumentIndex>>>>);

impl DocumentIndexes {
    pub(crate) fn new() -> Self {
        Self(LruCache::new(MOST_INDEXES))
    }

    /// The repository's index, brought up to its head. `head` is asked under the index's lock, so
    /// that a slow caller cannot take the index back to an older one.
    pub(super) fn current(
        &self,
        id: &HostedId,
        repository: &Repository,
        records: &Records,
        head: impl FnOnce() -> Result<Option<RevisionId>>,
    ) -> Result<Arc<DocumentIndex>> {
        let slot = self.0.get_or_make(id, || Ok(Arc::default()))?;
        let mut index = locked(&slot);
        let head = head()?;
        if index.head != head {
            let view = repository.view(head)?;
            *index = Arc::new(budget::upkeep(|| index.following(repository, &view, records, id))?);
        }
        Ok(index.clone())
    }

    pub(super) fn forget(&self, id: &HostedId) {
        self.0.forget(id);
    }
}
