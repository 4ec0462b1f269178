//! Copies all that a daemon keeps from one store to another, which is what a backup, a restore and
//! a migration each are.

use std::collections::HashMap;

use sgard_core::{Author, Code, Error, Repository, Result, RevisionId, Timestamp};

use super::{Key, Status, Storage};
use crate::names::HostedId;

impl Storage {
    fn every_repository(&self) -> Result<Vec<HostedId>> {
        Ok([self.records.holdings(false)?, self.records.holdings(true)?]
            .concat()
            .into_iter()
            .map(|holding| holding.hosted.id)
            .collect())
    }

    /// The source may be serving. The target must be empty, or what an earlier attempt left. It says
    /// how many repositories there were.
    pub(crate) fn copy_into(&self, target: &Storage) -> Result<usize> {
        if self.records.users()?.is_empty() || self.records.is_unfinished_copy()? {
            return Err(Error::new(
                Code::NotFound,
                "the source is no whole daemon's data",
                "check its place; the Go program's folder must be served once first",
            ));
        } else if !target.records.users()?.is_empty() && !target.records.is_unfinished_copy()? {
            return Err(Error::new(
                Code::AlreadyExists,
                "the target holds a daemon's data already",
                "give a new folder, or an empty database",
            ));
        }
        target.records.mark_unfinished_copy(true)?;
        let signer = self.signer()?;
        let author = || Ok(Author::new("sgardd", "sgardd", &signer, Timestamp::now()));
        let heads_before = self
            .every_repository()?
            .into_iter()
            .map(|id| Ok((id.clone(), self.repository(&id)?.head(&author)?)))
            .collect::<Result<HashMap<_, _>>>()?;
        // The records first: whatever revision they name is then in the history that is copied after.
        self.records.copy_into(&target.records)?;
        let repositories = target.every_repository()?;
        for id in &repositories {
            let source = self.repository(id)?;
            let head = target.head_in_step(
                id,
                &source,
                (heads_before.get(id).copied().flatten(), source.head(&author)?),
            )?;
            target.create_repository(id, Some(source.id()?))?;
            source
                .copy_into(&target.repository(id)?, head, &author)
                .map_err(|error| error.about(format_args!("the repository {id}")))?;
        }
        for key in Key::ALL {
            self.existing_key(key)?.map(|value| target.replace_key(key, &value)).transpose()?;
        }
        target.records.mark_unfinished_copy(false).map(|()| repositories.len())
    }

    /// The head to copy: the present one, unless a proposal has been merged since these records were
    /// taken. Then it is the one before that, or the copy could merge it again.
    fn head_in_step(
        &self,
        id: &HostedId,
        source: &Repository,
        (before, now): (Option<RevisionId>, Option<RevisionId>),
    ) -> Result<Option<RevisionId>> {
        for revision in source.line_since(now, before)?.unwrap_or_default() {
            let revision = source.revision_info(revision)?;
            let Some(number) =
                revision.trailers.get("proposal").and_then(|number| number.parse().ok())
            else {
                continue;
            };
            if !self
                .records
                .proposal(id, number)?
                .is_some_and(|proposal| proposal.merging || proposal.status == Status::Approved)
            {
                return Ok(revision.parents.first().copied());
            }
        }
        Ok(now)
    }
}
