//! Wakes the streams that must look again: at a repository's head, or at their own access.

use std::{collections::HashMap, sync::Mutex, time::Duration};

use tokio::sync::watch;

use crate::{locked, names::HostedId};

/// How soon a stream learns of what nothing announces: a key taken out of authorized_keys, a
/// token that runs out, or an edit of the daemon's folder.
const RECHECK: Duration = Duration::from_secs(2);
/// With a shared store each look is several queries, and there is no folder to edit.
const SHARED_RECHECK: Duration = Duration::from_secs(30);

pub(super) struct Events {
    recheck: Duration,
    heads: Mutex<HashMap<HostedId, watch::Sender<()>>>,
    /// How often someone may have lost access, and whether the daemon is stopping.
    access: watch::Sender<(u64, bool)>,
}

pub(super) struct Subscription {
    pub(super) recheck: Duration,
    head: Option<watch::Receiver<()>>,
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
        Subscription { recheck: self.recheck, head: None, access: self.access.subscribe() }
    }

    /// A decision holds for no longer than this stays the same.
    pub(super) fn access_changes(&self) -> u64 {
        self.access.borrow().0
    }

    pub(super) fn head_moved(&self, repository: &HostedId) {
        let mut heads = locked(&self.heads);
        if heads.get(repository).is_some_and(|watchers| watchers.send(()).is_err()) {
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
            Some(_) = async { Some(self.head.as_mut()?.changed().await) } => {}
            _ = self.access.changed() => {}
            () = tokio::time::sleep(self.recheck) => {}
        }
        !self.access.borrow().1
    }
}
