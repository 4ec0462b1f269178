//! Meetings of features that are too rare for the quick share of seeds, each written out.

mod cloud;
mod edits;
mod git;
mod git_history;
mod outside_edits;
mod renames;
mod secrets;

use super::{
    commands::{Line, execute},
    outside,
    run::PASSPHRASE,
    *,
};

const LINES: &str = "1\n2\n3\n4\n5\n";
const SECRET: &str = "password = Zq81-hunter-77xk\n";

/// Two machines that agree on the plain file `f`, and can both encrypt.
fn keyed_pair(world: &World) -> (Host, Host) {
    let (mut a, mut b) = world.pair(&[("f", LINES)]);
    for host in [&mut a, &mut b] {
        host.context.passphrase = Some(PASSPHRASE.into());
        host.context.new_passphrase = Some(PASSPHRASE.into());
    }
    a.does("encrypt init; sync");
    b.does("sync");
    (a, b)
}

impl Host {
    fn tries(&self, command: &str) -> Result<Report> {
        execute(self, &Line::parse(command), &mut Vec::new())
    }

    /// Runs commands that must all go well.
    #[track_caller]
    fn does(&self, commands: &str) -> &Self {
        for command in commands.split("; ") {
            let outcome = self.tries(command).and_then(|report| report.verdict());
            assert_eq!(outcome, Ok(()), "sg {command}");
        }
        self
    }

    /// The first command that the report's hints name and that starts so.
    #[track_caller]
    fn follows(&self, report: &Report, start: &str) {
        let quoted = report.notes.iter().flat_map(|note| note.error.hint().split('`'));
        let mut commands = quoted.filter_map(|it| it.strip_prefix("sg "));
        self.does(commands.find(|it| it.starts_with(start)).unwrap());
    }
}

/// Two machines that share one repository, in which `f` is tracked.
fn pair_on_a_drive(world: &World) -> [Host; 2] {
    let [a, b] = ["a", "b"]
        .map(|name| Host { repository: Some(world.path().join("drive")), ..world.host(name) });
    a.garden().workspace.create().unwrap();
    a.write("f", LINES).does("add f");
    b.does("restore");
    [a, b]
}

fn says(report: &Report, words: &str) -> bool {
    report.notes.iter().any(|note| note.error.message().contains(words))
}
