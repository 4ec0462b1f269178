//! What the everyday commands print, word for word, kept in tests/snapshots/. After a change that is
//! meant, `INSTA_UPDATE=always cargo test transcripts` writes them anew.

use std::fmt::Write;

use crate::support::*;

#[derive(Default)]
struct Transcript(String);

impl Transcript {
    /// Runs commands, and notes each with its output. A line on stderr is marked with `!`.
    fn run(&mut self, home: &Home, commands: &[&str]) {
        let machine = home.path.file_name().unwrap().display();
        for words in commands {
            let ran = home.sg(words);
            write!(self.0, "{machine}$ sg {words}\n{}", ran.out).unwrap();
            for line in ran.err.lines() {
                writeln!(self.0, "! {line}").unwrap();
            }
            if ran.code != 0 {
                writeln!(self.0, "[exit {}]", ran.code).unwrap();
            }
            self.0.push('\n');
        }
    }

    /// Changes a file, as an editor would.
    fn edit(&mut self, home: &Home, name: &str, text: &str) {
        home.write(name, text).chmod(name, 0o644);
        let machine = home.path.file_name().unwrap().display();
        writeln!(self.0, "# on {machine}, {name} becomes {text:?}\n").unwrap();
    }

    /// Compares it with its snapshot, once what differs from run to run is masked.
    fn check(self, name: &str, world: &World) {
        let text = self.0.replace(text(&world.at("")), "/");
        let masks = vec![
            (r"\d{4}-\d\d-\d\dT[\d:.]+Z", "[time]"),
            (r"127\.0\.0\.1:\d+", "[daemon]"),
            (r"\b[0-9a-f]{12,64}\b", "[hash]"),
        ];
        insta::with_settings!({ filters => masks, prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(name, text);
        });
    }
}

/// A home whose revisions do not name whoever runs the tests.
fn home(world: &World, name: &str) -> Home {
    let home = world.home(name).with("USER", "ada");
    home.write(".local/state/sgard/name", name);
    home
}

#[test]
fn one_machine() {
    let world = World::new();
    let a = &home(&world, "laptop");
    let mut it = Transcript::default();
    it.run(a, &["status"]);
    it.edit(a, ".bashrc", "alias l=ls\n");
    it.edit(a, ".vimrc", "set number\n");
    it.run(a, &["add .bashrc .vimrc", "status", "list"]);
    it.edit(a, ".bashrc", "alias l=ls\nexport EDITOR=vi\n");
    it.run(a, &["status", "diff", "checkpoint -m editor", "checkpoint", "log", "show HEAD"]);
    it.edit(a, ".vimrc", "a slip\n");
    it.run(a, &["restore .vimrc", "restore --force --dry-run", "restore --force .vimrc"]);
    it.run(a, &["undo --list", "undo", "status --exit-code", "restore --force"]);
    it.run(a, &["revert HEAD", "remove .vimrc", "verify", "prune"]);
    it.check("one_machine", &world);
}

#[test]
fn two_machines() {
    let world = World::new();
    let [a, b] = &["laptop", "desktop"].map(|name| home(&world, name));
    let daemon = world.daemon("daemon", &[]);
    let mut it = Transcript::default();
    it.edit(a, "notes", "one\ntwo\nthree\nfour\n");
    it.run(a, &["add notes", "sync", &format!("sync --remote {}", daemon.address)]);
    it.run(b, &[&format!("clone {}", daemon.address), "sync"]);
    it.edit(a, "notes", "ONE\ntwo\nthree\nfour\n");
    it.run(a, &["sync"]);
    it.edit(b, "notes", "one\ntwo\nthree\nFOUR\n");
    it.run(b, &["checkpoint", "push", "sync"]);
    it.run(a, &["pull"]);
    it.edit(a, "notes", "1\ntwo\nthree\nFOUR\n");
    it.run(a, &["sync"]);
    it.edit(b, "notes", "first\ntwo\nthree\nFOUR\n");
    it.run(b, &["sync", "status", "conflicts", "resolve notes --other", "sync"]);
    it.check("two_machines", &world);
}

#[test]
fn json_and_mistakes() {
    let world = World::new();
    let a = &home(&world, "laptop");
    let mut it = Transcript::default();
    it.edit(a, ".bashrc", "alias l=ls\n");
    it.run(a, &["add .bashrc --json", "status --json", "list --json", "log --json"]);
    it.run(a, &["add absent", "add absent --json", "restore .zshrc", "show nowhere", "undo"]);
    it.run(a, &["stauts", "add --encrypt .bashrc", "target .bashrc --only os:mac"]);
    it.check("json_and_mistakes", &world);
}
