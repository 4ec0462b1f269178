//! Wakes the streams that must look again: at a repository's head, or at their own access.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use sgard_core::{RemoteHead, Result};
use tokio::sync::watch;

use crate::{locked, names::HostedId};

/// How soon a stream learns of what nothing announces: a key taken out of authorized_keys, a
/// token that runs out, or an edit of the daemon's folder.
const RECHECK: Duration = Duration::from_secs(2);
/// With a shared store each look is several queries, and there is no folder to edit.
const SHARED_RECHECK: Duration = Duration::from_secs(30);

/// One move of a head. The first watcher to wake looks where it went, for all of them.
type Move = Arc<Mutex<Option<RemoteHead>>>;

pub(super) struct Events {
    recheck: Duration,
    heads: Mutex<HashMap<HostedId, watch::Sender<Move>>>,
    /// How often someone may have lost access, and whether the daemon is stopping.
    access: watch::Sender<(u64, bool)>,
}

pub(super) struct Subscription {
    pub(super) recheck: Duration,
    head: Option<watch::Receiver<Move>>,
    woken_by: Option<Move>,
    access: watch::Receiver<(u64, bool)>,
}

impl Events {
    pub(super) fn new(is_shared: bool) -> Self {
        Self {
            recheck: if is_shared { SHARED_RECHECK } else { RECHECK },
            heads: Mutex::default(),
            access: Default::default(),
        }
    }

    pub(super) fn subscribe(&self, repository: &HostedId) -> Subscription {
        Subscription {
            head: Some(locked(&self.heads).entry(repository.clone()).or_default().subscribe()),
            ..self.subscribe_to_access()
        }
    }

    pub(super) fn subscribe_to_access(&self) -> Subscription {
        Subscription {
            recheck: self.recheck,
            head: None,
            woken_by: None,
            access: self.access.subscribe(),
        }
    }

    /// A decision holds for no longer than this stays the same.
    pub(super) fn access_changes(&self) -> u64 {
        self.access.borrow().0
    }

    pub(super) fn head_moved(&self, repository: &HostedId) {
        let mut heads = locked(&self.heads);
        if heads.get(repository).is_some_and(|watchers| watchers.send(Move::default()).is_err()) {
            heads.remove(repository);
        }
    }

    pub(super) fn access_changed(&self) {
        self.access.send_modify(|(changes, _)| *changes += 1);
    }

    pub(super) fn close(&self) {
        self.access.send_modify(|(_, is_closed)| *is_closed = true);
    }
}

impl Subscription {
    /// Waits until it is time to look again. False means that the daemon is stopping.
    pub(super) async fn next(&mut self) -> bool {
        tokio::select! {
            Some(_) = async { Some(self.head.as_mut()?.changed().await) } => {
                self.woken_by = self.head.as_mut().map(|head| head.borrow_and_update().clone());
            }
            _ = self.access.changed() => {}
            () = tokio::time::sleep(self.recheck) => {}
        }
        !self.access.borrow().1
    }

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

    #[tokio::test]
    async fn each_move_is_looked_up_once_for_all_watchers() {
        let (events, id, looks) = (Events::new(true), HostedId::first(), Cell::new(0));
        let mut watchers = [(); 3].map(|()| events.subscribe(&id));
        let look = || {
            looks.set(looks.get() + 1);
            Ok(RemoteHead { repository: "0".repeat(64).parse()?, head: None })
        };
        for moves in 1..=2 {
            events.head_moved(&id);
            for watcher in &mut watchers {
                assert!(watcher.next().await);
                watcher.position(look).unwrap();
            }
            assert_eq!(looks.get(), moves);
        }
        events.access_changed();
        assert!(watchers[0].next().await);
        watchers[0].position(look).unwrap();
        assert_eq!(looks.get(), 3);
    }
}
