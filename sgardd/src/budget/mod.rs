//! The memory that heavy work shares. Work says what it may need before it starts, and then runs,
//! waits or is refused. What a request has reserved is its own until its answer has gone out.

mod pool;
mod upkeep;

use std::{
    sync::{Arc, Condvar, LazyLock, Mutex, PoisonError, atomic::Ordering},
    time::{Duration, Instant},
};

use sgard_core::{Code, Error, Result};

pub(crate) use self::{
    pool::{Kept, Pool, USUAL_SIZE},
    upkeep::upkeep,
};
use crate::{metrics::METRICS, model::locked};

/// Work that needs no more is not counted, and so never waits.
pub(crate) const NEGLIGIBLE: u64 = 256 << 10;

/// Shorter than the time after which `sg` gives up on an answer.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// Each waiter takes a thread.
const MOST_WAITING: usize = 64;

static SHARED: LazyLock<Arc<Budget>> = LazyLock::new(|| Budget::new(USUAL_SIZE, LONGEST_WAIT));

/// Downloads have a budget of their own, since a slow reader keeps its part for long.
static DOWNLOADS: LazyLock<Arc<Budget>> =
    LazyLock::new(|| Budget::new(USUAL_SIZE / DOWNLOADS_DIVISOR, LONGEST_WAIT));
const DOWNLOADS_DIVISOR: u64 = 3;

/// What one download has on its way at any moment.
const DOWNLOAD_BYTES: u64 = 1 << 20;

const SMALL_BYTES: u64 = 2 << 20;

tokio::task_local! {
    static CURRENT: Arc<Claim>;
}

pub(crate) fn set_size(bytes: u64) {
    pool::SIZE.store(bytes, Ordering::Relaxed);
    locked(&SHARED.ledger).size = bytes;
    locked(&DOWNLOADS.ledger).size = bytes / DOWNLOADS_DIVISOR;
}

/// Makes sure that the current request holds this much, which may mean waiting. The amounts of
/// several calls do not add up, since each step of a request frees what the one before used.
pub(crate) fn reserve(bytes: u64) -> Result<()> {
    if upkeep::is_under_way() {
        if bytes > SMALL_BYTES {
            upkeep::take_turn();
        }
        return Ok(());
    }
    CURRENT.try_with(Arc::clone).map_or(Ok(()), |claim| claim.raise_to(bytes))
}

/// Like `reserve`, but it never waits. It is for one who holds what others need in order to finish.
pub(crate) fn reserve_at_once(bytes: u64) -> Result<()> {
    if upkeep::is_under_way() {
        return Ok(());
    }
    CURRENT.try_with(Arc::clone).map_or(Ok(()), |claim| claim.raise_within(bytes, Duration::ZERO))
}

/// The most that one piece of work may need. It is more than large work's share, since such work
/// then runs alone, and what it reckons with is its worst case.
pub(crate) fn most_for_one() -> u64 {
    locked(&SHARED.ledger).size / 4 * 5
}

/// Refuses new input that could not be worked on even alone.
pub(crate) fn require_fit(what: &str, bytes: u64) -> Result<()> {
    if bytes <= most_for_one() {
        return Ok(());
    }
    Err(Error::new(
        Code::TooLarge,
        format!("{what} needs more memory than this daemon gives one request"),
        format!(
            "send less at once, or start sgardd with --memory-budget {}MiB",
            (bytes >> 20) * 4 / 5 + 1
        ),
    ))
}

/// Larger work may fill less of the budget, so that there is always room for smaller.
#[derive(Clone, Copy, PartialEq)]
enum Class {
    Small,
    Medium,
    Large,
}

impl Class {
    const ALL: [Self; 3] = [Self::Small, Self::Medium, Self::Large];

    fn of(bytes: u64) -> Self {
        match bytes {
            _ if bytes <= SMALL_BYTES => Self::Small,
            _ if bytes <= 12 << 20 => Self::Medium,
            _ => Self::Large,
        }
    }

    /// What this class and the larger ones may hold together.
    fn share_of(self, size: u64) -> u64 {
        match self {
            Self::Small => size,
            Self::Medium => size / 8 * 7,
            Self::Large => size / 4 * 3,
        }
    }
}

/// The bytes that are held, by class.
#[derive(Clone, Copy, Default)]
struct Held([u64; 3]);

impl Held {
    fn add(&mut self, bytes: u64) {
        self.0[Class::of(bytes) as usize] += bytes;
    }

    fn remove(&mut self, bytes: u64) {
        self.0[Class::of(bytes) as usize] -= bytes;
    }

    fn has_room_for(&self, bytes: u64, size: u64) -> bool {
        Class::ALL[..=Class::of(bytes) as usize].iter().all(|&class| {
            self.0[class as usize..].iter().sum::<u64>() + bytes <= class.share_of(size)
        })
    }
}

struct Budget {
    ledger: Mutex<Ledger>,
    freed: Condvar,
    longest_wait: Duration,
}

#[derive(Default)]
struct Ledger {
    size: u64,
    held: Held,
    /// The part of `held` whose holders wait for more.
    held_by_waiters: Held,
    waiters: usize,
}

impl Budget {
    fn new(size: u64, longest_wait: Duration) -> Arc<Self> {
        let ledger = Mutex::new(Ledger { size, ..Ledger::default() });
        Arc::new(Self { ledger, freed: Condvar::new(), longest_wait })
    }

    /// Trades `held` for `wanted`, or for the most that one may have, and says which.
    fn grow(&self, held: u64, wanted: u64, patience: Duration) -> Result<u64> {
        let mut ledger = locked(&self.ledger);
        let size = ledger.size;
        let wanted = wanted.min(Class::Large.share_of(size)).max(held);
        let deadline = Instant::now() + patience;
        loop {
            let mut others = ledger.held;
            others.remove(held);
            if wanted == held || others.has_room_for(wanted, size) {
                others.add(wanted);
                ledger.held = others;
                METRICS.reserved_bytes.inc_by((wanted - held) as i64);
                return Ok(wanted);
            }
            // Two holders that each wait for what the other has would both wait in vain.
            let is_deadlock = held > 0 && !ledger.held_by_waiters.has_room_for(wanted, size);
            let left = deadline.saturating_duration_since(Instant::now());
            let most_waiting = MOST_WAITING * (3 - Class::of(wanted) as usize);
            if is_deadlock || left.is_zero() || ledger.waiters >= most_waiting {
                return Err(busy());
            }
            ledger.waiters += 1;
            ledger.held_by_waiters.add(held);
            ledger =
                self.freed.wait_timeout(ledger, left).unwrap_or_else(PoisonError::into_inner).0;
            ledger.waiters -= 1;
            ledger.held_by_waiters.remove(held);
        }
    }

    fn shrink(&self, held: u64, kept: u64) {
        let mut ledger = locked(&self.ledger);
        ledger.held.remove(held);
        ledger.held.add(kept);
        METRICS.reserved_bytes.dec_by((held - kept) as i64);
        self.freed.notify_all();
    }
}

fn busy() -> Error {
    Error::new(
        Code::RateLimited,
        "the daemon is busy with other large requests, and did nothing",
        "try again in 5 s",
    )
    .with_detail("retry_after", 5)
}

/// One holder's part of the budget. It goes back when this is dropped.
pub(crate) struct Claim {
    budget: Arc<Budget>,
    held: Mutex<u64>,
}

impl Claim {
    pub(crate) fn new() -> Arc<Self> {
        Self::on(&SHARED)
    }

    fn on(budget: &Arc<Budget>) -> Arc<Self> {
        Arc::new(Self { budget: budget.clone(), held: Mutex::new(0) })
    }

    /// That of the request that is being answered. A stream's steps each get a new one.
    pub(crate) fn current_or_new() -> Arc<Self> {
        CURRENT.try_with(Arc::clone).unwrap_or_else(|_| Self::new())
    }

    /// A place among the downloads, which may mean waiting.
    pub(crate) fn for_download() -> Result<Arc<Self>> {
        let claim = Self::on(&DOWNLOADS);
        claim.raise_to(DOWNLOAD_BYTES).map(|()| claim)
    }

    pub(crate) fn raise_to(&self, bytes: u64) -> Result<()> {
        self.raise_within(bytes, self.budget.longest_wait)
    }

    fn raise_within(&self, bytes: u64, patience: Duration) -> Result<()> {
        let mut held = locked(&self.held);
        if bytes > NEGLIGIBLE.max(*held) {
            *held = self.budget.grow(*held, bytes, patience)?;
        }
        Ok(())
    }

    pub(crate) fn lower_to(&self, bytes: u64) {
        let mut held = locked(&self.held);
        if bytes < *held {
            self.budget.shrink(*held, bytes);
            *held = bytes;
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        *locked(&self.held) == 0
    }

    pub(crate) async fn around<T>(self: Arc<Self>, work: impl Future<Output = T>) -> T {
        CURRENT.scope(self, work).await
    }

    pub(crate) fn around_blocking<T>(self: Arc<Self>, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(self, work)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.lower_to(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    fn holding(budget: &Arc<Budget>, bytes: u64) -> Result<Arc<Claim>> {
        let claim = Claim::on(budget);
        claim.raise_to(bytes).map(|()| claim)
    }

    #[test]
    fn large_work_leaves_room_for_small() {
        let budget = Budget::new(128 * MIB, Duration::ZERO);
        let large = holding(&budget, 1000 * MIB).unwrap();
        assert_eq!(holding(&budget, 13 * MIB).err().unwrap().code(), Code::RateLimited);
        let _medium = holding(&budget, 12 * MIB).unwrap();
        assert!(holding(&budget, 12 * MIB).is_err());
        let small: Vec<_> = (0..20).map_while(|_| holding(&budget, 2 * MIB).ok()).collect();
        assert_eq!(small.len(), 10);
        assert!(holding(&budget, NEGLIGIBLE).is_ok());
        drop(large);
        assert!(holding(&budget, 80 * MIB).is_ok());
    }

    #[test]
    fn of_two_that_wait_for_each_other_one_goes_on() {
        let budget = Budget::new(128 * MIB, Duration::from_secs(600));
        let claims = [(); 2].map(|()| holding(&budget, 40 * MIB).unwrap());
        let outcomes = claims
            .map(|claim| std::thread::spawn(move || claim.raise_to(90 * MIB).is_ok()))
            .map(|thread| thread.join().unwrap());
        assert!(outcomes.contains(&true) && outcomes.contains(&false));
    }
}
