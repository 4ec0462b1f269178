//! Plain files in a mirrored folder, on three machines with skewed clocks. In the end they must
//! agree, and nothing that was ever checkpointed or overwritten may be out of reach.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

const NAMES: [&str; 7] = ["d/a", "d/b", "d/c.bin", "d/sub/e", "d/sub/f", "d/x", "d/x/y"];
const STEPS: usize = 40;

struct Run {
    random: fastrand::Rng,
    hosts: [Host; 3],
    edits: usize,
    /// Contents that a checkpoint took: they must be in every machine's history.
    checkpointed: BTreeSet<Vec<u8>>,
    /// Contents that sgard overwrote or deleted, with the machine that did it.
    overwritten: BTreeSet<(usize, Vec<u8>)>,
}

impl Run {
    /// Runs a command, and notes what it took from the disk.
    fn command(&mut self, who: usize, run: impl FnOnce(&Host) -> Report) {
        let host = &self.hosts[who];
        let before = tree(&host.at(""));
        let report = run(host);
        let in_the_way = |note: &Note| note.error.message().contains("in the way");
        assert!(
            report.notes.iter().all(|note| note.severity != Severity::Failure || in_the_way(note)),
            "{report:?}"
        );
        let after = tree(&host.at(""));
        assert!(after.values().all(
            |bytes| !bytes.starts_with(b"<<<<") && !bytes.windows(5).any(|it| it == b"\n<<<<")
        ));
        for change in report.recorded.iter().filter(|change| change.action != Action::Deleted) {
            let name = change.path.relative();
            self.checkpointed
                .extend(before.get(name).filter(|_| before.get(name) == after.get(name)).cloned());
        }
        self.overwritten.extend(
            before
                .into_iter()
                .filter(|(name, bytes)| after.get(name) != Some(bytes))
                .map(|(_, bytes)| (who, bytes)),
        );
    }

    /// Makes room for a file as a user would, by removing what is in its way.
    fn clear(host: &Host, name: &str) {
        if name == "d/x/y" && host.at("d/x").is_file() || name == "d/x" && host.at("d/x").is_dir() {
            host.erase("d/x");
        }
    }

    fn edit(&mut self, who: usize, name: &str) {
        let host = self.hosts[who].clone();
        Self::clear(&host, name);
        let old = fs::read_to_string(host.at(name))
            .unwrap_or_else(|_| (0..8).map(|line| format!("line {line}\n")).collect());
        let mut lines: Vec<String> = old.lines().map(String::from).collect();
        self.edits += 1;
        let at = self.random.usize(..lines.len());
        lines[at] =
            format!("edit {}{}", self.edits, if name.ends_with(".bin") { "\0" } else { "" });
        host.write(name, lines.join("\n") + "\n");
    }

    fn step(&mut self) {
        let (who, name) = (self.random.usize(..3), NAMES[self.random.usize(..NAMES.len())]);
        let host = self.hosts[who].clone();
        let (is_file, is_tracked) =
            (host.at(name).is_file(), host.garden().list(&paths(name)).is_ok());
        match self.random.u8(..20) {
            0..=6 => self.edit(who, name),
            7 if is_tracked => {
                self.command(who, |host| host.garden().delete(&paths(name)).unwrap())
            }
            8 if is_file => drop(host.erase(name)),
            9 if is_file => {
                let to = NAMES[self.random.usize(..5)];
                fs::create_dir_all(host.at("d/sub")).unwrap();
                fs::rename(host.at(name), host.at(to)).unwrap();
                self.command(who, |host| host.garden().mirror_up(&paths("d")).unwrap());
            }
            10 if is_file => drop(host.chmod(name, [0o600, 0o644, 0o755][self.random.usize(..3)])),
            11 => self.command(who, Host::checkpoint),
            12 => self.command(who, Host::pull),
            13 => self.command(who, Host::fetch),
            14 => self.command(who, |host| host.add("d")),
            15 => {
                if let Some(conflict) = host.conflicts().first() {
                    let choice = [Resolution::Keep, Resolution::Other][self.random.usize(..2)];
                    // It records one of the conflict's versions, and takes nothing from the disk.
                    let checkpointed = self.checkpointed.clone();
                    self.command(who, |host| {
                        host.garden()
                            .resolve(
                                conflict.path.as_str().as_ref(),
                                choice,
                                &RestoreOptions::default(),
                            )
                            .unwrap()
                    });
                    self.checkpointed = checkpointed;
                }
            }
            _ => {
                self.command(who, Host::checkpoint);
                self.command(who, Host::sync);
            }
        }
    }

    /// Everyone records what they have, syncs, and fetches what they had removed by hand.
    fn settle(&mut self) {
        for who in 0..3 {
            self.command(who, |host| host.add("d"));
            self.command(who, Host::sync);
        }
        for who in (0..3).chain(0..3) {
            self.command(who, Host::sync);
        }
        for who in 0..3 {
            self.command(who, Host::restore);
        }
    }

    fn check(&self, world: &World) {
        let view = |host: &Host| {
            let files = tree(&host.at("")).into_iter().map(|(name, bytes)| {
                (name.clone(), (String::from_utf8(bytes).unwrap(), host.mode(&name)))
            });
            (host.garden().head().unwrap(), files.collect::<BTreeMap<_, _>>())
        };
        assert!(world.daemon.verify().ok);
        for (who, host) in self.hosts.iter().enumerate() {
            assert_eq!(view(host), view(&self.hosts[0]));
            let status = host.garden().status(&[]).unwrap();
            assert!(status.notable().is_empty(), "{:?}", status.notable());
            assert!(host.garden().verify().unwrap().ok);
            // A prune first, so that only what some revision names is left.
            host.garden().prune(&PruneOptions::default()).unwrap();
            let kept = |bytes: &[u8]| {
                host.garden().workspace.repository.read_blob(BlobId::of(bytes), 1 << 20).is_ok()
            };
            assert!(
                self.checkpointed.iter().all(|bytes| kept(bytes)),
                "a checkpointed version is lost: {:?}",
                self.checkpointed
                    .iter()
                    .find(|bytes| !kept(bytes))
                    .map(|bytes| String::from_utf8_lossy(bytes))
            );
            let copies: BTreeSet<Vec<u8>> = tree(&host.context.state_dir).into_values().collect();
            assert!(
                self.overwritten.iter().all(|(by, bytes)| *by != who || copies.contains(bytes)),
                "an overwritten version is lost"
            );
        }
    }
}

fn run(seed: u64) {
    let (world, mut random) = (World::new(), fastrand::Rng::with_seed(seed));
    let hosts = ["a", "b", "c"]
        .map(|name| world.skewed_host(name, [0, 30, -86_400, 400 * 86_400][random.usize(..4)]));
    let mut run = Run {
        random,
        hosts,
        edits: 0,
        checkpointed: BTreeSet::new(),
        overwritten: BTreeSet::new(),
    };
    for who in 0..3 {
        run.edit(who, NAMES[who % 2]);
        run.command(who, |host| host.mirror("d"));
    }
    (0..STEPS).for_each(|_| run.step());
    run.settle();
    run.check(&world);
}

#[test]
fn machines_converge_and_lose_nothing() {
    let failed: Vec<u64> = seeds(0..30)
        .filter(|&seed| std::panic::catch_unwind(|| run(seed)).is_err())
        .take(5)
        .collect();
    assert!(failed.is_empty(), "failing seeds: {failed:?}");
}
