//! The readiness probe and the metrics, for an operator's monitoring.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use sgard_core::Result;

use super::access::AccessControl;
use crate::{
    auth::Caller,
    config::Config,
    metrics::METRICS,
    model::locked,
    policy::{Action, Level},
};

/// How long a check of the storage is reused. Anyone may probe, so probes must stay cheap.
const ANSWER_LIFE: Duration = Duration::from_secs(1);

/// Says whether the daemon is ready, and gives its metrics.
pub(crate) struct Health {
    pub(super) config: Arc<Config>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) check_storage: Box<dyn Fn() -> Result<()> + Send + Sync>,
    pub(super) last_check: Mutex<Option<(Instant, Result<()>)>>,
}

impl Health {
    pub(crate) fn readiness(&self) -> Result<()> {
        let mut last = locked(&self.last_check);
        if last.as_ref().is_none_or(|(at, _)| at.elapsed() > ANSWER_LIFE) {
            let outcome = (self.check_storage)();
            *last = Some((Instant::now(), outcome));
        }
        last.clone().map_or(Ok(()), |(_, outcome)| outcome)
    }

    pub(crate) fn metrics(&self, caller: &Caller) -> Result<String> {
        if !self.config.public_metrics {
            self.access_control.permit(caller, Action::Audit, Level::Staff)?;
        }
        Ok(METRICS.text())
    }
}
