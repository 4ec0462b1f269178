//! Shorthands for tests that are written as what a user types.

use super::*;

pub(crate) const PASSPHRASE: &str = "SGARD_PASSPHRASE";

/// Two machines that agree on these plain files, and can both encrypt. They open the data key with
/// their SSH key, which spares every command the cost of Argon2.
pub(crate) fn keyed_pair(world: &World, files: &[(&str, &str)]) -> (Home, Home, Daemon) {
    let (a, b, daemon) = world.pair(&[&[("plain", "1")], files].concat());
    a.with(PASSPHRASE, "one").does("sg encrypt init; sg encrypt add-key ../key.pub; sg sync");
    b.ok("sync");
    (a, b, daemon)
}

pub(crate) fn holds(folder: &Path, words: &str) -> bool {
    let has_words = |bytes: &[u8]| bytes.windows(words.len()).any(|it| it == words.as_bytes());
    tree(folder).values().any(|(_, bytes)| has_words(bytes))
}

impl Home {
    /// Runs a script in which every command must succeed.
    #[track_caller]
    pub(crate) fn does(&self, script: &str) -> Ran {
        self.shell(script).exits(0)
    }

    /// Runs a command that may succeed or ask for a decision, but must not fail.
    #[track_caller]
    pub(crate) fn tries(&self, words: &str) -> Ran {
        let ran = self.sg(words);
        assert!([0, 3].contains(&ran.code), "sg {words}: {}\n{}{}", ran.code, ran.out, ran.err);
        ran
    }

    /// Its row of `sg list`, or null if it is not tracked.
    #[track_caller]
    pub(crate) fn entry(&self, name: &str) -> Value {
        let rows = self.json("list");
        let row = rows.as_array().unwrap().iter().find(|row| row["path"] == format!("~/{name}"));
        row.cloned().unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn open_conflicts(&self) -> usize {
        self.json("conflicts").as_array().unwrap().len()
    }
}
