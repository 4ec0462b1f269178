//! Trades an SSH signature for a token, and a token for a caller.

use sgard_core::{Code, Error, Result, Timestamp};
use sgard_proto::{Challenge, DaemonName};
use ssh_key::{HashAlg, PublicKey};

use super::Hub;
use crate::{
    auth::{Caller, Peer, Refusal, token, unauthenticated, verify_signature},
    policy::{Mode, Principal},
};

/// How far a challenge's time may be from the daemon's, in seconds.
const WINDOW: i64 = 300;

pub(crate) struct SignIn {
    pub(crate) challenge: Challenge,
    pub(crate) signature: Vec<u8>,
    pub(crate) public_key: String,
    /// Empty from a Go client, whose signature names no daemon.
    pub(crate) daemon: String,
}

impl Hub {
    pub(crate) fn sign_in(&self, peer: Peer, request: &SignIn) -> Result<String, Refusal> {
        let now = Timestamp::now();
        let key = PublicKey::from_openssh(request.public_key.trim())
            .map_err(|_| unauthenticated("the public key cannot be read"))?;
        let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
        // One answer for both, so that nobody learns which keys are known without holding one.
        let payload = request.challenge.payload(&request.daemon);
        if !self
            .keys
            .admitting(&fingerprint, peer, now)?
            .is_some_and(|line| verify_signature(&line, &payload, &request.signature))
        {
            return Err(unauthenticated(format!("the key {fingerprint} is not accepted")).into());
        }
        let is_us = |name: &DaemonName| name.as_str() == request.daemon;
        if !request.daemon.is_empty()
            && !self.names.iter().any(is_us)
            && !is_us(&DaemonName::of_socket(peer.local))
        {
            let message = format!(
                "the sign-in was made for another daemon, {:.100}, and relayed to this one",
                request.daemon
            );
            let hint = "use https://, which passes through any tunnel; or, for a proxy that you run, start sgardd with --known-as";
            return Err(Error::new(Code::Relayed, message, hint).into());
        }
        if request.challenge.timestamp.abs_diff(now.seconds()) > WINDOW as u64 {
            let message = format!(
                "the sign-in is dated more than five minutes from the daemon's time, {now}"
            );
            let error = Error::new(
                Code::Unauthenticated,
                message,
                "set the clock of this machine or of the daemon's",
            );
            return Err(Refusal { error, challenge: Some(Challenge::fresh(now.seconds())?) });
        }
        if !self.storage.database.spend_nonce(
            &request.challenge.nonce,
            request.challenge.timestamp + WINDOW,
            now.seconds(),
        )? {
            return Err(Error::new(
                Code::Unauthenticated,
                "that challenge has been used",
                "sign a new one",
            )
            .into());
        }
        tracing::info!(user = self.administrator, key = fingerprint, peer = %peer.remote, "signed in");
        Ok(token::issue(&self.storage.token_key()?, &fingerprint, &request.daemon, now.seconds())?)
    }

    /// An expired token of a key that is still accepted gets a challenge; any other bad one
    /// gets a plain refusal.
    pub(crate) fn identify(&self, peer: Peer, token: Option<String>) -> Result<Caller, Refusal> {
        let Some(token) = token.filter(|_| self.mode != Mode::Open) else {
            return Ok(Caller {
                principal: Principal::Anonymous,
                credential: String::new(),
                peer,
                token: None,
            });
        };
        let (now, invalid) = (Timestamp::now(), || unauthenticated("the token is not valid"));
        let claims = token::open(&self.storage.token_key()?, &token).ok_or_else(invalid)?;
        self.keys.admitting(&claims.sub, peer, now)?.ok_or_else(invalid)?;
        if claims.exp <= now.seconds() {
            let error = Error::new(
                Code::Unauthenticated,
                "the token has expired",
                "sign the challenge for a new one",
            );
            return Err(Refusal { error, challenge: Some(Challenge::fresh(now.seconds())?) });
        }
        let principal =
            Principal::User { name: self.administrator.clone(), is_administrator: true };
        Ok(Caller { principal, credential: claims.sub, peer, token: Some(token) })
    }

    /// Fails if the caller's credential has stopped working since its stream began.
    pub(crate) fn recheck(&self, caller: &Caller) -> Result<()> {
        self.identify(caller.peer, caller.token.clone()).map(drop).map_err(|refusal| refusal.error)
    }
}
