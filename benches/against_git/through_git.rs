//! One edit to the other machine with no daemon, against plain git through the same git host.

use std::{fs, path::Path, time::Duration};

use crate::{
    Result,
    rig::{Cost, EDITED, Rig, SG, median},
};

const TARGET: f64 = 1.5;
const EDITS: usize = 21;

pub(crate) fn one_edit(parent: &Path) -> Result<()> {
    println!(
        "\n| Files | Git host | sg, ms | git, ms | Ratio | Target |\n|---|---|---|---|---|---|"
    );
    for files in [200, 10_000] {
        let rig = Rig::new(parent)?;
        let git_daemon = rig.git_daemon()?;
        let hosts = [
            ("`git daemon`", format!("git://{}", git_daemon.address)),
            ("A bare repository", rig.at("").display().to_string()),
        ];
        for (number, (name, start)) in hosts.iter().enumerate() {
            let (ours, git) = contest(&rig, number, start, files)?;
            println!("| {files} | {name} | {ours:.1} | {git:.1} | {:.2} | {TARGET} |", ours / git);
        }
    }
    Ok(())
}

/// Returns both medians. `start` is what the addresses of the rig's folders start with.
fn contest(rig: &Rig, number: usize, start: &str, files: usize) -> Result<(f64, f64)> {
    let [a, b, git_a, git_b, ours, theirs] = ["a", "b", "git-a", "git-b", "ours.git", "theirs.git"]
        .map(|name| format!("{number}/{name}"));
    rig.generate(&a, files)?;
    rig.generate(&git_a, files)?;
    rig.time(&[
        (&ours, "git", "init -q --bare"),
        (&a, SG, "-q add d"),
        (&a, SG, &format!("-q sync -r {start}/{ours}")),
        (&b, SG, &format!("-q clone {start}/{ours}")),
        (&theirs, "git", "init -q -b main --bare"),
        (&git_a, "git", "init -q -b main"),
        (&git_a, "git", "add d"),
        // Packed now, so that it does not do so in the background of what is timed.
        (&git_a, "git", "-c gc.auto=0 commit -q -m first"),
        (&git_a, "git", "gc -q"),
        (&git_a, "git", &format!("push -q -u {start}/{theirs} main")),
        (&git_b, "git", &format!("clone -q {start}/{theirs} .")),
    ])?;
    // Git trusts a stat only after a second.
    std::thread::sleep(Duration::from_secs(2));
    let mut our_costs = Vec::new();
    let mut git_costs = Vec::new();
    for mark in 0..EDITS {
        rig.edit(&a, mark)?;
        rig.edit(&git_a, mark)?;
        our_costs.push(rig.time(&[(&a, SG, "-q sync"), (&b, SG, "-q sync")])?);
        git_costs.push(rig.time(&[
            (&git_a, "git", "commit -q -uno -a -m edit"),
            (&git_a, "git", "push -q"),
            (&git_b, "git", "pull -q"),
        ])?);
    }
    let edited = |home: &str| fs::read(rig.at(&format!("{home}/{EDITED}")));
    if edited(&a)? != edited(&b)? || edited(&a)? != edited(&git_b)? {
        return Err("the edit did not arrive".into());
    }
    let time = |costs: Vec<Cost>| median(costs.iter().map(|cost| cost.millis).collect());
    Ok((time(our_costs), time(git_costs)))
}
