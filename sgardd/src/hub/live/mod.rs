//! Live documents: state that several people change at the same moment, merged by Automerge.
//! This file finds them, and lets those that are idle or expired go.

mod access_lists;
mod json;
mod managing;
mod room;
mod session;
mod vetting;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use sgard_core::Result;

pub(crate) use self::{
    room::Room,
    session::{Incoming, Outgoing, Passing, Session},
};
use super::{Hub, audit::daemon_event};
use crate::{
    auth::Caller,
    limits::Quota,
    locked,
    model::{LiveId, LiveName, UserId, names},
    storage::{Allowance, Entries, LiveRecord, User},
};

/// How long a stored document stays in memory after its last use.
const IDLE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Rooms {
    open: Mutex<HashMap<LiveId, Arc<Room>>>,
    /// Held while an `eph:` document gets its name.
    naming: Mutex<()>,
    /// Who holds each peer id, and on how many connections.
    peers: Mutex<HashMap<String, (String, usize)>>,
}

impl Rooms {
    fn all(&self) -> Vec<Arc<Room>> {
        locked(&self.open).values().cloned().collect()
    }

    fn find(&self, id: &LiveId) -> Option<Arc<Room>> {
        locked(&self.open).get(id).cloned()
    }

    /// A stored document's room, which is empty until it is used.
    pub(super) fn of_stored(&self, id: &LiveId) -> Arc<Room> {
        locked(&self.open)
            .entry(id.clone())
            .or_insert_with(|| Room::new(id, None, Vec::new()))
            .clone()
    }

    /// Another daemon has changed a document, or perhaps any.
    pub(super) fn changed_elsewhere(&self, id: Option<&LiveId>) {
        for room in id.map_or_else(|| self.all(), |id| self.find(id).into_iter().collect()) {
            room.fall_behind();
            room.wake();
        }
    }

    fn ephemeral(&self) -> Vec<LiveRecord> {
        self.all()
            .iter()
            .filter_map(|room| Some(locked(room.ephemeral.as_ref()?).0.clone()))
            .filter(is_present)
            .collect()
    }
}

fn is_present(record: &LiveRecord) -> bool {
    record.expires_at.is_none_or(|at| at > names::now())
}

/// A document that exists, with its room if that is where it is kept.
pub(super) struct Found {
    pub(super) record: LiveRecord,
    pub(super) entries: Entries,
    pub(super) room: Option<Arc<Room>>,
}

impl Hub {
    pub(super) fn find_live(&self, id: &LiveId) -> Result<Option<Found>> {
        let room = self.rooms.find(id);
        let Some((record, entries)) =
            room.as_ref().and_then(|room| Some(locked(room.ephemeral.as_ref()?).clone()))
        else {
            return Ok(self.records().live(id)?.map(|(record, entries)| Found {
                record,
                entries,
                room: None,
            }));
        };
        Ok(is_present(&record).then_some(Found { record, entries, room }))
    }

    /// The id that a caller means, unless it is an alias that stands for none.
    pub(super) fn live_id(&self, caller: &Caller, name: LiveName) -> Result<Option<LiveId>> {
        match (name, caller.user_id()) {
            (LiveName::Id(id), _) => Ok(Some(id)),
            (LiveName::Alias(alias), Some(user)) if alias.starts_with("app:") => {
                self.records().live_named(user, &alias)
            }
            (LiveName::Alias(alias), _) => Ok(self
                .rooms
                .ephemeral()
                .into_iter()
                .find(|record| record.name == alias)
                .map(|record| record.id)),
        }
    }

    /// What nobody owns gets the quotas of a new user.
    fn allowance(&self, owner: Option<&UserId>) -> Result<Allowance> {
        let owner = owner
            .map(|id| self.records().user(id))
            .transpose()?
            .flatten()
            .unwrap_or_else(|| User::new(UserId(String::new()), ""));
        let [documents, document_size, total_storage] =
            [Quota::Documents, Quota::DocumentSize, Quota::TotalStorage]
                .map(|quota| self.limits.quota(&owner, quota));
        Ok(Allowance { documents, document_size, total_storage })
    }

    /// How often `tidy_live` is due.
    pub(crate) fn tidying_interval(&self) -> Duration {
        (self.config.ephemeral_timeout() / 2).min(Duration::from_secs(10))
    }

    pub(crate) fn tidy_live(&self) -> Result<()> {
        let timeout = self.config.ephemeral_timeout();
        for room in self.rooms.all() {
            let has_gone = match &room.ephemeral {
                Some(held) => !is_present(&locked(held).0) || room.deserted_for() >= timeout,
                None => room.rest(self.records(), IDLE.min(timeout)).unwrap_or(true),
            };
            // Someone who holds a stored document's room must be in the same one as whoever comes next.
            let mut open = locked(&self.rooms.open);
            if has_gone && (room.ephemeral.is_some() || Arc::strong_count(&room) == 2) {
                open.remove(&room.id);
            }
        }
        self.records().expired_live()?.iter().try_for_each(|record| {
            self.records().delete_live(&record.id, &daemon_event("live.expired", &record.name))
        })
    }
}
