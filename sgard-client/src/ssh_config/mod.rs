//! What ~/.ssh/config says about one host: its real name, and the keys to sign in with.
//!
//! The file is read here and not by `ssh -G`, which may be absent and would run `Match exec`.
//! Reading never fails: the file is ssh's, so what cannot be understood is passed over.

mod expand;
mod patterns;
mod reader;
#[cfg(test)]
mod tests;
mod words;

use std::{net::IpAddr, path::PathBuf};

use sgard_core::Context;

use self::reader::Values;
#[cfg(feature = "testing")]
pub(crate) use self::reader::names_host;
use crate::settings::Settings;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct SshHost {
    /// `HostName`, if it differs from the host that was asked about.
    pub(crate) host_name: Option<String>,
    pub(crate) identity_files: Vec<PathBuf>,
    /// The agent's socket: `IdentityAgent`, or else the usual one.
    pub(crate) agent: Option<PathBuf>,
    pub(crate) identities_only: bool,
}

impl SshHost {
    /// `host` is in lower case, as an address has it.
    pub(crate) fn read(host: &str, settings: &Settings, context: &Context) -> Self {
        let values = Values::read(host, settings, context);
        let tokens = values.tokens(host, settings, context);
        let agent = match values.identity_agent.as_deref() {
            None | Some("SSH_AUTH_SOCK" | "$SSH_AUTH_SOCK") => settings.agent_socket.clone(),
            Some("none") => None,
            Some(text) => match text.strip_prefix('$').filter(|name| !name.starts_with('{')) {
                Some(name) => tokens.variable(name).map(PathBuf::from),
                None => tokens.path(text, &context.home),
            },
        };
        let files = values.identity_files.iter().filter(|file| *file != "none");
        Self {
            identity_files: files.filter_map(|file| tokens.path(file, &context.home)).collect(),
            agent,
            identities_only: values.identities_only.unwrap_or_default(),
            host_name: values.host_name.clone().filter(|name| name != host && is_host(name)),
        }
    }
}

/// The name goes into a file's name and a proxy's request, so it must be no more than a name.
fn is_host(text: &str) -> bool {
    let is_name = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    is_name || text.parse::<IpAddr>().is_ok()
}
