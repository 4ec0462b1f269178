//! Proposals and their reviews. The hub changes one only while it holds the repository's lock.

use sgard_core::{ManifestPath, Result, RevisionId, Timestamp};

use super::{Records, event::Event, repositories::storage_used};
use crate::{
    limits::Quota,
    model::{HostedId, UserId, names::words},
    policy::Visibility,
    storage::{
        engine::Value,
        rows::{Column, Sql, row, stored_as_text},
    },
};

words! {
    Status "a proposal's status" {
        Draft = "Draft",
        Open = "Open",
        Approved = "Approved",
        Rejected = "Rejected",
        Withdrawn = "Withdrawn",
    }
}

words! {
    Verdict "a verdict" {
        Approved = "Approved",
        ChangesRequested = "ChangesRequested",
        Comment = "Comment",
    }
}

stored_as_text!(Status, Verdict);

row! {
    Proposal in "proposals" by "repository, number" {
        repository: HostedId,
        number: u32,
        title: String,
        description: String,
        /// None for an anonymous caller.
        author_id: Option<UserId>,
        token_id: Option<String>,
        token_name: Option<String>,
        status: Status,
        /// Rises whenever the content changes. An approval is of one version.
        version: u32,
        digest: String,
        base: Option<RevisionId>,
        paths: Vec<ManifestPath>,
        /// Whether it changes a setting, or a path outside the root.
        concerns_everything: bool,
        /// The most private visibility that any of its new contents sets.
        visibility: Visibility,
        size: u64,
        created_at: Timestamp,
        /// Set just before the head moves. If it is found set, only the history can tell whether
        /// the merge landed.
        merging: bool,
        merging_onto: Option<RevisionId>,
        revision: Option<RevisionId>,
        resolved_by: Option<String>,
        resolved_at: Option<Timestamp>,
    }
}

row! {
    StoredChangeset in "changesets" by "repository, number" {
        repository: HostedId,
        number: u32,
        bytes: Vec<u8>,
    }
}

row! {
    Review in "reviews" by "repository, number, id" {
        repository: HostedId,
        number: u32,
        id: u32,
        reviewer_id: Option<UserId>,
        verdict: Verdict,
        body: String,
        version: u32,
        created_at: Timestamp,
    }
}

impl Column for Vec<ManifestPath> {
    fn to_value(&self) -> Value {
        Value::Text(serde_json::to_string(self).unwrap_or_default())
    }

    fn from_value(value: Value) -> Option<Self> {
        serde_json::from_str(&String::from_value(value)?).ok()
    }
}

/// New content for a proposal, and the storage that its author may use.
pub(crate) struct Content<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) limit: Option<u64>,
}

const NUMBERED: &str = "repository = ?1 AND number = ?2";

fn store(sql: &mut Sql, proposal: &Proposal, content: Option<&Content>) -> Result<()> {
    let Proposal { repository, number, .. } = proposal;
    if let Some(Content { bytes, limit }) = content {
        let before =
            sql.find::<Proposal>(NUMBERED, &[repository, number])?.map_or(0, |before| before.size);
        let used = match &proposal.author_id {
            Some(author) => storage_used(sql, author)?,
            None => 0,
        };
        Quota::TotalStorage.check(used, proposal.size.saturating_sub(before), *limit)?;
        sql.save(&StoredChangeset {
            repository: repository.clone(),
            number: *number,
            bytes: bytes.to_vec(),
        })?;
    }
    // What was merged is in the history now. A second copy here would outlive a purge.
    if proposal.status == Status::Approved {
        sql.delete::<StoredChangeset>(NUMBERED, &[repository, number])?;
    }
    sql.save(proposal)
}

impl Records {
    pub(crate) fn proposal(&self, repository: &HostedId, number: u32) -> Result<Option<Proposal>> {
        self.read(|sql| sql.find(NUMBERED, &[repository, &number]))
    }

    pub(crate) fn proposals(&self, repository: &HostedId) -> Result<Vec<Proposal>> {
        self.read(|sql| sql.all("repository = ?1 ORDER BY number DESC", &[repository]))
    }

    pub(crate) fn changeset(&self, proposal: &Proposal) -> Result<Option<Vec<u8>>> {
        let stored = self.read(|sql| {
            sql.find::<StoredChangeset>(NUMBERED, &[&proposal.repository, &proposal.number])
        })?;
        Ok(stored.map(|stored| stored.bytes))
    }

    /// The numbers of those whose changes are kept here, since they are not in history.
    pub(crate) fn proposals_with_changes(&self, repository: &HostedId) -> Result<Vec<u32>> {
        self.read(|sql| {
            sql.column("SELECT number FROM changesets WHERE repository = ?1", &[repository])
        })
    }

    pub(crate) fn drop_changes(&self, proposal: &Proposal, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            sql.delete::<StoredChangeset>(NUMBERED, &[&proposal.repository, &proposal.number])?;
            sql.save(proposal)
        })
    }

    pub(crate) fn reviews(&self, proposal: &Proposal) -> Result<Vec<Review>> {
        self.read(|sql| {
            sql.all(&format!("{NUMBERED} ORDER BY id"), &[&proposal.repository, &proposal.number])
        })
    }

    /// Gives it the repository's next number.
    pub(crate) fn create_proposal(
        &self,
        proposal: &Proposal,
        content: &Content,
        event: &Event,
    ) -> Result<Proposal> {
        self.require_room()?;
        self.write(|sql| {
            let highest = "SELECT MAX(number) FROM proposals WHERE repository = ?1";
            let number = sql.number(highest, &[&proposal.repository])? as u32 + 1;
            let numbered = Proposal { number, ..proposal.clone() };
            sql.insert(&event.clone().with(format!("#{number}")))?;
            store(sql, &numbered, Some(content))?;
            Ok(numbered)
        })
        .inspect(|_| event.log())
    }

    pub(crate) fn update_proposal(
        &self,
        proposal: &Proposal,
        content: Option<&Content>,
        review: Option<&Review>,
        event: &Event,
    ) -> Result<()> {
        if content.is_some() || review.is_some() {
            self.require_room()?;
        }
        self.change(event, |sql| {
            if let Some(review) = review {
                sql.save(review)?;
            }
            store(sql, proposal, content)
        })
    }
}
