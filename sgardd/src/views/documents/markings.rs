//! The markings of a repository's blobs. Those that decide something are remembered, so that a
//! document keeps its visibility when they are purged or damaged.

use std::collections::HashMap;

use sgard_core::{BlobId, Repository, Result};

use super::facts::{Content, Facts};
use crate::{
    model::{HostedId, errors::log},
    policy::{Marking, Visibility},
    storage::Records,
};

pub(super) struct Markings<'a> {
    repository: &'a Repository,
    remembered: HashMap<BlobId, Marking>,
    read: HashMap<BlobId, Content<Marking>>,
    to_remember: HashMap<BlobId, Marking>,
}

impl<'a> Markings<'a> {
    pub(super) fn load(
        repository: &'a Repository,
        records: &Records,
        id: &HostedId,
    ) -> Result<Self> {
        let remembered = records.markings(id)?;
        Ok(Self { repository, remembered, read: HashMap::new(), to_remember: HashMap::new() })
    }

    /// Spares reading a blob twice.
    pub(super) fn note(&mut self, blob: BlobId, marking: Marking) {
        self.read.insert(blob, Content::Read(marking));
    }

    pub(super) fn is_remembered(&self, blob: BlobId) -> bool {
        self.remembered.contains_key(&blob)
    }

    fn content(&mut self, blob: BlobId) -> Result<Content<Marking>> {
        let content = match self.read.get(&blob) {
            Some(known) => *known,
            None => Facts::marking_of(self.repository, blob)?,
        };
        self.read.insert(blob, content);
        Ok(content)
    }

    pub(super) fn are_all_purged(&mut self, blobs: impl Iterator<Item = BlobId>) -> Result<bool> {
        for blob in blobs {
            if !matches!(self.content(blob)?, Content::Purged) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Of a document that `was_narrowed`, even a version that says nothing is remembered: without
    /// it, the one that it has lifted would count again.
    pub(super) fn of(&mut self, blob: BlobId, was_narrowed: bool) -> Result<Marking> {
        let content = self.content(blob)?;
        let remembered = self.remembered.get(&blob).copied();
        Ok(match content {
            Content::Read(marking) => {
                let matters = was_narrowed || marking.visibility < Visibility::Public;
                if matters && remembered != Some(marking) {
                    self.to_remember.insert(blob, marking);
                }
                marking
            }
            Content::Purged => remembered.unwrap_or(Marking::UNREADABLE),
            // Unlike a purge, damage may take a version that narrowed and leave the ones before it.
            Content::Damaged => {
                remembered.unwrap_or(Marking { visibility: Visibility::Private, is_clear: false })
            }
        })
    }

    /// A failure is only logged, since a full disk must not stop a reader.
    pub(super) fn save(self, records: &Records, id: &HostedId) {
        if !self.to_remember.is_empty()
            && let Err(error) = records.remember_markings(id, &self.to_remember)
        {
            log(&error);
        }
    }
}
