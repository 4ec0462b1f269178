//! What real homes do: renames, edits that meet, links, and the files that programs leave.
//!
//! `n` is a mirrored folder.

mod links;
mod merges;
mod odd_files;
mod renames;

use serde_json::json;

use crate::support::*;

/// Forty lines, `line 1` to `line 40`.
fn lines() -> String {
    (1..=40).map(|number| format!("line {number}\n")).collect()
}

/// Two machines that mirror `n`, agree on these files in it, and can both encrypt.
fn mirroring(world: &World, files: &[(&str, &str)]) -> (Home, Home, Daemon) {
    let (a, b, daemon) = keyed_pair(world, &[]);
    for (name, text) in files {
        a.write(&format!("n/{name}"), text);
    }
    a.does("mkdir -p n; sg add --mirror n; sg sync");
    b.ok("sync");
    (a, b, daemon)
}

impl Home {
    /// The names of the files and links beneath `n`.
    fn names(&self) -> String {
        self.does("cd n; find . ! -type d | cut -c3- | LC_ALL=C sort | xargs").out.trim().into()
    }

    fn has(&self, name: &str) -> bool {
        self.at(name).symlink_metadata().is_ok()
    }

    /// Replaces a whole line.
    #[track_caller]
    fn change(&self, name: &str, old: &str, new: &str) -> &Self {
        let before = format!("\n{}", self.read(name));
        let after = before.replacen(&format!("\n{old}\n"), &format!("\n{new}\n"), 1);
        assert_ne!(before, after);
        self.write(name, &after[1..])
    }

    /// Makes it look as if the file was last edited so many days ago.
    fn days_ago(&self, name: &str, days: u64) -> &Self {
        let time = std::time::SystemTime::now() - std::time::Duration::from_secs(days * 86_400);
        std::fs::File::open(self.at(name)).unwrap().set_modified(time).unwrap();
        self
    }

    #[track_caller]
    fn assert_clean(&self) {
        self.ok("status --exit-code");
    }
}
