//! Expands `~`, `%` tokens and `${VARIABLE}` in the values of ssh's configuration.

use std::path::{Path, PathBuf};

use sgard_core::Context;

use crate::settings::Settings;

/// What the tokens in a path stand for.
pub(super) struct Tokens<'a> {
    pub(super) context: &'a Context,
    pub(super) settings: &'a Settings,
    pub(super) alias: &'a str,
    pub(super) host_name: &'a str,
    /// ssh's `User` and `Port`, which matter only because a key's file may be named after them.
    pub(super) user: &'a str,
    pub(super) port: &'a str,
}

impl Tokens<'_> {
    /// `None` if a token or a variable is unknown. A relative path starts from `folder`.
    pub(super) fn path(&self, text: &str, folder: &Path) -> Option<PathBuf> {
        let (folder, text) = match text.strip_prefix('~') {
            Some(rest) => {
                let (user, rest) = rest.split_once('/')?;
                if !user.is_empty() && user != self.context.user {
                    return None;
                }
                (self.context.home.as_path(), rest.trim_start_matches('/'))
            }
            None => (folder, text),
        };
        let text = expand(text, |token| self.token(token), |name| self.variable(name))?;
        Some(folder.join(text))
    }

    pub(super) fn variable(&self, name: &str) -> Option<String> {
        match name {
            "SSH_AUTH_SOCK" => Some(self.settings.agent_socket.as_ref()?.to_str()?.into()),
            _ => (self.settings.variable?)(name),
        }
    }

    fn token(&self, token: char) -> Option<&str> {
        match token {
            'd' => self.context.home.to_str(),
            'h' => Some(self.host_name),
            'n' => Some(self.alias),
            'u' => Some(&self.context.user),
            'r' => Some(self.user),
            'p' => Some(self.port),
            'l' => Some(&self.context.hostname),
            'L' => self.context.hostname.split('.').next(),
            _ => None,
        }
    }
}

/// In `HostName` the only token is `%h`, and there it is the name that was asked about.
pub(super) fn host_name(text: &str, alias: &str) -> Option<String> {
    let name = expand(text, |token| (token == 'h').then_some(alias), |_| None)?;
    Some(name.to_ascii_lowercase())
}

fn expand<'a>(
    text: &str,
    token: impl Fn(char) -> Option<&'a str>,
    variable: impl Fn(&str) -> Option<String>,
) -> Option<String> {
    let mut expanded = String::new();
    let mut rest = text.chars();
    while let Some(c) = rest.next() {
        match c {
            '%' => match rest.next()? {
                '%' => expanded.push('%'),
                letter => expanded.push_str(token(letter)?),
            },
            '$' if rest.as_str().starts_with('{') => {
                let (name, after) = rest.as_str()[1..].split_once('}')?;
                expanded.push_str(&variable(name)?);
                rest = after.chars();
            }
            _ => expanded.push(c),
        }
    }
    Some(expanded)
}
