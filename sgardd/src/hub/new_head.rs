//! Makes a new head known: to the log, to the metrics, and to whoever watches.

use sgard_core::RevisionId;

use super::{access::Access, events::Events};
use crate::metrics::METRICS;

pub(super) fn announce(events: &Events, access: &Access, head: RevisionId) {
    let Access { caller, record, .. } = access;
    tracing::info!(
        user = caller.principal.name(),
        key = caller.credential.id,

        repository = record.full_name(),
        %head,
        "pushed"
    );
    METRICS.revisions.inc();
    events.head_moved(access.id());
}
