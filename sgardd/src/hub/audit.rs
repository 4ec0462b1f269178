//! The audit log: every event that history does not hold.

use sgard_core::{Result, Timestamp};
use sgard_proto::hub as api;

use super::{Hub, paging::page_size};
use crate::{
    auth::Caller,
    model::names,
    policy::{Action, Level, Mode, Reach},
    storage::{Event, EventFilter, User},
};

/// In an event's details, what comes before a path. A path is content, which staff may not read.
pub(super) const AT: &str = " at ~/";

impl Caller {
    /// Something that this caller does now.
    pub(super) fn event(&self, action: &str, target: impl ToString) -> Event {
        Event {
            actor: self.principal.name().into(),
            actor_level: self.principal.level().into(),
            credential: self.credential.id.clone(),
            address: self.arrival.peer.ip().to_string(),
            tenant: self.principal.person().and_then(|person| person.tenant.clone()),
            ..daemon_event(action, target)
        }
    }

    /// Something that this caller does to an account.
    pub(super) fn event_about(&self, action: &str, user: &User) -> Event {
        Event { tenant: user.tenant.clone(), ..self.event(action, &user.name) }
    }

    /// Something that a user does on their way in, before they are the caller.
    pub(super) fn event_as(&self, action: &str, user: &User) -> Event {
        Event {
            actor: user.name.clone(),
            actor_level: user.level.to_string(),
            ..self.event_about(action, user)
        }
    }
}

/// Something that the daemon does by its configuration.
pub(super) fn daemon_event(action: &str, target: impl ToString) -> Event {
    Event {
        id: Event::fresh_id(),
        created_at: names::now(),
        actor: "sgardd".into(),
        actor_level: String::new(),
        credential: String::new(),
        address: String::new(),
        tenant: None,
        repository: None,
        action: action.into(),
        target: target.to_string(),
        details: String::new(),
    }
}

impl Hub {
    pub(crate) fn list_audit(
        &self,
        caller: &Caller,
        asked: api::ListAuditRequest,
    ) -> Result<api::AuditList> {
        let (repository, tenant) = if asked.repository.is_empty() {
            let staff = self.permit(caller, Action::Audit, Level::Staff)?;
            (
                String::new(),
                (self.mode() == Mode::Tenants && staff.level < Level::Administrator)
                    .then_some(staff.tenant.as_deref()),
            )
        } else {
            (
                self.open(caller, &asked.repository, Action::Audit, Reach::Everything)?
                    .id()
                    .to_string(),
                None,
            )
        };
        let time = |text: &str, absent| {
            if text.is_empty() { Ok(absent) } else { Timestamp::parse_past(text, names::now()) }
        };
        let filter = EventFilter {
            repository: &repository,
            tenant,
            actor: &asked.actor,
            action: &asked.action,
            since: time(&asked.since, Timestamp::default())?,
            until: time(&asked.until, names::after(86_400))?,
        };
        let (events, total) = self.records().events(&filter, asked.skip, page_size(asked.take))?;
        let sees_paths =
            !repository.is_empty() || self.allows(caller, Action::Audit, Level::Administrator);
        let describe = |event: Event| api::AuditEvent {
            details: if sees_paths {
                event.details
            } else {
                event.details.split(AT).next().unwrap_or_default().into()
            },
            id: event.id,
            created_at: event.created_at.to_string(),
            actor: event.actor,
            actor_level: event.actor_level,
            credential: event.credential,
            ip_address: event.address,
            action: event.action,
            target: event.target,
        };
        Ok(api::AuditList {
            items: events.into_iter().map(describe).collect(),
            total: total as u32,
        })
    }
}
