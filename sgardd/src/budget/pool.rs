//! Memory that outlasts a request, in pools whose sizes follow the budget's.

use std::sync::atomic::{AtomicU64, Ordering};

/// The budget's size, once the daemon has set it.
pub(super) static SIZE: AtomicU64 = AtomicU64::new(USUAL_SIZE);

pub(crate) const USUAL_SIZE: u64 = 192 << 20;

/// Memory that is kept between requests, and the most that there may be of one kind of it.
pub(crate) struct Pool {
    used: AtomicU64,
    /// Its size is the budget's divided by this.
    divisor: u64,
}

/// A part of a pool, for as long as this lives.
pub(crate) struct Kept {
    pool: &'static Pool,
    bytes: u64,
}

impl Pool {
    pub(crate) const fn new(divisor: u64) -> Self {
        Self { used: AtomicU64::new(0), divisor }
    }

    pub(crate) fn size(&self) -> u64 {
        SIZE.load(Ordering::Relaxed) / self.divisor
    }

    pub(crate) fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    pub(crate) fn is_overfull(&self) -> bool {
        self.used() > self.size()
    }

    /// It counts them whether or not there is room.
    pub(crate) fn keep(&'static self, bytes: u64) -> Kept {
        self.used.fetch_add(bytes, Ordering::Relaxed);
        Kept { pool: self, bytes }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.pool.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
