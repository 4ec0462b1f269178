//! Copies all that a daemon keeps from one store to another, which is what a backup, a restore and
//! a migration each are.

use std::collections::HashMap;

use sgard_core::{Author, Code, Error, Repository, Result, RevisionId, Timestamp};

use super::{
    Storage,
    keys::Key,
    records::{RepositoryRecord, Status},
};
use crate::model::HostedId;

/// What a finished copy holds, and what it could not get.
pub(crate) struct Copied {
    pub(crate) repositories: usize,
    /// The repositories and the contents that were damaged or missing in the source.
    pub(crate) lost: Vec<String>,
}

/// Whether the fault is one repository's, and so no reason to leave the others uncopied.
fn is_loss(error: &Error) -> bool {
    matches!(error.code(), Code::Damaged | Code::NotFound | Code::Invalid)
}

impl Storage {
    /// Refuses to be copied from if it is itself an unfinished copy, or if it is empty.
    pub(crate) fn checked_as_source(self) -> Result<Self> {
        if self.records.is_unfinished_copy()? {
            return Err(Error::new(
                Code::Damaged,
                "the source is a copy that was cut short",
                "run the command that made it again, or use another backup",
            ));
        }
        if self.records.users()?.is_empty() {
            return Err(Error::new(
                Code::NotFound,
                "the source holds no daemon's data",
                "check its place; the Go program's folder must be served once first",
            ));
        }
        Ok(self)
    }

    /// The source may be serving. The target must be empty, or what an earlier attempt left.
    pub(crate) fn copy_into(&self, target: &Storage) -> Result<Copied> {
        if !target.records.users()?.is_empty() && !target.records.is_unfinished_copy()? {
            return Err(Error::new(
                Code::AlreadyExists,
                "the target holds a daemon's data already",
                "give a new folder, or a database on which no daemon has ever started",
            ));
        }
        target.records.mark_copy_unfinished()?;
        self.copy_keys(target)?;
        let signer = target.signer()?;
        let author = || Ok(Author::new("sgardd", "sgardd", &signer, Timestamp::now()));
        let mut heads_before = HashMap::new();
        for RepositoryRecord { hosted, .. } in self.every_repository()? {
            match self.repository(&hosted.id).and_then(|source| source.head(&author)) {
                // It is named below, when its turn comes.
                Err(error) if is_loss(&error) => {}
                head => drop(heads_before.insert(hosted.id, head?)),
            }
        }
        // The records first: whatever revision they name is then in the history that is copied
        // after.
        self.records.copy_into(&target.records)?;
        let repositories = target.every_repository()?;
        let mut lost = Vec::new();
        for record in &repositories {
            let id = &record.hosted.id;
            let name = match record.hosted.deleted_at {
                Some(_) => format!(
                    "{} (a deleted one, which `sg admin repo erase` removes)",
                    record.full_name()
                ),
                None => record.full_name(),
            };
            let copy = || {
                let source = self.repository(id)?;
                let before = heads_before.get(id).copied().flatten();
                let now = source.head(&author)?;
                let head = target.head_to_copy(id, &source, before, now)?;
                target.create_repository(id, Some(source.id()?))?;
                source.copy_into(&target.repository(id)?, head, &author)
            };
            match copy() {
                Ok(faults) => {
                    lost.extend(faults.into_iter().map(|content| format!("{content} of {name}")))
                }
                Err(error) if is_loss(&error) => {
                    lost.push(format!("the repository {name} ({error})"))
                }
                Err(error) => return Err(error.about(&name)),
            }
        }
        target.records.mark_copy_finished()?;
        Ok(Copied { repositories: repositories.len(), lost })
    }

    fn copy_keys(&self, target: &Storage) -> Result<()> {
        for key in Key::ALL {
            match self.existing_key(key)? {
                Some(value) => target.replace_key(key, &value)?,
                // It is made only when a browser first signs in.
                None if key == Key::Refresh => {}
                None => tracing::warn!(
                    "the source has no {}; a daemon that needs it makes a new one",
                    key.name()
                ),
            }
        }
        Ok(())
    }

    /// The head to copy: the present one, unless a proposal has been merged since these records
    /// were taken. Then it is the one before that, or the copy could merge it again.
    fn head_to_copy(
        &self,
        id: &HostedId,
        source: &Repository,
        before: Option<RevisionId>,
        now: Option<RevisionId>,
    ) -> Result<Option<RevisionId>> {
        for revision in source.line_since(now, before)?.unwrap_or_default() {
            let revision = source.revision_info(revision)?;
            let Some(number) =
                revision.trailers.get("proposal").and_then(|number| number.parse().ok())
            else {
                continue;
            };
            let proposal = self.records.proposal(id, number)?;
            let records_know_of_merge = proposal
                .is_some_and(|proposal| proposal.merging || proposal.status == Status::Approved);
            if !records_know_of_merge {
                return Ok(revision.parents.first().copied());
            }
        }
        Ok(now)
    }
}
