//! Walks ssh's configuration, through its blocks and included files, for the values of one host.

use std::{fs::File, io::Read, path::Path};

use sgard_core::Context;

use super::{
    expand::{self, Tokens},
    patterns, words,
};
use crate::settings::Settings;

const LARGEST_FILE: u64 = 16 << 20;
/// As in ssh.
const DEEPEST_INCLUDE: usize = 16;
/// Depth alone would not stop files that all include each other.
const MOST_FILES: usize = 4096;

/// The first value of each keyword, and every `IdentityFile`. Paths are not yet expanded, since
/// their tokens may depend on later lines.
#[derive(Default)]
pub(super) struct Values {
    pub(super) host_name: Option<String>,
    pub(super) user: Option<String>,
    pub(super) port: Option<String>,
    pub(super) identity_files: Vec<String>,
    pub(super) identity_agent: Option<String>,
    pub(super) identities_only: Option<bool>,
}

impl Values {
    pub(super) fn read(alias: &str, settings: &Settings, context: &Context) -> Self {
        let values = Self::default();
        let mut reader = Reader { alias, settings, context, values, files_left: MOST_FILES };
        reader.read_file(&context.home.join(".ssh/config"), 0);
        reader.values
    }

    pub(super) fn tokens<'a>(
        &'a self,
        alias: &'a str,
        settings: &'a Settings,
        context: &'a Context,
    ) -> Tokens<'a> {
        Tokens {
            context,
            settings,
            alias,
            host_name: self.host_name.as_deref().unwrap_or(alias),
            user: self.user.as_deref().unwrap_or(&context.user),
            port: self.port.as_deref().unwrap_or("22"),
        }
    }
}

/// Whether this text, with no file included, gives the host another name.
#[cfg(feature = "testing")]
pub(crate) fn names_host(text: &str, alias: &str) -> bool {
    let context = &Context::new("/".into(), "/".into());
    let settings = &Settings::default();
    let mut reader = Reader { alias, settings, context, values: Values::default(), files_left: 0 };
    reader.read_text(text, 0);
    reader.values.host_name.is_some()
}

struct Reader<'a> {
    alias: &'a str,
    settings: &'a Settings,
    context: &'a Context,
    values: Values,
    files_left: usize,
}

impl Reader<'_> {
    fn read_file(&mut self, path: &Path, depth: usize) {
        // Opening a pipe would wait for ever.
        if self.files_left == 0 || !path.is_file() {
            return;
        }
        self.files_left -= 1;
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes));
        if read.is_ok() {
            // A comment may be in any encoding.
            self.read_text(&String::from_utf8_lossy(&bytes), depth);
        }
    }

    fn read_text(&mut self, text: &str, depth: usize) {
        let mut applies = true;
        for (keyword, arguments) in text.lines().filter_map(words::split) {
            match (keyword.as_str(), arguments.as_slice()) {
                ("host", hosts) => {
                    applies = patterns::list_matches(hosts.iter().map(String::as_str), self.alias)
                }
                ("match", criteria) => applies = self.meets(criteria) == Some(true),
                _ if !applies => {}
                ("include", files) => files.iter().for_each(|file| self.include(file, depth + 1)),
                (_, [value]) if !value.is_empty() => self.set(&keyword, value),
                _ => {}
            }
        }
    }

    fn include(&mut self, pattern: &str, depth: usize) {
        if depth > DEEPEST_INCLUDE || self.files_left == 0 {
            return;
        }
        let Some(pattern) = self.tokens().path(pattern, &self.context.home.join(".ssh")) else {
            return;
        };
        for path in patterns::paths(&pattern) {
            self.read_file(&path, depth);
        }
    }

    /// `None` if a criterion cannot be judged here. `exec` is one, since it would run a command.
    fn meets(&self, criteria: &[String]) -> Option<bool> {
        let tokens = self.tokens();
        let mut all_hold = !criteria.is_empty();
        let mut words = criteria.iter().flat_map(|word| word.splitn(2, '='));
        while let Some(word) = words.next() {
            let word = word.to_ascii_lowercase();
            let criterion = word.strip_prefix('!').unwrap_or(&word);
            let mut next_matches =
                |name| Some(patterns::list_matches(words.next()?.split(','), name));
            let holds = match criterion {
                "all" => true,
                "host" => next_matches(tokens.host_name)?,
                "originalhost" => next_matches(tokens.alias)?,
                "user" => next_matches(tokens.user)?,
                "localuser" => next_matches(&self.context.user)?,
                _ => return None,
            };
            all_hold &= holds != word.starts_with('!');
        }
        Some(all_hold)
    }

    fn set(&mut self, keyword: &str, value: &str) {
        let values = &mut self.values;
        match keyword {
            "hostname" => keep_first(&mut values.host_name, expand::host_name(value, self.alias)),
            "user" => keep_first(&mut values.user, Some(value.into())),
            "port" => keep_first(&mut values.port, Some(value.into())),
            "identityagent" => keep_first(&mut values.identity_agent, Some(value.into())),
            "identitiesonly" => keep_first(&mut values.identities_only, yes_or_no(value)),
            "identityfile" if !values.identity_files.iter().any(|file| file == value) => {
                values.identity_files.push(value.into())
            }
            _ => {}
        }
    }

    fn tokens(&self) -> Tokens<'_> {
        self.values.tokens(self.alias, self.settings, self.context)
    }
}

fn keep_first<T>(kept: &mut Option<T>, value: Option<T>) {
    *kept = kept.take().or(value);
}

fn yes_or_no(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "yes" | "true" => Some(true),
        "no" | "false" => Some(false),
        _ => None,
    }
}
