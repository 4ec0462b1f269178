//! What proves who someone is. Of a secret that the daemon hands out, only the hash is kept.

use sgard_core::{Code, Error, Result, Timestamp};

use super::{Records, event::Event};
use crate::{
    model::{
        DocumentPath, TokenId, UserId,
        errors::{not_found, taken},
        names::{self, words},
    },
    policy::Scope,
    storage::rows::{Sql, row, stored_as_text},
};

row! {
    SshKey in "ssh_keys" by "fingerprint" {
        fingerprint: String,
        /// New each time the key is added, so that tokens from before its removal stay invalid.
        id: TokenId,
        user_id: UserId,
        name: String,
        line: String,
        created_at: Timestamp,
    }
}

row! {
    ApiToken in "api_tokens" by "id" {
        id: TokenId,
        hash: String,
        user_id: UserId,
        name: String,
        prefix: String,
        scope: Scope,
        /// The limit as it is shown.
        limit_text: Option<String>,
        /// The id of what the limit named when the token was made.
        limit_id: Option<String>,
        limit_path: Option<DocumentPath>,
        created_at: Timestamp,
        expires_at: Option<Timestamp>,
        last_used_at: Option<Timestamp>,
    }
}

words! {
    TicketKind "a kind of ticket" {
        Invitation = "invitation",
        Device = "device",
        SignInLink = "sign_in_link",
    }
}

stored_as_text!(TicketKind);

row! {
    /// A secret that works once.
    Ticket in "tickets" by "hash" {
        hash: String,
        kind: TicketKind,
        /// What a person types to approve a terminal.
        code: Option<String>,
        /// For a terminal, none until it is approved.
        user_id: Option<UserId>,
        note: String,
        expires_at: Timestamp,
    }
}

row! { Revocation in "revocations" by "session" { session: String, expires_at: Timestamp, } }
row! { SpentRefreshToken in "spent_refresh_tokens" by "id" { id: String, spent_at: Timestamp, } }
row! { UsedNonce in "used_nonces" by "nonce" { nonce: Vec<u8>, expires_at: Timestamp, } }
row! { Secret in "secrets" by "name" { name: String, value: Vec<u8>, } }

/// What changes along with an account.
#[derive(Default)]
pub(crate) struct CredentialChanges {
    pub(crate) new_keys: Vec<SshKey>,
    /// Fingerprints.
    pub(crate) old_keys: Vec<String>,
    pub(crate) invitation: Option<Ticket>,
    /// The hash of an invitation that the change uses up.
    pub(crate) spent_invitation: Option<String>,
    /// The groups that a provider says the user is in now.
    pub(crate) provider_groups: Option<Vec<String>>,
    /// Whether the change is what a provider says, and not what a person typed.
    pub(crate) is_from_provider: bool,
}

pub(crate) fn invalid_ticket() -> Error {
    Error::new(
        Code::Unauthenticated,
        "that link or code is wrong, used or too old",
        "ask for a new one",
    )
}

pub(crate) fn key_taken(fingerprint: &str) -> Error {
    taken(
        format!("an account with the key {fingerprint}"),
        "a key belongs to one account; make another with `ssh-keygen`",
    )
}

pub(crate) fn no_key(name: &str) -> Error {
    not_found("key", name, "`sg key list` shows your own")
}

pub(crate) fn no_token(id: &str) -> Error {
    not_found("token with the id", format_args!("{id:.16}"), "`sg token list` shows yours")
}

pub(super) fn apply(sql: &mut Sql, user: &UserId, changes: &CredentialChanges) -> Result<()> {
    for fingerprint in &changes.old_keys {
        if sql.delete::<SshKey>("fingerprint = ?1 AND user_id = ?2", &[fingerprint, user])? == 0 {
            return Err(no_key(fingerprint));
        }
    }
    for key in &changes.new_keys {
        if !sql.insert(key)? {
            return Err(key_taken(&key.fingerprint));
        }
    }
    if let Some(hash) = &changes.spent_invitation
        && sql.delete::<Ticket>("hash = ?1", &[hash])? == 0
    {
        return Err(invalid_ticket());
    }
    if let Some(invitation) = &changes.invitation {
        sql.delete::<Ticket>("user_id = ?1 AND kind = ?2", &[user, &TicketKind::Invitation])?;
        sql.insert(invitation)?;
    }
    Ok(())
}

impl Records {
    /// A key of the daemon's own. Of several that race to make it, all get the winner's.
    pub(crate) fn secret(&self, name: &str, make: &dyn Fn() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let find = |sql: &mut Sql| sql.find::<Secret>("name = ?1", &[&name]);
        if let Some(secret) = self.read(find)? {
            return Ok(secret.value);
        }
        let made = Secret { name: name.into(), value: make()? };
        let stored = self.write(|sql| {
            sql.insert(&made)?;
            find(sql)
        })?;
        Ok(stored.unwrap_or(made).value)
    }

    pub(crate) fn replace_secret(&self, name: &str, value: &[u8]) -> Result<()> {
        self.write(|sql| sql.save(&Secret { name: name.into(), value: value.into() }))
    }

    /// Says whether this is the nonce's first use. It is remembered across restarts, for as long
    /// as its signature would be accepted.
    pub(crate) fn spend_nonce(&self, nonce: &[u8; 32], expires_at: Timestamp) -> Result<bool> {
        self.write(|sql| {
            sql.delete::<UsedNonce>("expires_at < ?1", &[&names::now()])?;
            sql.insert(&UsedNonce { nonce: nonce.into(), expires_at })
        })
    }

    pub(crate) fn ssh_key(&self, fingerprint: &str) -> Result<Option<SshKey>> {
        self.read(|sql| sql.find("fingerprint = ?1", &[&fingerprint]))
    }

    pub(crate) fn ssh_keys(&self, user: &UserId) -> Result<Vec<SshKey>> {
        self.read(|sql| sql.all("user_id = ?1 ORDER BY created_at, id", &[user]))
    }

    pub(crate) fn api_token(&self, hash: &str) -> Result<Option<ApiToken>> {
        self.read(|sql| sql.find("hash = ?1", &[&hash]))
    }

    pub(crate) fn api_tokens(&self, user: &UserId) -> Result<Vec<ApiToken>> {
        self.read(|sql| sql.all("user_id = ?1 ORDER BY created_at, id", &[user]))
    }

    pub(crate) fn create_api_token(&self, token: &ApiToken, event: &Event) -> Result<()> {
        self.change(event, |sql| sql.save(token))
    }

    pub(crate) fn note_token_use(&self, id: &TokenId) -> Result<()> {
        self.write(|sql| {
            sql.execute(
                "UPDATE api_tokens SET last_used_at = ?1 WHERE id = ?2",
                &[&names::now(), id],
            )
            .map(drop)
        })
    }

    pub(crate) fn api_token_by_id(&self, id: &str) -> Result<Option<ApiToken>> {
        self.read(|sql| sql.find("id = ?1", &[&id]))
    }

    pub(crate) fn all_api_tokens(&self) -> Result<Vec<ApiToken>> {
        self.read(|sql| sql.all("1 = 1 ORDER BY created_at, id", &[]))
    }

    /// The share links that it made end with it: whoever had the token could have made them.
    pub(crate) fn revoke_api_token(&self, id: &TokenId, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            if sql.delete::<ApiToken>("id = ?1", &[id])? == 0 {
                return Err(no_token(&id.0));
            }
            let end_links =
                "UPDATE shares SET revoked_at = ?1 WHERE credential = ?2 AND revoked_at IS NULL";
            sql.execute(end_links, &[&names::now(), id]).map(drop)
        })
    }

    /// Notes that a refresh token has been traded in. If it had been before, this says when.
    pub(crate) fn spend_refresh_token(
        &self,
        id: &str,
        forget_before: Timestamp,
    ) -> Result<Option<Timestamp>> {
        self.write(|sql| {
            sql.delete::<SpentRefreshToken>("spent_at < ?1", &[&forget_before])?;
            let earlier = sql.find::<SpentRefreshToken>("id = ?1", &[&id])?;
            sql.insert(&SpentRefreshToken { id: id.into(), spent_at: names::now() })?;
            Ok(earlier.map(|earlier| earlier.spent_at))
        })
    }

    /// It is remembered until `expires_at`, when its tokens have run out anyway.
    pub(crate) fn revoke_session(
        &self,
        session: &str,
        expires_at: Timestamp,
        event: &Event,
    ) -> Result<()> {
        self.change(event, |sql| {
            sql.delete::<Revocation>("expires_at < ?1", &[&names::now()])?;
            sql.save(&Revocation { session: session.into(), expires_at })
        })
    }

    pub(crate) fn is_revoked(&self, session: &str) -> Result<bool> {
        self.read(|sql| sql.count::<Revocation>("session = ?1", &[&session])).map(|count| count > 0)
    }

    pub(crate) fn issue_ticket(&self, ticket: &Ticket) -> Result<()> {
        self.write(|sql| {
            sql.delete::<Ticket>("expires_at <= ?1", &[&names::now()])?;
            sql.save(ticket)
        })
    }

    /// By its hash, or by the code that a person types.
    pub(crate) fn ticket(&self, kind: TicketKind, name: &str) -> Result<Option<Ticket>> {
        self.read(|sql| {
            sql.find(
                "(hash = ?1 OR code = ?1) AND kind = ?2 AND expires_at > ?3",
                &[&name, &kind, &names::now()],
            )
        })
    }

    pub(crate) fn approve_device(
        &self,
        code: &str,
        user: &UserId,
        note: &str,
        event: &Event,
    ) -> Result<()> {
        self.change(event, |sql| {
            let approve = "UPDATE tickets SET user_id = ?1, note = ?2, code = NULL
                WHERE code = ?3 AND expires_at > ?4";
            let approved = sql.execute(approve, &[user, &note, &code, &names::now()])?;
            if approved == 1 { Ok(()) } else { Err(invalid_ticket()) }
        })
    }

    /// Fails for all but the first to use it.
    pub(crate) fn spend_ticket(&self, ticket: &Ticket, event: &Event) -> Result<()> {
        self.change(event, |sql| {
            let deleted = sql.delete::<Ticket>("hash = ?1", &[&ticket.hash])?;
            if deleted == 1 { Ok(()) } else { Err(invalid_ticket()) }
        })
    }
}
