//! The everyday jobs, against git and rsync.

use std::{fs, path::Path, time::Duration};

use crate::{
    Result,
    rig::{Cost, Rig, SG, Server, median, wait_until},
};

/// Each job, with the most that our time may be of git's at 10,000 files.
const JOBS: [(&str, f64); 7] = [
    ("status, nothing changed", 0.8),
    ("checkpoint one edit", 1.0),
    ("first add", 0.6),
    ("restore to an empty home", 0.8),
    ("first push", 0.7),
    ("first pull on a new machine", 1.4),
    ("one edit to the other machine", 0.6),
];
const STATUS: usize = 0;
const CHECKPOINT: usize = 1;
const ADD: usize = 2;
const RESTORE: usize = 3;
const PUSH: usize = 4;
const CLONE: usize = 5;
const RELAY: usize = 6;

#[derive(Default)]
struct Samples {
    ours: Vec<Cost>,
    git: Vec<Cost>,
    /// Git before its background packing, which starts at about 6,700 objects.
    unpacked_git: Vec<Cost>,
    rsync: Vec<Cost>,
}

struct Contest {
    rig: Rig,
    files: usize,
    git_daemon: Server,
    jobs: [Samples; 7],
}

pub(crate) fn compare(parent: &Path, files: usize, place: &str) -> Result<()> {
    let rig = Rig::new(parent)?;
    let git_daemon = rig.git_daemon()?;
    let mut contest = Contest { rig, files, git_daemon, jobs: Default::default() };
    let rounds = if files > 20_000 { 1 } else { 5 };
    let mut daemon = contest.first_contact(0)?;
    for round in 1..rounds {
        daemon = contest.first_contact(round)?;
    }
    contest.daily_work(rounds - 1)?;
    println!("\n{files} files, {place}; the daemon peaked at {:.0} MiB\n", daemon.peak_mib()?);
    contest.print();
    Ok(())
}

impl Contest {
    /// Git may go on packing in the background after a command; that is waited for, untimed.
    fn git(&self, steps: &[(&str, &str)]) -> Result<Cost> {
        let cost = self
            .rig
            .time(&steps.iter().map(|&(home, words)| (home, "git", words)).collect::<Vec<_>>())?;
        std::thread::sleep(Duration::from_millis(30));
        let busy = |home: &str| {
            ["gc.pid", "objects/maintenance.lock"]
                .iter()
                .any(|name| self.rig.at(&format!("{home}/.git/{name}")).exists())
        };
        wait_until(|| !steps.iter().any(|(home, _)| busy(home))).map(|()| cost)
    }

    fn record(&mut self, job: usize, ours: Cost, git: Cost) {
        self.jobs[job].ours.push(ours);
        self.jobs[job].git.push(git);
    }

    /// Each round has folders of its own, so that no deletion disturbs it.
    fn first_contact(&mut self, round: usize) -> Result<Server> {
        let [a, b, c, git_a, git_b, git_c] =
            ["a", "b", "c", "git-a", "git-b", "git-c"].map(|name| format!("{round}/{name}"));
        let url = format!("git://{}/{round}/origin", self.git_daemon.address);
        self.rig.generate(&a, self.files)?;
        self.rig.generate(&git_a, self.files)?;
        self.git(&[
            (&git_a, "init -q -b main"),
            (&format!("{round}/origin"), "init -q -b main --bare"),
        ])?;
        self.record(
            ADD,
            self.rig.sg(&a, "add d")?,
            self.git(&[(&git_a, "add d"), (&git_a, "commit -q -m first")])?,
        );

        let ours = self.rig.sg(&c, "restore --repo ../a/.sgard")?;
        self.record(
            RESTORE,
            ours,
            self.git(&[(&git_c, "--git-dir=../git-a/.git --work-tree=. checkout-index -a")])?,
        );

        let daemon = self.rig.daemon(&format!("{round}/daemon"))?;
        let ours = self.rig.sg(&a, &format!("push -r {}", daemon.address))?;
        self.record(PUSH, ours, self.git(&[(&git_a, &format!("push -q -u {url} main"))])?);
        let ours = self.rig.sg(&b, &format!("clone {}", daemon.address))?;
        self.record(CLONE, ours, self.git(&[(&git_b, &format!("clone -q {url} ."))])?);

        let [loose, loose_c] = ["loose", "loose-c"].map(|name| format!("{round}/{name}"));
        self.rig.generate(&loose, self.files)?;
        self.git(&[
            (&loose, "init -q -b main"),
            (&loose, "add d"),
            (&loose, "-c gc.auto=0 commit -q -m first"),
            (&loose, "init -q --bare ../origin-loose"),
        ])?;
        for (job, step) in [
            (RESTORE, (&*loose_c, "--git-dir=../loose/.git --work-tree=. checkout-index -a")),
            (PUSH, (&*loose, &*format!("push -q {url}-loose main"))),
        ] {
            let cost = self.git(&[step])?;
            self.jobs[job].unpacked_git.push(cost);
        }
        for (job, words) in
            [(PUSH, "-a d ../rsync-server"), (CLONE, "-a ../rsync-server/d ../rsync-b")]
        {
            self.jobs[job].rsync.push(self.rig.time(&[(&a, "rsync", words)])?);
        }
        Ok(daemon)
    }

    fn daily_work(&mut self, round: usize) -> Result<()> {
        let [a, b, git_a, git_b] =
            ["a", "b", "git-a", "git-b"].map(|name| format!("{round}/{name}"));
        // Git trusts a stat only after a second, and both refresh their caches on a first status.
        std::thread::sleep(Duration::from_secs(2));
        for turn in 0..42 {
            let (ours, git) = (self.rig.sg(&a, "status")?, self.git(&[(&git_a, "status -suno")])?);
            if turn > 0 {
                self.record(STATUS, ours, git);
            }
        }
        for mark in 0..42 {
            self.rig.edit(&a, mark)?;
            self.rig.edit(&git_a, mark)?;
            let commit = (&*git_a, "commit -q -uno -a -m edit");
            if mark < 21 {
                self.record(CHECKPOINT, self.rig.sg(&a, "checkpoint")?, self.git(&[commit])?);
            } else {
                let ours = self.rig.time(&[(&a, SG, "-q sync"), (&b, SG, "-q pull")])?;
                self.record(
                    RELAY,
                    ours,
                    self.git(&[commit, (&git_a, "push -q"), (&git_b, "pull -q")])?,
                );
            }
        }
        let edited = |home: &str| fs::read(self.rig.at(&format!("{home}/{}", crate::rig::EDITED)));
        (edited(&a)? == edited(&b)? && edited(&a)? == edited(&git_b)?)
            .then_some(())
            .ok_or("the edit did not arrive".into())
    }

    fn print(&self) {
        println!(
            "| Job | sg, ms | git, ms | Ratio | Target | Ratio to unpacked git | rsync, ms | sg, MiB |"
        );
        println!("|---|---|---|---|---|---|---|---|");
        for ((name, target), samples) in JOBS.iter().zip(&self.jobs) {
            let time = |costs: &[Cost]| median(costs.iter().map(|cost| cost.millis).collect());
            let (ours, git) = (time(&samples.ours), time(&samples.git));
            let rsync = if samples.rsync.is_empty() {
                String::new()
            } else {
                format!("{:.0}", time(&samples.rsync))
            };
            let unpacked = if samples.unpacked_git.is_empty() {
                String::new()
            } else {
                format!("{:.2}", ours / time(&samples.unpacked_git))
            };
            let target = if self.files == 10_000 { format!("{target:.1}") } else { String::new() };
            let memory = median(samples.ours.iter().map(|cost| cost.peak_mib).collect());
            println!(
                "| {name} | {ours:.1} | {git:.1} | {:.2} | {target} | {unpacked} | {rsync} | {memory:.0} |",
                ours / git
            );
        }
    }
}
