//! Gets a token from a daemon, with whichever of the user's keys it accepts.

use sgard_core::{Code, Error, Result};
use sgard_proto::{
    Challenge, DaemonName, challenge_in, from_status,
    v1::{AuthenticateRequest, garden_sync_client::GardenSyncClient},
};
use tonic::Status;

use super::{client::Client, connection::Connection, tokens::Token};
use crate::keys::{self, Key};

impl Client {
    /// Signs the daemon's challenge if it gave one, and otherwise one of our own.
    pub(super) fn sign_in(
        &self,
        connection: &Connection,
        mut challenge: Option<Challenge>,
        favourite: Option<&str>,
    ) -> Result<Token> {
        let mut turned_down = Vec::new();
        let mut unusable = None;
        let host = &self.address.host;
        for candidate in keys::candidates(host, &self.settings, &self.context, favourite) {
            if candidate.fingerprint().is_some_and(|key| turned_down.contains(&key)) {
                continue;
            }
            let attempt = candidate.unlock(&*self.context.frontend).and_then(|key| {
                let mut answer = self.authenticate(connection, &key, challenge.take())?;
                // If our clock is wrong, the daemon's refusal carries a challenge with its own
                // time.
                if let Err(status) = &answer
                    && let Some(theirs) = challenge_in(status)?
                {
                    answer = self.authenticate(connection, &key, Some(theirs))?;
                }
                Ok((key, answer.map_err(|status| self.failure(&status))))
            });
            match attempt {
                Ok((key, Err(error))) if error.code() == Code::Unauthenticated => {
                    turned_down.push(keys::fingerprint(key.public()))
                }
                Ok((_, answer)) => return self.accept(connection, &answer?),
                Err(error) if error.code() == Code::Unauthenticated => {
                    // Only the first key that cannot be used is reported.
                    unusable = unusable.or(Some(error))
                }
                Err(error) => return Err(error),
            }
        }
        let refused = format!(
            "the daemon at {} does not accept the SSH key {}",
            self.address.authority(),
            turned_down.join(", nor ")
        );
        Err(match unusable {
            Some(error) if turned_down.is_empty() => error,
            Some(error) => error.about(refused),
            None if !turned_down.is_empty() => Error::new(
                Code::Unauthenticated,
                refused,
                "have your public key added, to its authorized_keys or by `sg admin user create`; or use --ssh-key, or `sg auth login`",
            ),
            None => Error::new(
                Code::Unauthenticated,
                "there is no SSH key to sign in with: none in an agent, and none in ~/.ssh",
                "name one with --ssh-key or SGARD_SSH_KEY; or run `ssh-keygen -t ed25519`, and add the .pub file to the daemon's authorized_keys; or run `sg auth login`",
            ),
        })
    }

    /// Tries one key. The inner result is the daemon's answer: a token or a refusal.
    fn authenticate(
        &self,
        connection: &Connection,
        key: &Key,
        challenge: Option<Challenge>,
    ) -> Result<Result<String, Status>> {
        let answer = self.authenticate_to(connection, &connection.daemon, key, challenge)?;
        match (&answer, &connection.host) {
            (Err(status), Some(host)) if from_status(status).code() == Code::Relayed => {
                self.authenticate_to(connection, host, key, challenge)
            }
            _ => Ok(answer),
        }
    }

    /// Signs one challenge for one of the daemon's names.
    fn authenticate_to(
        &self,
        connection: &Connection,
        daemon: &DaemonName,
        key: &Key,
        challenge: Option<Challenge>,
    ) -> Result<Result<String, Status>> {
        let challenge = match challenge {
            Some(challenge) => challenge,
            None => Challenge::fresh((self.context.clock)().seconds())?,
        };
        let request = AuthenticateRequest {
            nonce: challenge.nonce.to_vec(),
            timestamp: challenge.timestamp,
            signature: key.sign(&challenge.payload(daemon.as_str()), &*self.context.frontend)?,
            public_key: key.authorized_keys_line()?,
            daemon: daemon.to_string(),
        };
        let reply = self.wait_briefly(
            GardenSyncClient::new(connection.channel.clone()).authenticate(request),
        )?;
        Ok(reply.map(|reply| reply.into_inner().token))
    }

    /// Refuses a token that names another daemon. It would be cached and sent there, and so let
    /// this daemon choose who the user is on that one.
    fn accept(&self, connection: &Connection, token: &str) -> Result<Token> {
        Token::parse(token)
            .filter(|token| connection.names().any(|name| token.is_for(name)))
            .ok_or_else(|| {
                let message = format!(
                    "the daemon at {} gave a token that is not its own",
                    self.address.authority()
                );
                Error::new(Code::Unauthenticated, message, "check that it is really sgardd")
            })
    }
}
