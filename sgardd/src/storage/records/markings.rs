//! What versions of documents said of their visibility, for when they can no longer be read.

use std::collections::HashMap;

use sgard_core::{BlobId, Result};

use super::Records;
use crate::{
    model::HostedId,
    policy::{Marking, Visibility},
    storage::rows::row,
};

row! {
    KnownMarking in "markings" by "repository, content" {
        repository: HostedId,
        content: BlobId,
        visibility: Visibility,
        is_clear: bool,
    }
}

impl Records {
    pub(crate) fn markings(&self, repository: &HostedId) -> Result<HashMap<BlobId, Marking>> {
        let rows = self.read(|sql| sql.all("repository = ?1", &[repository]))?;
        let pair = |KnownMarking { content, visibility, is_clear, .. }| {
            (content, Marking { visibility, is_clear })
        };
        Ok(rows.into_iter().map(pair).collect())
    }

    pub(crate) fn remember_markings(
        &self,
        repository: &HostedId,
        markings: &HashMap<BlobId, Marking>,
    ) -> Result<()> {
        self.write(|sql| {
            for (&content, &Marking { visibility, is_clear }) in markings {
                let repository = repository.clone();
                sql.save(&KnownMarking { repository, content, visibility, is_clear })?;
            }
            Ok(())
        })
    }
}
