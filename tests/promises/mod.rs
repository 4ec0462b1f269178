//! No edit is lost and no secret leaves in the clear, where several features meet.
//!
//! Text that must stay secret has the word `MARK` in it.

mod dead_ends;
mod edits;
mod outside_edits;
mod plaintext;

use serde_json::Value;

use crate::{secrets::assert_nothing_leaks, support::*};

const LISTING: &str = ".sgard/manifest.yaml";

const LINES: &str = "1\n2\n3\n4\n5\n";

/// Two machines that share one repository folder, as on a USB drive, and agree on these files.
fn pair_on_a_drive(world: &World, files: &[(&str, &str)]) -> (Home, Home) {
    let drive = world.at("drive");
    let [a, b] = ["a", "b"].map(|name| world.home(name).with("SGARD_REPO", text(&drive)));
    a.ok("init");
    for (name, content) in files {
        a.write(name, content).ok(&format!("add {name}"));
    }
    b.ok("restore");
    (a, b)
}

impl Home {
    #[track_caller]
    fn hash(&self, name: &str) -> String {
        self.entry(name)["hash"].as_str().unwrap().into()
    }

    /// Checks that the line is in the file or in an open conflict on it. An undo copy is not enough.
    #[track_caller]
    fn assert_keeps(&self, name: &str, line: &str) {
        let (file, conflicts) = (self.read(name), self.sg(&format!("conflicts {name}")).out);
        let has_line =
            |text: &str| text.lines().any(|it| it.trim_start_matches(['+', '-']) == line);
        assert!(has_line(&file) || has_line(&conflicts), "{line:?} is lost:\n{file}\n{conflicts}");
    }

    /// Makes the file older than any version in the repository, as an edit from yesterday is.
    fn backdate(&self, name: &str) -> &Self {
        self.does(&format!("touch -t 200101010000 {name}"));
        self
    }

    /// Makes `secret(…)` give `MARK` here.
    fn set_secret_command(&self) {
        self.write("vault", "MARK").does(r#"sg config set secret.command 'cat ~/vault # "$1"'"#);
    }
}

/// Where a repository keeps a blob.
fn blob_place(hash: &str) -> String {
    format!("blobs/{}/{}/{hash}", &hash[..2], &hash[2..4])
}

/// For where a machine's own repository had the text before anyone knew it to be secret.
#[track_caller]
fn assert_daemon_has_no_secret(daemon: &Daemon) {
    assert!(!holds(&daemon.folder, "MARK"), "the daemon has a secret in the clear");
}
