//! What takes more than one call: signing in and out, and adding a key.

use std::{path::Path, time::Duration};

use sgard_core::{Code, Error, Result};
use sgard_proto::{Challenge, hub as api};

use super::{client::Client, saved_tokens::SavedTokens, tokens::Tokens};
use crate::{keys, settings::Settings};

const POLL: Duration = Duration::from_secs(1);

impl Client {
    /// Who the daemon takes this client for. It fails if that is nobody, where nobody may write.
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
        let (identity, mut saved) = (self.identity()?, SavedTokens::load(&self.context.state_dir)?);
        let scheme = if self.location.tls { "https://" } else { "" };
        saved.address = Some(if self.location.address.contains("://") {
            self.location.address.clone()
        } else {
            format!("{scheme}{}", self.location.address)
        });
        saved
            .replace(&self.address.clone(), &self.daemon_name()?, Some(token.trim()))
            .map(|()| identity)
    }

    /// Signs in through a browser, on this machine or any other. `show` tells the user where.
    pub fn log_in(&mut self, show: impl FnOnce(&api::DeviceLogin)) -> Result<api::Identity> {
        self.use_credential(None);
        let login =
            self.ask(api::StartDeviceLoginRequest { machine: self.context.hostname.clone() })?;
        show(&login);
        loop {
            std::thread::sleep(POLL);
            let session =
                self.ask(api::FinishDeviceLoginRequest { device_code: login.device_code.clone() })?;
            if !session.token.is_empty() {
                return self.save_token(&session.token);
            }
        }
    }

    /// Ends this machine's session, or all of the user's, and forgets its token. An API token is
    /// only forgotten: it cannot end itself.
    pub fn log_out(&mut self, everywhere: bool) -> Result<()> {
        match self.ask(api::LogoutRequest { everywhere }) {
            Err(error)
                if everywhere
                    || !matches!(
                        error.code(),
                        Code::Unauthenticated | Code::SessionExpired | Code::Forbidden
                    ) =>
            {
                return Err(error);
            }
            _ => {}
        }
        let daemon = self.daemon_name()?;
        Tokens(&self.context.state_dir).forget(&daemon);
        SavedTokens::load(&self.context.state_dir)?.replace(&self.address, &daemon, None)
    }

    /// Adds an SSH key to the caller's account. `file` is either half of it; the private half, or
    /// an agent, must be at hand to sign.
    pub fn add_key(&mut self, file: &Path, name: Option<&str>) -> Result<api::Key> {
        let private = Some(file.with_extension(""))
            .filter(|private| file.extension().is_some_and(|end| end == "pub") && private.exists());
        let settings =
            Settings { ssh_key: Some(private.unwrap_or(file.into())), ..self.settings.clone() };
        let candidate = keys::candidates(&settings, &self.context, None).pop();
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
        let (user, daemon) = (self.identity()?.username, self.daemon_name()?.to_string());
        let challenge = Challenge::fresh((self.context.clock)().seconds())?;
        self.ask(api::AddKeyRequest {
            public_key: key.line()?,
            name: name.map_or_else(|| key.public().comment().to_string(), Into::into),
            nonce: challenge.nonce.into(),
            timestamp: challenge.timestamp,
            signature: key
                .sign(&challenge.payload_to_add_key(&daemon, &user), &*self.context.frontend)?,
            daemon,
        })
    }
}
