//! SSH keys: signing in with one, and keeping one's own.

use sgard_core::{Code, Error, Result, Timestamp};
use sgard_proto::{Challenge, DaemonName, hub as api};
use ssh_key::{HashAlg, PublicKey};

use super::Accounts;
use crate::{
    auth::{
        Caller, Peer, Refusal,
        authorized_keys::AuthorizedKey,
        token::{self, Claims, Kind},
        unauthenticated, verify_signature,
    },
    hub::paging::page,
    model::{
        TokenId, UserId,
        errors::{internal, invalid},
        locked, names,
    },
    policy::{Action, Level},
    storage::{CredentialChanges, SshKey, key_taken, no_key},
};

/// How far a challenge's time may be from the daemon's, in seconds.
const CLOCK_SKEW_SECONDS: i64 = 300;
const MOST_KEYS: usize = 1000;

pub(crate) struct SignIn {
    pub(crate) challenge: Challenge,
    pub(crate) signature: Vec<u8>,
    pub(crate) public_key: String,
    /// Empty from a Go client, whose signature names no daemon.
    pub(crate) daemon: String,
}

impl Accounts {
    pub(crate) fn sign_in(&self, caller: &Caller, request: &SignIn) -> Result<String, Refusal> {
        let peer = caller.source.peer;
        let key = PublicKey::from_openssh(request.public_key.trim())
            .map_err(|_| unauthenticated("the public key cannot be read"))?;
        let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
        // An unknown key, a bad signature and a disabled user get the same answer, so that nobody
        // learns which keys are known without holding one.
        let refused = || unauthenticated(format!("the key {fingerprint} is not accepted"));
        let payload = request.challenge.payload(&request.daemon);
        let known = self
            .identities
            .known_key(&fingerprint, peer)?
            .filter(|known| verify_signature(&known.line, &payload, &request.signature))
            .ok_or_else(refused)?;
        let user = self.identities.enabled_user(&known.user)?.ok_or_else(refused)?;
        self.spend_challenge(peer, &request.challenge, &request.daemon)?;
        tracing::info!(user = user.name, key = fingerprint, "signed in");
        self.records
            .log(&caller.event_as("auth.signed_in", &user).with(format!("key {fingerprint}")))?;
        let mut claims = Claims::new(Kind::Ssh, &user, None)?;
        claims.sub = fingerprint;
        claims.daemon = request.daemon.clone();
        claims.key = known.record;
        Ok(token::seal(&self.token_keys.token_key()?, &claims)?)
    }

    /// Accepts sign-ins that were made for this name too.
    pub(crate) fn answer_to(&self, name: DaemonName) {
        let mut names = locked(&self.daemon_names);
        if !names.contains(&name) {
            names.push(name);
        }
    }

    /// Checks that a signed challenge is for this daemon, is timely, and is new.
    fn spend_challenge(
        &self,
        peer: Peer,
        challenge: &Challenge,
        daemon: &str,
    ) -> Result<(), Refusal> {
        let now = Timestamp::now();
        let is_us = |name: &DaemonName| name.as_str() == daemon;
        if !daemon.is_empty()
            && !locked(&self.daemon_names).iter().any(is_us)
            && !is_us(&DaemonName::of_socket(peer.local))
        {
            let message = format!(
                "the sign-in was made for another daemon, {daemon:.100}, and relayed to this one"
            );
            let hint = "use https://, which passes through any tunnel; or, for a proxy that you run, start sgardd with --public-url, and if the proxy's authority is a private one, give sg --tls-ca FILE";
            return Err(Error::new(Code::Relayed, message, hint).into());
        }
        if challenge.timestamp.abs_diff(now.seconds()) > CLOCK_SKEW_SECONDS as u64 {
            let message = format!(
                "the sign-in is dated more than five minutes from the daemon's time, {now}"
            );
            let error = unauthenticated(message)
                .with_hint("set the clock of this machine or of the daemon's");
            return Err(Refusal {
                error,
                challenge: Some(Challenge::fresh(now.seconds())?.into()),
            });
        }
        // The nonce need only be remembered until the challenge is too old anyway.
        let keep_until = Timestamp::from_unix(challenge.timestamp + CLOCK_SKEW_SECONDS, 0)?;
        if !self.records.spend_nonce(&challenge.nonce, keep_until)? {
            return Err(unauthenticated("that challenge has been used")
                .with_hint("sign a new one")
                .into());
        }
        Ok(())
    }

    /// The record for a line of a .pub file. Without a name, the line's comment is one.
    pub(super) fn new_key(&self, user: &UserId, text: &str, name: &str) -> Result<SshKey> {
        let AuthorizedKey { key, fingerprint, comment, .. } = AuthorizedKey::plain(text)?;
        let in_file = self.identities.authorized_keys.current()?;
        if in_file.iter().any(|line| line.fingerprint == fingerprint) {
            return Err(key_taken(&fingerprint));
        }
        let name = if name.is_empty() { comment } else { name.into() };
        names::check_line("key's name", &name, 200)?;
        let line = key.to_openssh().map_err(internal)?;
        Ok(SshKey {
            fingerprint,
            id: TokenId::fresh()?,
            user_id: user.clone(),
            name,
            line,
            created_at: names::now(),
        })
    }

    /// The signature keeps anyone from claiming a public key that is not theirs, whose holder
    /// would then sync into the wrong account.
    pub(crate) fn add_key(&self, caller: &Caller, asked: api::AddKeyRequest) -> Result<api::Key> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let unproved = || {
            invalid(
                "the key did not sign the request",
                "add it with `sg key add`, where its private half or an agent is",
            )
        };
        let line = AuthorizedKey::plain(&asked.public_key)?;
        let challenge =
            Challenge::received(&asked.nonce, asked.timestamp).map_err(|_| unproved())?;
        if asked.daemon.is_empty()
            || !verify_signature(
                &line,
                &challenge.payload_to_add_key(&asked.daemon, &person.name),
                &asked.signature,
            )
        {
            return Err(unproved());
        } else if self.records.ssh_keys(&person.id)?.len() >= MOST_KEYS {
            return Err(invalid(
                format!("an account holds at most {MOST_KEYS} keys"),
                "remove one with `sg key remove`",
            ));
        }
        self.spend_challenge(caller.source.peer, &challenge, &asked.daemon)
            .map_err(|refusal| invalid(refusal.error.message(), refusal.error.hint()))?;
        let key = self.new_key(&person.id, &asked.public_key, &asked.name)?;
        let described = describe(&key);
        let event = caller.event("key.added", &key.fingerprint);
        let credentials = CredentialChanges { new_keys: vec![key], ..Default::default() };
        self.records.edit_user(&person.id, &|_| Ok(()), &credentials, &event)?;
        Ok(described)
    }

    pub(crate) fn list_keys(
        &self,
        caller: &Caller,
        asked: api::ListKeysRequest,
    ) -> Result<api::KeyList> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let (items, total) = page(self.keys_of(&person.id)?, asked.skip, asked.take);
        Ok(api::KeyList { items, total })
    }

    pub(crate) fn remove_key(
        &self,
        caller: &Caller,
        asked: api::RemoveKeyRequest,
    ) -> Result<api::Key> {
        let person = self.access_control.permit(caller, Action::Administer, Level::User)?;
        let mut keys = self.keys_of(&person.id)?;
        keys.retain(|key| {
            !asked.id.is_empty() && [&key.id, &key.fingerprint, &key.name].contains(&&asked.id)
        });
        let key = keys.pop().ok_or_else(|| no_key(&asked.id))?;
        if !keys.is_empty() {
            return Err(invalid(
                "several keys have that name",
                "give the id that `sg key list` shows",
            ));
        } else if key.created_at.is_none() {
            return Err(invalid(
                "that key is in the daemon's authorized_keys file",
                "delete its line there",
            ));
        }
        let credentials =
            CredentialChanges { old_keys: vec![key.fingerprint.clone()], ..Default::default() };
        self.records.edit_user(
            &person.id,
            &|_| Ok(()),
            &credentials,
            &caller.event("key.removed", &key.fingerprint),
        )?;
        self.events.access_changed();
        Ok(key)
    }

    pub(super) fn keys_of(&self, user: &UserId) -> Result<Vec<api::Key>> {
        let in_file = |line: &AuthorizedKey| api::Key {
            id: line.fingerprint.clone(),
            fingerprint: line.fingerprint.clone(),
            name: line.comment.clone(),
            algorithm: line.key.algorithm().to_string(),
            created_at: None,
        };
        let mut keys = if *user == UserId::first() {
            self.identities.authorized_keys.current()?.iter().map(in_file).collect()
        } else {
            Vec::new()
        };
        keys.extend(self.records.ssh_keys(user)?.iter().map(describe));
        Ok(keys)
    }
}

fn describe(key: &SshKey) -> api::Key {
    api::Key {
        id: key.id.to_string(),
        fingerprint: key.fingerprint.clone(),
        name: key.name.clone(),
        algorithm: key.line.split(' ').next().unwrap_or_default().into(),
        created_at: Some(key.created_at.to_string()),
    }
}
