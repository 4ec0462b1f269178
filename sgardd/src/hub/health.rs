//! What an operator's probes ask.

use std::time::{Duration, Instant};

use sgard_core::Result;

use super::Hub;
use crate::{
    auth::Caller,
    locked,
    metrics::METRICS,
    policy::{Action, Level},
};

/// Anyone may probe, and a probe must not become a load on the store.
const ANSWER_LIFE: Duration = Duration::from_secs(1);

impl Hub {
    pub(crate) fn readiness(&self) -> Result<()> {
        let mut last = locked(&self.readiness);
        if last.as_ref().is_none_or(|(at, _)| at.elapsed() > ANSWER_LIFE) {
            let outcome = self.storage.check();
            *last = Some((Instant::now(), outcome));
        }
        last.clone().map_or(Ok(()), |(_, outcome)| outcome)
    }

    pub(crate) fn metrics(&self, caller: &Caller) -> Result<String> {
        if !self.config.public_metrics {
            self.permit(caller, Action::Audit, Level::Staff)?;
        }
        Ok(METRICS.text())
    }
}
