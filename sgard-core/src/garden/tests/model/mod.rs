//! The model test: three machines and a remote of each kind, through random work with everything that a user can
//! do. After every step `oracle` checks both promises. A failure is shrunk to a short list of steps.
//!
//! `SGARD_MODEL_SEEDS=FIRST..END` runs other seeds than the usual few.

mod cases;
mod commands;
mod generate;
mod medium;
mod oracle;
mod outside;
mod plain;
mod run;

use std::ops::Range;

use self::{
    medium::Kind,
    run::{Run, Setting},
};
use super::*;
use crate::safeguard::{SWITCHED_OFF, Safeguard};

const STEPS: usize = 40;

/// What one machine's user does: a command line, or an edit as `Run::act` reads it.
#[derive(Clone, Debug)]
struct Step {
    who: usize,
    text: String,
    /// Seeds what the step leaves open, such as which hint to follow.
    luck: u64,
}

/// A broken promise. Its kind must stay the same while its steps are shrunk.
#[derive(Debug)]
struct Broken {
    kind: &'static str,
    detail: String,
}

fn broken<T>(kind: &'static str, detail: String) -> Result<T, Broken> {
    Err(Broken { kind, detail })
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("SGARD_MODEL_SEEDS") else { return usual };
    let (first, end) = range.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

/// Makes up steps as it goes, since what is worth doing depends on how things stand.
fn explore(
    seed: u64,
    kind: Kind,
    features: &[&'static [&'static str]],
) -> Option<(Setting, Vec<Step>, Broken)> {
    let mut random = fastrand::Rng::with_seed(seed);
    let setting = Setting::random(&mut random, kind);
    let mut run = Run::new(setting);
    let mut generator = generate::Generator::new(random, features);
    let mut steps = Vec::new();
    while steps.len() < STEPS {
        for step in generator.next_steps(&run) {
            steps.push(step.clone());
            if let Err(failure) = run.step(&step) {
                return Some((setting, steps, failure));
            }
        }
    }
    run.settle().err().map(|failure| (setting, steps, failure))
}

/// Returns what was done, with the hints that were followed, and how it ended.
fn replay(setting: Setting, steps: &[Step]) -> (Vec<String>, Result<(), Broken>) {
    let mut run = Run::new(setting);
    let outcome = steps.iter().try_for_each(|step| run.step(step)).and_then(|()| run.settle());
    (run.transcript, outcome)
}

/// Leaves out ever smaller runs of steps, for as long as the same promise breaks.
fn shrink(setting: Setting, mut steps: Vec<Step>, kind: &str) -> Vec<Step> {
    for length in [8, 4, 2, 1, 1] {
        let mut end = steps.len();
        while end > 0 {
            let start = end.saturating_sub(length);
            let shorter = [&steps[..start], &steps[end..]].concat();
            if replay(setting, &shorter).1.is_err_and(|failure| failure.kind == kind) {
                steps = shorter;
            }
            end = start;
        }
    }
    steps
}

fn describe(seed: u64, setting: Setting, steps: Vec<Step>, failure: Broken) -> String {
    let steps = shrink(setting, steps, failure.kind);
    let (transcript, outcome) = replay(setting, &steps);
    let Broken { kind, detail } = outcome.err().unwrap_or(failure);
    format!("seed {seed}, {setting:?}\n{}\n=> {kind}: {detail}\n", transcript.join("\n"))
}

#[test]
fn both_promises_hold_whatever_users_do() {
    run_seeds(0..60, Kind::Daemon);
}

#[test]
fn both_promises_hold_through_git() {
    run_seeds(0..15, Kind::Git);
}

#[test]
fn both_promises_hold_through_a_folder_on_a_cloud_drive() {
    run_seeds(0..25, Kind::Folder);
}

#[test]
fn both_promises_hold_in_one_repository_on_a_cloud_drive() {
    run_seeds(0..25, Kind::SharedRepository);
}

/// Among all the features, two renames too seldom meet on one name.
#[test]
fn both_promises_hold_where_renames_meet() {
    run_seeds_with(0..15, Kind::Daemon, generate::ONLY_RENAMES);
}

#[test]
fn both_promises_hold_where_machines_differ() {
    run_seeds_with(0..30, Kind::Daemon, &generate::with_variants());
}

fn run_seeds(usual: Range<u64>, kind: Kind) {
    run_seeds_with(usual, kind, &generate::features_for(kind));
}

fn run_seeds_with(usual: Range<u64>, kind: Kind, features: &[&'static [&'static str]]) {
    let failures = seeds(usual).filter_map(|seed| {
        let (setting, steps, failure) = explore(seed, kind, features)?;
        let description = describe(seed, setting, steps, failure);
        println!("{description}");
        Some(seed)
    });
    let failed: Vec<u64> = failures.take(10).collect();
    assert!(failed.is_empty(), "failing seeds: {failed:?}");
}

/// Each search starts at a seed that is known to need the mechanism, to keep this quick.
#[test]
fn the_model_fails_without_any_one_mechanism() {
    use Safeguard::*;
    for (safeguard, first_seed) in [
        (GateIn, 97),
        (GateOut, 35),
        (Fingerprints, 85),
        (SecretHistory, 32),
        (LearnFirst, 61),
        (OnlyContentLoses, 89),
        (LastEntry, 164),
        (UntrackingWins, 44),
        (OnlyEditsBeatDeletions, 9),
        (FormerPaths, 12),
        (EditBeforeLock, 12),
        (EditedRendering, 59),
        (OutsideEdits, 30),
        (Deliveries, 0),
    ] {
        let kind = if safeguard == Deliveries { Kind::SharedRepository } else { Kind::Daemon };
        let features = generate::safeguarded_features(kind);
        SWITCHED_OFF.set(Some(safeguard));
        let found = (first_seed..first_seed + 500)
            .find_map(|seed| Some((seed, explore(seed, kind, &features)?.2)));
        SWITCHED_OFF.set(None);
        let (seed, failure) =
            found.unwrap_or_else(|| panic!("nothing fails without {safeguard:?}"));
        println!("without {safeguard:?}, seed {seed}: {}", failure.kind);
        assert!(
            explore(seed, kind, &features).is_none(),
            "seed {seed} fails with {safeguard:?} too"
        );
    }
}
