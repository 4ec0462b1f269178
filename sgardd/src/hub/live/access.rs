//! Enforces the policy for live documents.

use std::{collections::HashMap, sync::Arc};

use sgard_core::Result;

use super::{LiveDocuments, room::Room};
use crate::{
    auth::Caller,
    hub::access::{enforce, not_signed_in},
    model::{LiveId, LiveName},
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
    fn decide(&self, action: Action) -> Decision {
        // What nobody owns is in no tenant, and so in the caller's.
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

    pub(crate) fn may(&self, action: Action) -> bool {
        self.decide(action) == Decision::Allow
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
        let (tenant, principal) = (owner.and_then(|owner| owner.tenant), caller.principal.clone());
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
        let access = self
            .live_id(caller, LiveName::parse(name)?.1)?
            .map(|id| self.readable_live(caller, &id))
            .transpose()?
            .flatten();
        let decision = access.as_ref().map_or_else(
            || policy::decide(self.config.mode(), &caller.principal, action, &Target::Nothing),
            |access| access.decide(action),
        );
        enforce(decision, caller, || no_live_document(name))?;
        access.ok_or_else(|| no_live_document(name))
    }

    /// Lets a caller make a live document, and give it an access list if `is_shared`.
    pub(crate) fn permit_new_live(
        &self,
        caller: &Caller,
        is_ephemeral: bool,
        is_shared: bool,
    ) -> Result<()> {
        let action = if is_shared { Action::Share } else { Action::Write };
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
        // Whoever comes from another daemon may be quicker than its notice.
        if self.events.is_shared {
            room.fall_behind();
        }
        room
    }
}
