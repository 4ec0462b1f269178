//! The audit log, to which rows are only ever added.

use std::sync::atomic::{AtomicU64, Ordering};

use sgard_core::{Result, Timestamp};

use super::Records;
use crate::{
    model::{HostedId, names::random},
    storage::rows::{Parameters, row},
};

row! {
    Event in "audit" by "id" {
        /// Sorts by time.
        id: String,
        created_at: Timestamp,
        actor: String,
        actor_level: String,
        credential: String,
        address: String,
        /// Whose staff may see it.
        tenant: Option<String>,
        repository: Option<HostedId>,
        action: String,
        target: String,
        details: String,
    }
}

impl Event {
    pub(crate) fn fresh_id() -> String {
        static LATEST: AtomicU64 = AtomicU64::new(0);
        let (seconds, nanos) = Timestamp::now().to_unix();
        let clock = seconds as u64 * 1_000_000 + u64::from(nanos / 1000);
        let next = |latest: u64| clock.max(latest + 1);
        let before =
            LATEST.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |latest| Some(next(latest)));
        format!(
            "{:014x}{}",
            next(before.unwrap_or(0)),
            hex::encode(random::<3>().unwrap_or_default())
        )
    }

    pub(crate) fn with(self, details: impl Into<String>) -> Self {
        Self { details: details.into(), ..self }
    }
}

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

    /// A page of events, newest first, and how many there are in all.
    pub(crate) fn events(
        &self,
        filter: &EventFilter,
        skip: u32,
        take: u32,
    ) -> Result<(Vec<Event>, u64)> {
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
