//! Trying again after another machine has won a race.

use std::time::Duration;

use crate::model::{Code, Result, random};

const ATTEMPTS: u32 = 8;

pub(super) fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for round in 1..ATTEMPTS {
        match attempt() {
            Err(error) if error.code() == Code::Raced => back_off(round),
            outcome => return outcome,
        }
    }
    attempt()
}

/// A random pause, so that machines which collided do not collide again. Its upper limit doubles
/// with each round, up to 640 ms.
pub(super) fn back_off(round: u32) {
    let share = random::<1>().map_or(128, |[byte]| u32::from(byte));
    std::thread::sleep(Duration::from_millis(10 << round.min(6)) * share / 256);
}
