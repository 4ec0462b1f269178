//! Enforces the policy for live documents.

use std::{collections::HashMap, sync::Arc};

use sgard_core::Result;

use super::{LiveDocuments, room::Room};
use crate::{
    auth::Caller,
    hub::access::{enforce, not_signed_in},
    model::{LiveId, LiveKind, LiveName},
    policy::{self, AccessList, Action, Decision, LiveTarget, Mode, Principal, Target},
    storage::{Entries, LiveRecord, no_live_document},
};

/// A caller who may read a live document.
pub(crate) struct LiveAccess {
    pub(crate) record: LiveRecord,
    pub(crate) entries: Entries,
    /// Set for an `eph:` document, which is kept there.
    kept_in: Option<Arc<Room>>,
    lists: HashMap<LiveId, AccessList>,
    tenant: Option<String>,
    principal: Principal,
    mode: Mode,
}

impl LiveAccess {
    pub(crate) fn may(&self, action: Action) -> bool {
        self.decide(action) == Decision::Allow
    }

    fn decide(&self, action: Action) -> Decision {
        // A document without an owner has no tenant, so treat it as in the caller's.
        let tenant = if self.record.owner_id.is_some() {
            self.tenant.as_deref()
        } else {
            self.principal.person().and_then(|person| person.tenant.as_deref())
        };
        policy::decide(
            self.mode,
            &self.principal,
            action,
            &Target::Live(LiveTarget { id: &self.record.id, tenant, lists: &self.lists }),
        )
    }
}

impl LiveDocuments {
    /// `None` both for what does not exist and for what the caller may not read.
    pub(crate) fn readable_live(&self, caller: &Caller, id: &LiveId) -> Result<Option<LiveAccess>> {
        let Some(found) = self.find_live(id)? else { return Ok(None) };
        let owner =
            found.record.owner_id.as_ref().map(|id| self.records.user(id)).transpose()?.flatten();
        let lists = self.records.access_lists(
            id,
            &AccessList { owner: found.record.owner_id.clone(), entries: found.entries.clone() },
        )?;
        let tenant = owner.and_then(|owner| owner.tenant);
        let principal = caller.principal.clone();
        let access = LiveAccess {
            record: found.record,
            entries: found.entries,
            kept_in: found.room,
            lists,
            tenant,
            principal,
            mode: self.config.mode(),
        };
        Ok(Some(access).filter(|access| access.may(Action::Read)))
    }

    pub(crate) fn open_live(
        &self,
        caller: &Caller,
        name: &str,
        action: Action,
    ) -> Result<LiveAccess> {
        let access = match self.live_id(caller, LiveName::parse(name)?.1)? {
            Some(id) => self.readable_live(caller, &id)?,
            None => None,
        };
        let decision = match &access {
            Some(access) => access.decide(action),
            None => policy::decide(self.config.mode(), &caller.principal, action, &Target::Nothing),
        };
        enforce(decision, caller, || no_live_document(name))?;
        access.ok_or_else(|| no_live_document(name))
    }

    /// Lets a caller make a live document. `action` is `Share` if it comes with an access list, and
    /// `Write` if not.
    pub(super) fn permit_new_live(
        &self,
        caller: &Caller,
        kind: LiveKind,
        action: Action,
    ) -> Result<()> {
        let is_ephemeral = kind == LiveKind::Ephemeral;
        enforce(
            policy::decide(
                self.config.mode(),
                &caller.principal,
                action,
                &Target::NewLive { is_ephemeral },
            ),
            caller,
            not_signed_in,
        )
    }

    /// The only way to a live document's content.
    pub(crate) fn room(&self, access: &LiveAccess) -> Arc<Room> {
        let room =
            access.kept_in.clone().unwrap_or_else(|| self.rooms.of_stored(&access.record.id));
        // Another daemon's notice of a change may not have arrived yet, so read the store again.
        if self.events.is_shared {
            room.fall_behind();
        }
        room
    }
}
