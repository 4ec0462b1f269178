//! The audit log: every event that history does not hold.

use std::sync::Arc;

use sgard_core::{Result, Timestamp};
use sgard_proto::hub as api;

use super::{access::AccessControl, paging::page_size};
use crate::{
    auth::{Caller, daemon_event},
    config::Config,
    model::names,
    policy::{Action, Level, Mode, Reach},
    storage::{Event, EventFilter, Records},
};

/// In an event's details, what comes before a path. A path is content, which staff may not read.
pub(super) const AT: &str = " at ~/";

/// Lists the audit log for those who may read it.
pub(crate) struct AuditLog {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) access_control: Arc<AccessControl>,
}

impl AuditLog {
    /// Records the daemon's mode, unless it last started in the same.
    pub(crate) fn note_mode(&self) -> Result<()> {
        const ACTION: &str = "daemon.mode_changed";
        let mode = self.config.mode();
        let details = match self.records.last_event(ACTION)? {
            Some(last) if last.details.ends_with(&format!("to {mode}")) => return Ok(()),
            Some(last) => {
                format!("from {} to {mode}", last.details.rsplit(' ').next().unwrap_or_default())
            }
            None => format!("to {mode}"),
        };
        self.records.log(&daemon_event(ACTION, "sgardd").with(details))
    }

    pub(crate) fn list_audit(
        &self,
        caller: &Caller,
        asked: api::ListAuditRequest,
    ) -> Result<api::AuditList> {
        let (repository, tenant) = if asked.repository.is_empty() {
            let staff = self.access_control.permit(caller, Action::Audit, Level::Staff)?;
            let own_tenant_only =
                self.config.mode() == Mode::Tenants && staff.level < Level::Administrator;
            (String::new(), own_tenant_only.then_some(staff.tenant.as_deref()))
        } else {
            let access = self.access_control.open(
                caller,
                &asked.repository,
                Action::Audit,
                Reach::Everything,
            )?;
            (access.id().to_string(), None)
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
        let (events, total) = self.records.events(&filter, asked.skip, page_size(asked.take))?;
        let sees_paths = !repository.is_empty()
            || self.access_control.allows(caller, Action::Audit, Level::Administrator);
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
