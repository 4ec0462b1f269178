//! Live documents: state that several people change at the same moment, merged by Automerge.
//! This file finds them, and lets those that are idle or expired go.

mod access;
mod access_lists;
mod following;
mod json;
mod mailbox;
mod managing;
mod room;
mod rooms;
mod session;
mod vetting;

use std::{sync::Arc, time::Duration};

use sgard_core::Result;

#[cfg(feature = "testing")]
pub(crate) use self::vetting::{check_changes, check_counts, check_filters};
pub(crate) use self::{
    mailbox::EphemeralMessage,
    rooms::Rooms,
    session::{Incoming, LiveSession, Outgoing},
};
use self::{room::Room, rooms::is_present};
use super::{access::AccessControl, events::Events, identities::Identities, proposals::Proposals};
use crate::{
    auth::{Caller, daemon_event},
    config::Config,
    limits::{Limits, Quota},
    model::{LiveId, LiveName, UserId, locked},
    storage::{Allowance, Entries, LiveRecord, Records, User},
};

/// A document that exists. Only an `eph:` document comes with its room, since it is kept there.
pub(super) struct Found {
    pub(super) record: LiveRecord,
    pub(super) entries: Entries,
    pub(super) room: Option<Arc<Room>>,
}

/// Manages live documents, and syncs them with connected clients.
pub(crate) struct LiveDocuments {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) identities: Arc<Identities>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) proposals: Arc<Proposals>,
    pub(super) rooms: Rooms,
    /// By this, clients keep track of what the daemon has. All daemons on one store give the same.
    pub(crate) storage_id: String,
}

impl LiveDocuments {
    pub(super) fn find_live(&self, id: &LiveId) -> Result<Option<Found>> {
        let room = self.rooms.find(id);
        let ephemeral =
            room.as_ref().and_then(|room| Some(locked(room.ephemeral.as_ref()?).clone()));
        if let Some((record, entries)) = ephemeral {
            return Ok(is_present(&record).then_some(Found { record, entries, room }));
        }
        let stored = self.records.live(id)?;
        Ok(stored.map(|(record, entries)| Found { record, entries, room: None }))
    }

    /// The id that a name stands for. `None` for an alias that no document has.
    pub(super) fn live_id(&self, caller: &Caller, name: LiveName) -> Result<Option<LiveId>> {
        match (name, caller.user_id()) {
            (LiveName::Id(id), _) => Ok(Some(id)),
            (LiveName::Alias(alias), Some(user)) if alias.starts_with("app:") => {
                self.records.live_named(user, &alias)
            }
            (LiveName::Alias(alias), _) => Ok(self
                .rooms
                .ephemeral()
                .into_iter()
                .find(|record| record.name == alias)
                .map(|record| record.id)),
        }
    }

    /// The owner's quotas. A document without an owner gets those of a new user.
    fn allowance(&self, owner: Option<&UserId>) -> Result<Allowance> {
        let owner = match owner {
            Some(id) => self.records.user(id)?,
            None => None,
        };
        let owner = owner.unwrap_or_else(|| User::new(UserId(String::new()), ""));
        let [documents, document_size, total_storage] =
            [Quota::Documents, Quota::DocumentSize, Quota::TotalStorage]
                .map(|quota| self.limits.quota(owner.level, &owner.quotas, quota));
        Ok(Allowance { documents, document_size, total_storage })
    }

    /// How often `tidy_live` is due.
    pub(crate) fn tidying_interval(&self) -> Duration {
        (self.config.ephemeral_timeout() / 2).min(Duration::from_secs(10))
    }

    pub(crate) fn tidy_live(&self) -> Result<()> {
        self.rooms.tidy(&self.records, self.config.ephemeral_timeout());
        for record in self.records.expired_live()? {
            self.records.delete_live(&record.id, &daemon_event("live.expired", &record.name))?;
        }
        Ok(())
    }
}
