//! The audit log, to which rows are only ever added.

use sgard_core::{Result, Timestamp};

use super::{Records, event::Event};
use crate::storage::rows::Parameters;

/// Empty text matches everything.
pub(crate) struct EventFilter<'a> {
    pub(crate) repository: &'a str,
    /// `Some(None)` keeps to those of no tenant.
    pub(crate) tenant: Option<Option<&'a str>>,
    pub(crate) actor: &'a str,
    pub(crate) action: &'a str,
    pub(crate) since: Timestamp,
    pub(crate) until: Timestamp,
}

impl Records {
    pub(crate) fn log(&self, event: &Event) -> Result<()> {
        self.append(event, |_| Ok(()))
    }

    pub(crate) fn last_event(&self, action: &str) -> Result<Option<Event>> {
        self.read(|sql| sql.find("action = ?1 ORDER BY id DESC", &[&action]))
    }

    /// A page of events, newest first, and how many there are in all.
    pub(crate) fn events(
        &self,
        filter: &EventFilter,
        skip: u32,
        take: u32,
    ) -> Result<(Vec<Event>, u64)> {
        // `?1` is named either way, so that the statement always takes the same parameters.
        let place = if filter.repository.is_empty() { "?1 = ''" } else { "repository = ?1" };
        let condition = format!(
            "{place} AND (?2 = '*' OR COALESCE(tenant, '') = ?2) AND (?3 = '' OR actor = ?3)
            AND (?4 = '' OR action = ?4 OR substr(action, 1, length(?4) + 1) = ?4 || '.') AND created_at BETWEEN ?5 AND ?6"
        );
        let tenant = filter.tenant.map_or("*", Option::unwrap_or_default);
        let wanted: Parameters = &[
            &filter.repository,
            &tenant,
            &filter.actor,
            &filter.action,
            &filter.since,
            &filter.until,
        ];
        self.read(|sql| {
            let page = sql.all(
                &format!("{condition} ORDER BY id DESC LIMIT ?7 OFFSET ?8"),
                &[wanted, &[&take, &skip]].concat(),
            )?;
            Ok((page, sql.count::<Event>(&condition, wanted)?))
        })
    }
}
