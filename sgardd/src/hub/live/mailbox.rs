//! What other sessions have left for one.

use std::{
    collections::{HashSet, VecDeque},
    sync::{Arc, Mutex},
};
use tokio::sync::Notify;

use crate::model::{LiveId, locked};

/// Passing messages that wait for a slow client, in bytes. Beyond that they are dropped.
const RELAYED_BYTES: usize = 1 << 20;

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
    pub(crate) waiting: Mutex<(HashSet<LiveId>, VecDeque<Arc<EphemeralMessage>>)>,
    pub(crate) bell: Notify,
}

impl Mailbox {
    pub(super) fn note_change(&self, id: &LiveId) {
        locked(&self.waiting).0.insert(id.clone());
        self.bell.notify_one();
    }

    pub(crate) fn relay(&self, message: &Arc<EphemeralMessage>) {
        let passing = &mut locked(&self.waiting).1;
        if passing.iter().map(|message| message.data.len() + 1024).sum::<usize>() < RELAYED_BYTES {
            passing.push_back(message.clone());
            self.bell.notify_one();
        }
    }
}
