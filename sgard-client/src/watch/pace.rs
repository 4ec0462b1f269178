//! Decides when a changed file is due for a checkpoint.
//!
//! A saved file is due almost at once. One that keeps changing must first rest, and while it
//! does not, it is checkpointed at intervals that double, so a log cannot fill the history.

use std::{
    collections::{BTreeSet, HashMap},
    time::{Duration, Instant},
};

use sgard_core::ManifestPath;

/// The usual wait after a change, long enough for an editor to finish saving by a rename.
const SETTLE: Duration = Duration::from_millis(40);
/// Changes that are closer together than this come from a program, not a person.
const RAPID: Duration = Duration::from_millis(300);
/// Checkpoints of rapid changes to one file, before it must rest for longer.
const RAPID_ALLOWANCE: u32 = 3;
/// Checkpoints of one file without a lull, before even slow writing counts as busy.
const ALLOWANCE: u32 = 30;
/// A file that has not changed for this long starts with a clean record.
const LULL: Duration = Duration::from_secs(60);
/// A file that never rests is still checkpointed this often.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

struct Activity {
    last_change: Instant,
    /// When the oldest change that is not yet checkpointed was seen.
    waiting_since: Option<Instant>,
    checkpoints: u32,
    rapid_checkpoints: u32,
    /// Checkpoints that were taken although the file had not rested.
    forced: u32,
}

impl Activity {
    /// How long the file must go unchanged before it is due.
    fn rest(&self) -> Duration {
        if self.checkpoints >= ALLOWANCE {
            LULL / 4
        } else if self.rapid_checkpoints >= RAPID_ALLOWANCE || self.forced > 0 {
            Duration::from_secs(1)
        } else {
            SETTLE
        }
    }

    fn count_checkpoint(&mut self) {
        self.checkpoints += 1;
        self.rapid_checkpoints += 1;
    }

    fn due_at(&self) -> Option<Instant> {
        let waiting_since = self.waiting_since?;
        // Each forced checkpoint doubles the wait for the next. Twelve doublings pass
        // `LONGEST_WAIT`.
        let first_wait = self.rest().max(Duration::from_secs(1)) * 4;
        let wait = (first_wait * (1 << self.forced.min(12))).min(LONGEST_WAIT);
        Some((self.last_change + self.rest()).min(waiting_since + wait))
    }
}

#[derive(Default)]
pub(super) struct Pace(HashMap<ManifestPath, Activity>);

impl Pace {
    pub(super) fn changed(&mut self, path: ManifestPath, now: Instant) {
        let fresh = || Activity {
            last_change: now,
            waiting_since: None,
            checkpoints: 0,
            rapid_checkpoints: 0,
            forced: 0,
        };
        let activity = self.0.entry(path).or_insert_with(fresh);
        if activity.waiting_since.is_none() {
            let pause = now - activity.last_change;
            if pause >= LULL {
                *activity = fresh();
            } else if pause >= RAPID {
                activity.rapid_checkpoints = 0;
            }
        }
        activity.last_change = now;
        activity.waiting_since.get_or_insert(now);
    }

    pub(super) fn next_due(&self) -> Option<Instant> {
        self.0.values().filter_map(Activity::due_at).min()
    }

    /// Marks the due files as taken, and returns those that must still wait.
    pub(super) fn take_due(&mut self, now: Instant) -> BTreeSet<ManifestPath> {
        self.0.retain(|_, activity| {
            activity.waiting_since.is_some() || now - activity.last_change < LULL
        });
        let mut waiting = BTreeSet::new();
        for (path, activity) in &mut self.0 {
            match activity.due_at() {
                Some(due) if due > now => {
                    waiting.insert(path.clone());
                }
                Some(_) => {
                    activity.forced = if now < activity.last_change + activity.rest() {
                        activity.forced + 1
                    } else {
                        0
                    };
                    activity.waiting_since = None;
                }
                None => {}
            }
        }
        waiting
    }

    /// Only a change that was recorded counts against a file; sgard's own writes do not.
    pub(super) fn recorded(&mut self, path: &ManifestPath) {
        if let Some(activity) = self.0.get_mut(path) {
            activity.count_checkpoint();
        }
    }

    /// Counts a checkpoint against every file that is not waiting, when it is not known which
    /// were recorded.
    pub(super) fn recorded_all(&mut self) {
        for activity in self.0.values_mut() {
            if activity.waiting_since.is_none() {
                activity.count_checkpoint();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When checkpoints are taken, in ms, of a file that is written every `gap` ms for `span` ms.
    fn checkpoints(gap: u64, span: u64) -> Vec<u64> {
        let (start, path): (_, ManifestPath) = (Instant::now(), "~/f".parse().unwrap());
        let (mut pace, mut taken) = (Pace::default(), Vec::new());
        for ms in (0..span + 20_000).step_by(10) {
            let now = start + Duration::from_millis(ms);
            if ms < span && ms % gap == 0 {
                pace.changed(path.clone(), now);
            }
            if pace.next_due().is_some_and(|due| due <= now) && pace.take_due(now).is_empty() {
                pace.recorded(&path);
                taken.push(ms);
            }
        }
        taken
    }

    #[test]
    fn each_save_of_a_person_is_taken_at_once() {
        assert_eq!(checkpoints(2000, 10_000), [40, 2040, 4040, 6040, 8040]);
    }

    #[test]
    fn a_busy_file_is_taken_ever_more_rarely_and_once_more_when_it_rests() {
        const HOUR: u64 = 3_600_000;
        for (gap, most) in [(10, 12), (100, 15), (500, 40), (5000, 40)] {
            let taken = checkpoints(gap, HOUR);
            assert!(taken.len() <= most, "every {gap} ms: {taken:?}");
            assert!(taken.last().unwrap() > &(HOUR - gap), "every {gap} ms: {taken:?}");
        }
    }
}
