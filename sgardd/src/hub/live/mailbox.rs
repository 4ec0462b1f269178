//! How live sessions tell each other of changes, and pass on ephemeral messages.

use std::{
    collections::{HashSet, VecDeque},
    sync::{Arc, Mutex},
};

use tokio::sync::Notify;

use crate::model::{LiveId, locked};

/// How many bytes of ephemeral messages may wait for a slow client. Further ones are dropped.
const RELAYED_BYTES: usize = 1 << 20;
/// Counted for each message besides its data, so that empty ones are bounded too.
const MESSAGE_OVERHEAD: usize = 1024;

/// A message for whoever is there now, which is stored nowhere.
#[derive(Clone)]
pub(crate) struct EphemeralMessage {
    pub(crate) id: LiveId,
    pub(crate) sender: String,
    pub(crate) session: String,
    pub(crate) count: u64,
    pub(crate) data: Vec<u8>,
}

/// What other sessions have left for this one.
#[derive(Default)]
pub(super) struct Mailbox {
    pub(super) waiting: Mutex<Waiting>,
    pub(super) bell: Notify,
}

#[derive(Default)]
pub(super) struct Waiting {
    /// The documents for which the client may be owed a sync message.
    pub(super) changed: HashSet<LiveId>,
    pub(super) messages: VecDeque<Arc<EphemeralMessage>>,
}

impl Mailbox {
    pub(super) fn note_change(&self, id: &LiveId) {
        locked(&self.waiting).changed.insert(id.clone());
        self.bell.notify_one();
    }

    pub(super) fn relay(&self, message: &Arc<EphemeralMessage>) {
        let messages = &mut locked(&self.waiting).messages;
        let bytes: usize = messages.iter().map(|queued| queued.data.len() + MESSAGE_OVERHEAD).sum();
        if bytes < RELAYED_BYTES {
            messages.push_back(message.clone());
            self.bell.notify_one();
        }
    }
}
