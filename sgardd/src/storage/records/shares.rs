//! Share links.

use sgard_core::{Result, RevisionId, Timestamp};

use super::{Records, event::Event};
use crate::{
    model::{DocumentPath, HostedId, TokenId, UserId, names},
    storage::rows::row,
};

row! {
    Share in "shares" by "id" {
        id: TokenId,
        hash: String,
        prefix: String,
        repository: HostedId,
        /// The document's id. Its path is only what it was when the link was made.
        document: String,
        path: DocumentPath,
        revision: Option<RevisionId>,
        description: String,
        creator_id: Option<UserId>,
        created_at: Timestamp,
        expires_at: Option<Timestamp>,
        revoked_at: Option<Timestamp>,
        last_accessed_at: Option<Timestamp>,
        access_count: u64,
        /// What it was made with. If that is an API token, revoking the token ends the link.
        credential: Option<String>,
    }
}

impl Records {
    pub(crate) fn share(&self, hash: &str) -> Result<Option<Share>> {
        self.read(|sql| sql.find("hash = ?1", &[&hash]))
    }

    pub(crate) fn shares(&self, repository: &HostedId) -> Result<Vec<Share>> {
        self.read(|sql| sql.all("repository = ?1 ORDER BY created_at DESC, id", &[repository]))
    }

    /// Those that are neither revoked nor expired, nor in a deleted repository.
    pub(crate) fn working_shares(
        &self,
        repository: Option<&HostedId>,
        maker: Option<&UserId>,
    ) -> Result<Vec<Share>> {
        let condition = "(?1 = '' OR repository = ?1) AND (?2 = '' OR creator_id = ?2)
            AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?3)
            AND repository IN (SELECT id FROM repositories WHERE deleted_at IS NULL)";
        let repository = repository.map_or("", |id| &id.0);
        let maker = maker.map_or("", |id| &id.0);
        self.read(|sql| sql.all(condition, &[&repository, &maker, &names::now()]))
    }

    pub(crate) fn create_share(&self, share: &Share, event: &Event) -> Result<()> {
        self.change(event, |sql| sql.save(share))
    }

    pub(crate) fn revoke_share(&self, id: &TokenId, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            sql.execute(
                "UPDATE shares SET revoked_at = ?1 WHERE id = ?2 AND revoked_at IS NULL",
                &[&names::now(), id],
            )
            .map(drop)
        })
    }

    pub(crate) fn count_share_access(&self, id: &TokenId, event: &Event) -> Result<()> {
        let count = "UPDATE shares SET access_count = access_count + 1, last_accessed_at = ?1 WHERE id = ?2";
        self.require_room()?;
        self.append(event, |sql| sql.execute(count, &[&names::now(), id]).map(drop))
    }
}
