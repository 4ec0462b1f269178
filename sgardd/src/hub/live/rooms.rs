//! The live documents that are in memory, and the peers that are connected.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use sgard_core::Result;

use super::{
    mailbox::Mailbox,
    room::{LOADED, Room},
};
use crate::{
    model::{LiveId, locked, names},
    storage::{LiveRecord, Records},
};

/// How long a stored document stays in memory after its last use.
const IDLE: Duration = Duration::from_secs(30);

/// The open rooms, one for each live document in memory.
#[derive(Default)]
pub(crate) struct Rooms {
    open: Mutex<HashMap<LiveId, Arc<Room>>>,
    /// Held while an `eph:` document gets its name.
    naming: Mutex<()>,
    /// Who holds each peer id, and on how many connections.
    peers: Mutex<HashMap<String, (String, usize)>>,
    /// The sessions that have asked for a document, and been told that there is none for them.
    awaiting: Mutex<HashMap<LiveId, Vec<Arc<Mailbox>>>>,
}

impl Rooms {
    pub(crate) fn find(&self, id: &LiveId) -> Option<Arc<Room>> {
        locked(&self.open).get(id).cloned()
    }

    /// A stored document's room, which is empty until it is used.
    pub(super) fn of_stored(&self, id: &LiveId) -> Arc<Room> {
        locked(&self.open)
            .entry(id.clone())
            .or_insert_with(|| Room::new(id, None, Vec::new()))
            .clone()
    }

    /// Takes note that another daemon has changed a document. Without an id, it may be any of them.
    pub(crate) fn changed_elsewhere(&self, id: Option<&LiveId>) {
        for room in id.map_or_else(|| self.all(), |id| self.find(id).into_iter().collect()) {
            room.fall_behind();
            room.wake();
        }
        if let Some(id) = id {
            self.announce(id);
        }
    }

    pub(super) fn start_awaiting(&self, id: &LiveId, mailbox: &Arc<Mailbox>) {
        locked(&self.awaiting).entry(id.clone()).or_default().push(mailbox.clone());
    }

    pub(super) fn stop_awaiting(&self, id: &LiveId, mailbox: &Arc<Mailbox>) {
        let mut awaiting = locked(&self.awaiting);
        let Some(mailboxes) = awaiting.get_mut(id) else { return };
        mailboxes.retain(|other| !Arc::ptr_eq(other, mailbox));
        if mailboxes.is_empty() {
            awaiting.remove(id);
        }
    }

    /// Has those who wait for a document look for it again.
    pub(super) fn announce(&self, id: &LiveId) {
        for mailbox in locked(&self.awaiting).get(id).into_iter().flatten() {
            mailbox.note_change(id);
        }
    }

    /// Unloads the documents that were used longest ago, until the rest fit. The latest always stays.
    pub(super) fn unload_excess(&self) {
        if !LOADED.is_overfull() {
            return;
        }
        let mut loaded: Vec<_> =
            self.all().into_iter().filter_map(|room| Some((room.loaded_since()?, room))).collect();
        loaded.sort_by_key(|(used_at, _)| *used_at);
        loaded.pop();
        for (_, room) in loaded.iter().take_while(|_| LOADED.is_overfull()) {
            room.unload();
        }
    }

    pub(crate) fn ephemeral(&self) -> Vec<LiveRecord> {
        self.all()
            .iter()
            .filter_map(|room| Some(locked(room.ephemeral.as_ref()?).0.clone()))
            .filter(is_present)
            .collect()
    }

    /// Opens the room of a new `eph:` document, if `admit` agrees once it has seen the others.
    pub(super) fn start_ephemeral(
        &self,
        room: Arc<Room>,
        admit: impl FnOnce(&[LiveRecord]) -> Result<()>,
    ) -> Result<()> {
        let _alone = locked(&self.naming);
        admit(&self.ephemeral())?;
        locked(&self.open).insert(room.id.clone(), room);
        Ok(())
    }

    pub(super) fn close(&self, id: &LiveId) {
        locked(&self.open).remove(id);
    }

    /// Closes the rooms that are idle, and ends the `eph:` documents that nobody has had for `timeout`.
    pub(super) fn tidy(&self, records: &Records, timeout: Duration) {
        for room in self.all() {
            let has_gone = match &room.ephemeral {
                Some(held) => !is_present(&locked(held).0) || room.deserted_for() >= timeout,
                // If compacting fails, nothing is lost: the chunks are still stored.
                None => room.rest(records, IDLE.min(timeout)).unwrap_or(true),
            };
            // Keep a stored document's room while anyone uses it, or the next caller would get a
            // second one. A count of 2 is the map's reference and this loop's.
            let mut open = locked(&self.open);
            if has_gone && (room.ephemeral.is_some() || Arc::strong_count(&room) == 2) {
                open.remove(&room.id);
            }
        }
    }

    fn all(&self) -> Vec<Arc<Room>> {
        locked(&self.open).values().cloned().collect()
    }

    /// The name under which others know a peer. A peer id is its first holder's, and anyone else
    /// who gives it gets their connection's `serial` added.
    pub(super) fn join(&self, peer: &str, holder: String, serial: &str) -> String {
        let mut peers = locked(&self.peers);
        let is_anothers = peers.get(peer).is_some_and(|(known, _)| *known != holder);
        let known_as = if is_anothers { format!("{peer}~{serial}") } else { peer.into() };
        peers.entry(known_as.clone()).or_insert((holder, 0)).1 += 1;
        known_as
    }

    pub(super) fn leave(&self, known_as: &str) {
        let mut peers = locked(&self.peers);
        if let Some((_, connections)) = peers.get_mut(known_as) {
            *connections -= 1;
            if *connections == 0 {
                peers.remove(known_as);
            }
        }
    }
}

/// Whether a document has not expired.
pub(super) fn is_present(record: &LiveRecord) -> bool {
    record.expires_at.is_none_or(|at| at > names::now())
}
