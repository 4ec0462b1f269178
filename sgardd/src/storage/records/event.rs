//! One entry of the audit log.

use std::sync::atomic::{AtomicU64, Ordering};

use sgard_core::Timestamp;

use crate::{
    model::{HostedId, Trace, names::random},
    storage::rows::row,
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
    /// The time in microseconds, made to rise with every call, and then random digits that keep
    /// apart the ids of several daemons.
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

    /// Repeats a stored event in the daemon's log, which ties it to its request.
    pub(super) fn log(&self) {
        // The daemon's own events have none, and scripts take the log's first line for `listening`.
        if Trace::current().is_some() {
            tracing::info!(action = self.action, target = self.target, event = self.id, "audited");
        }
    }

    pub(crate) fn with(self, details: impl Into<String>) -> Self {
        Self { details: details.into(), ..self }
    }
}
