//! Wakes the streams that must look again: at a repository's head, or at their own access.

use std::{collections::HashMap, sync::Mutex, time::Duration};

use tokio::sync::watch;

use crate::{locked, names::HostedId};

/// How soon a stream learns of what nothing announces: a key taken out of authorized_keys, a
/// token that runs out, or an edit of the daemon's folder.
const RECHECK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Events {
    heads: Mutex<HashMap<HostedId, watch::Sender<()>>>,
    /// Sent whenever someone may have lost access. It turns true when the daemon stops.
    access: watch::Sender<bool>,
}

pub(super) struct Subscription {
    head: watch::Receiver<()>,
    access: watch::Receiver<bool>,
}

impl Events {
    pub(super) fn subscribe(&self, repository: &HostedId) -> Subscription {
        Subscription {
            head: locked(&self.heads).entry(repository.clone()).or_default().subscribe(),
            access: self.access.subscribe(),
        }
    }

    pub(super) fn head_moved(&self, repository: &HostedId) {
        let mut heads = locked(&self.heads);
        if heads.get(repository).is_some_and(|watchers| watchers.send(()).is_err()) {
            heads.remove(repository);
        }
    }

    pub(super) fn access_changed(&self) {
        self.access.send_modify(|_| ());
    }

    pub(super) fn close(&self) {
        self.access.send_replace(true);
    }
}

impl Subscription {
    /// Waits until it is time to look again. False means that the daemon is stopping.
    pub(super) async fn next(&mut self) -> bool {
        tokio::select! {
            _ = self.head.changed() => {}
            _ = self.access.changed() => {}
            () = tokio::time::sleep(RECHECK) => {}
        }
        !*self.access.borrow()
    }
}
