//! The account's operations that take more than one call: signing in and out, and adding a key.

use std::{path::Path, time::Duration};

use sgard_core::{Code, Error, Result};
use sgard_proto::{Challenge, DaemonName, hub as api};

use super::{client::Client, saved_tokens::SavedTokens, tokens::TokenCache};
use crate::{keys, settings::Settings};

const LOGIN_POLL_INTERVAL: Duration = Duration::from_secs(1);

impl Client {
    /// Who the daemon takes this client for. It fails if signing in has failed, unless the daemon
    /// runs in a mode that needs no sign-in.
    pub fn identity(&mut self) -> Result<api::Identity> {
        let identity = self.ask(api::GetCallerRequest::default())?;
        match self.sign_in_failure() {
            Some(failure) if !matches!(identity.mode.as_str(), "open" | "attributed") => {
                Err(failure)
            }
            _ => Ok(identity),
        }
    }

    /// Checks a token, and keeps it for all later commands to this daemon.
    pub fn save_token(&mut self, token: &str) -> Result<api::Identity> {
        self.use_credential(Some(token.trim().into()));
        let identity = self.identity()?;
        let mut saved = SavedTokens::load(&self.context.state_dir)?;
        // Only the address is saved, so it must carry `--tls` as its scheme.
        let address = &self.location.address;
        let scheme = if self.location.tls && !address.contains("://") { "https://" } else { "" };
        saved.address = Some(format!("{scheme}{address}"));
        let daemon = self.daemon_name()?;
        saved.replace(&self.address, &daemon, Some(token.trim()))?;
        Ok(identity)
    }

    /// Signs in through a browser, on this machine or any other. `show` tells the user where.
    pub fn log_in(&mut self, show: impl FnOnce(&api::DeviceLogin)) -> Result<api::Identity> {
        self.use_credential(None);
        let login =
            self.ask(api::StartDeviceLoginRequest { machine: self.context.hostname.clone() })?;
        show(&login);
        loop {
            std::thread::sleep(LOGIN_POLL_INTERVAL);
            let session =
                self.ask(api::FinishDeviceLoginRequest { device_code: login.device_code.clone() })?;
            // The token is empty until the user has approved the sign-in.
            if !session.token.is_empty() {
                return self.save_token(&session.token);
            }
        }
    }

    /// Ends this machine's session, or all of the user's, and forgets its token. An API token is
    /// only forgotten: it cannot end itself.
    pub fn log_out(&mut self, everywhere: bool) -> Result<()> {
        if let Err(error) = self.ask(api::LogoutRequest { everywhere }) {
            // A token that the daemon refuses can still be forgotten here, but that ends no other
            // session.
            let is_refused = matches!(
                error.code(),
                Code::Unauthenticated | Code::SessionExpired | Code::Forbidden
            );
            if everywhere || !is_refused {
                return Err(error);
            }
        }
        let daemon = self.daemon_name()?;
        for name in self.daemon_names()? {
            TokenCache(&self.context.state_dir).forget(&name);
        }
        SavedTokens::load(&self.context.state_dir)?.replace(&self.address, &daemon, None)
    }

    /// Adds an SSH key to the caller's account. `file` is either half of it; the private half, or
    /// an agent, must be at hand to sign.
    pub fn add_key(&mut self, file: &Path, name: Option<&str>) -> Result<api::Key> {
        let is_public = file.extension().is_some_and(|end| end == "pub");
        let private = file.with_extension("");
        let key_file = if is_public && private.exists() { private } else { file.into() };
        let settings = Settings { ssh_key: Some(key_file), ..self.settings.clone() };
        let candidate = keys::candidates(&self.address.host, &settings, &self.context, None).pop();
        let unusable = |why: &str| {
            Error::new(
                Code::Invalid,
                why,
                "a key must sign to be added: have its private half beside it, or in an agent",
            )
        };
        let key = candidate
            .ok_or_else(|| unusable("there is no key"))?
            .unlock(&*self.context.frontend)
            .map_err(|error| unusable(error.message()))?;
        let user = self.identity()?.username;
        let names = self.daemon_names()?;
        let mut add_at = |daemon: &DaemonName| {
            let challenge = Challenge::fresh((self.context.clock)().seconds())?;
            let payload = challenge.payload_to_add_key(daemon.as_str(), &user);
            self.ask(api::AddKeyRequest {
                public_key: key.authorized_keys_line()?,
                name: name.map_or_else(|| key.public().comment().to_string(), Into::into),
                nonce: challenge.nonce.into(),
                timestamp: challenge.timestamp,
                signature: key.sign(&payload, &*self.context.frontend)?,
                daemon: daemon.to_string(),
            })
        };
        // The daemon calls the key invalid if it was signed for a name that it does not know.
        match (add_at(&names[0]), names.get(1)) {
            (Err(error), Some(host)) if error.code() == Code::Invalid => add_at(host),
            (outcome, _) => outcome,
        }
    }
}
