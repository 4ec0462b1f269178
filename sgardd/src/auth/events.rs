//! Makes the audit events that name a caller.

use super::Caller;
use crate::{
    model::names,
    storage::{Event, User},
};

impl Caller {
    /// Something that this caller does now.
    pub(crate) fn event(&self, action: &str, target: impl ToString) -> Event {
        Event {
            actor: self.principal.name().into(),
            actor_level: self.principal.level().into(),
            credential: self.credential.id.clone(),
            address: self.source.peer.ip().to_string(),
            tenant: self.principal.person().and_then(|person| person.tenant.clone()),
            ..daemon_event(action, target)
        }
    }

    /// Something that this caller does to an account.
    pub(crate) fn event_about(&self, action: &str, user: &User) -> Event {
        Event { tenant: user.tenant.clone(), ..self.event(action, &user.name) }
    }

    /// Something that a user does while signing in, when the caller is not yet that user.
    pub(crate) fn event_as(&self, action: &str, user: &User) -> Event {
        Event {
            actor: user.name.clone(),
            actor_level: user.level.to_string(),
            ..self.event_about(action, user)
        }
    }
}

/// Something that the daemon does by its configuration.
pub(crate) fn daemon_event(action: &str, target: impl ToString) -> Event {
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
