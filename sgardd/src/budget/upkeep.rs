//! Work that must not be refused, because other requests wait for it or a write has landed already.
//! It is outside the budget, and its large parts run one at a time.

use std::{
    cell::RefCell,
    sync::{Mutex, MutexGuard},
};

use crate::model::locked;

static TURN: Mutex<()> = Mutex::new(());

/// The upkeep that a thread is doing.
struct Upkeep {
    turn: Option<MutexGuard<'static, ()>>,
}

thread_local! {
    static CURRENT: RefCell<Option<Upkeep>> = const { RefCell::new(None) };
}

/// Ends the upkeep, even after a panic.
struct End;

impl Drop for End {
    fn drop(&mut self) {
        CURRENT.set(None);
    }
}

/// `work` must take no lock of a repository or an index, since their holders may wait for the turn.
pub(crate) fn upkeep<T>(work: impl FnOnce() -> T) -> T {
    if is_under_way() {
        return work();
    }
    CURRENT.set(Some(Upkeep { turn: None }));
    let _end = End;
    work()
}

pub(super) fn is_under_way() -> bool {
    CURRENT.with_borrow(Option::is_some)
}

/// Waits until no other upkeep is large, and keeps it so until this one ends.
pub(super) fn take_turn() {
    CURRENT.with_borrow_mut(|current| {
        if let Some(upkeep) = current {
            upkeep.turn.get_or_insert_with(|| locked(&TURN));
        }
    });
}
