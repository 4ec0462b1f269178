//! Wakes the streams that must look again: at a repository's head, or at their own access.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use sgard_core::{RemoteHead, Result, Timestamp};
use tokio::sync::watch;

use crate::{
    model::{HostedId, LiveId, locked, names},
    storage::Notice,
};

/// How soon a stream learns of what nothing announces: a key taken out of authorized_keys, a
/// token that runs out, or an edit of the daemon's folder.
const SOONEST_RECHECK: Duration = Duration::from_secs(2);
/// Many streams look less often, so that together they cost an idle daemon no more than a few do.
const RECHECK_PER_STREAM: Duration = Duration::from_millis(20);
/// With a shared store it is always this: each look is several queries, and there is no folder to edit.
const LATEST_RECHECK: Duration = Duration::from_secs(30);

/// How long a decision is used again, unless access is known to have changed before.
const FRESH: Duration = Duration::from_secs(2);

/// When access was decided.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    /// How many changes to access there had been by then.
    pub(super) changes: u64,
    at: Instant,
}

/// One move of a head. The first watcher to wake looks where it went, for all of them.
type Move = Arc<Mutex<Option<RemoteHead>>>;

/// What every stream watches besides its head.
#[derive(Default)]
struct AccessSignal {
    /// How often someone may have lost access.
    changes: u64,
    is_stopping: bool,
}

/// Tells open streams, here and on other daemons, that a head or someone's access has changed.
pub(super) struct Events {
    /// Whether other daemons may use the same store.
    pub(super) is_shared: bool,
    /// Passes a notice to the other daemons of a shared store.
    tell_others: Box<dyn Fn(&Notice) + Send + Sync>,
    heads: Mutex<HashMap<HostedId, watch::Sender<Move>>>,
    access: watch::Sender<AccessSignal>,
}

/// One stream's end of `Events`.
pub(super) struct Subscription {
    head: Option<watch::Receiver<Move>>,
    woken_by: Option<Move>,
    access: watch::Receiver<AccessSignal>,
}

impl Events {
    pub(super) fn new(
        is_shared: bool,
        tell_others: impl Fn(&Notice) + Send + Sync + 'static,
    ) -> Self {
        Self {
            is_shared,
            tell_others: Box::new(tell_others),
            heads: Mutex::default(),
            access: Default::default(),
        }
    }

    /// When a stream is to check again if nothing wakes it. That is at a random point in the second
    /// half of the interval, so that streams which opened together do not all check together.
    pub(super) fn next_recheck(&self) -> Instant {
        let share = names::random::<1>().map_or(1.0, |[byte]| 0.5 + f64::from(byte) / 512.0);
        Instant::now() + self.recheck_interval().mul_f64(share)
    }

    fn recheck_interval(&self) -> Duration {
        if self.is_shared {
            return LATEST_RECHECK;
        }
        let streams = u32::try_from(self.access.receiver_count()).unwrap_or(u32::MAX);
        (RECHECK_PER_STREAM * streams).clamp(SOONEST_RECHECK, LATEST_RECHECK)
    }

    pub(super) fn subscribe(&self, repository: &HostedId) -> Subscription {
        Subscription {
            head: Some(locked(&self.heads).entry(repository.clone()).or_default().subscribe()),
            ..self.subscribe_to_access()
        }
    }

    pub(super) fn subscribe_to_access(&self) -> Subscription {
        Subscription { head: None, woken_by: None, access: self.access.subscribe() }
    }

    /// Counts changes to access. A decision is out of date once this number has moved.
    pub(super) fn access_changes(&self) -> u64 {
        self.access.borrow().changes
    }

    pub(super) fn stamp(&self) -> Stamp {
        Stamp { changes: self.access_changes(), at: Instant::now() }
    }

    /// Whether a decision may be used again without asking the policy.
    pub(super) fn still_holds(&self, decided: Stamp, expires_at: Option<Timestamp>) -> bool {
        decided.changes == self.access_changes()
            && decided.at.elapsed() < FRESH
            && expires_at.is_none_or(|at| at > names::now())
    }

    /// Wakes the repository's watchers, on every daemon.
    pub(super) fn head_moved(&self, repository: &HostedId) {
        self.wake_watchers(repository);
        (self.tell_others)(&Notice::Head(repository.clone()));
    }

    /// Has every stream decide its access again, on every daemon.
    pub(super) fn access_changed(&self) {
        self.doubt_access();
        (self.tell_others)(&Notice::Access);
    }

    /// For the other daemons only, since a room wakes its own followers.
    pub(super) fn live_document_changed(&self, id: &LiveId) {
        (self.tell_others)(&Notice::Live(id.clone()));
    }

    pub(super) fn wake_watchers(&self, repository: &HostedId) {
        let mut heads = locked(&self.heads);
        // Sending fails when the last watcher has gone.
        if heads.get(repository).is_some_and(|watchers| watchers.send(Move::default()).is_err()) {
            heads.remove(repository);
        }
    }

    /// Has this daemon's streams decide their access again.
    pub(super) fn doubt_access(&self) {
        self.access.send_modify(|signal| signal.changes += 1);
    }

    pub(super) fn close(&self) {
        self.access.send_modify(|signal| signal.is_stopping = true);
    }
}

impl Subscription {
    /// Waits for news, or until `recheck`. False means that the daemon is stopping.
    pub(super) async fn next(&mut self, recheck: Instant) -> bool {
        tokio::select! {
            Some(_) = async { Some(self.head.as_mut()?.changed().await) } => {
                self.woken_by = self.head.as_mut().map(|head| head.borrow_and_update().clone());
            }
            _ = self.access.changed() => {}
            () = tokio::time::sleep_until(recheck.into()) => {}
        }
        !self.access.borrow().is_stopping
    }

    /// The head's position. After a move, only the first watcher calls `look`; the rest reuse it.
    pub(super) fn position(
        &mut self,
        look: impl FnOnce() -> Result<RemoteHead>,
    ) -> Result<RemoteHead> {
        let woken_by = self.woken_by.take().unwrap_or_default();
        let mut seen = locked(&woken_by);
        let position = seen.map_or_else(look, Ok)?;
        Ok(*seen.insert(position))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn many_streams_look_again_less_often() {
        let events = Events::new(false, |_| ());
        for (streams, seconds) in [(1, 2), (100, 2), (500, 10), (5000, 30)] {
            let _open: Vec<_> = (0..streams).map(|_| events.subscribe_to_access()).collect();
            assert_eq!(events.recheck_interval(), Duration::from_secs(seconds));
        }
    }

    #[tokio::test]
    async fn each_move_is_looked_up_once_for_all_watchers() {
        let (events, id, looks) = (Events::new(true, |_| ()), HostedId::first(), Cell::new(0));
        let mut watchers = [(); 3].map(|()| events.subscribe(&id));
        let look = || {
            looks.set(looks.get() + 1);
            Ok(RemoteHead { repository: "0".repeat(64).parse()?, head: None })
        };
        for moves in 1..=2 {
            events.head_moved(&id);
            for watcher in &mut watchers {
                assert!(watcher.next(events.next_recheck()).await);
                watcher.position(look).unwrap();
            }
            assert_eq!(looks.get(), moves);
        }
        events.access_changed();
        assert!(watchers[0].next(events.next_recheck()).await);
        watchers[0].position(look).unwrap();
        assert_eq!(looks.get(), 3);
    }
}
