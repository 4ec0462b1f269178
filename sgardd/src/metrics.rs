//! What this daemon has done, for Prometheus. No label names a user or a repository.

use std::{sync::LazyLock, time::Instant};

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

pub(crate) static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type Label = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    registry: Registry,
    answers: Family<Label, Histogram>,
    failures: Family<Label, Counter>,
    open: Family<Label, Gauge>,
    pub(crate) revisions: Counter,
    pub(crate) live_changes: Counter,
    pub(crate) lost_log_lines: Counter,
    pub(crate) reserved_bytes: Gauge,
    pub(crate) pending_deletions: Gauge,
}

/// Counts something as open for as long as this lives.
pub(crate) struct Open(Gauge);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.dec();
    }
}

impl Metrics {
    fn new() -> Self {
        let answers: Family<Label, Histogram> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 4.0, 8)));
        let failures = Family::default();
        let open = Family::default();
        let revisions = Counter::default();
        let live_changes = Counter::default();
        let mut registry = Registry::with_prefix("sgard");
        registry.register(
            "answer_seconds",
            "The time to the start of an answer, by door",
            answers.clone(),
        );
        registry.register("failures", "Refusals and faults, by error code", failures.clone());
        registry.register("open", "Connections, watch streams and live sessions", open.clone());
        registry.register(
            "head_moves",
            "Pushes, edits and merges that have landed",
            revisions.clone(),
        );
        registry.register(
            "live_changes",
            "Messages that changed a live document",
            live_changes.clone(),
        );
        let lost_log_lines = Counter::default();
        registry.register(
            "lost_log_lines",
            "Lines that the log did not take",
            lost_log_lines.clone(),
        );
        let reserved_bytes = Gauge::default();
        registry.register(
            "reserved_bytes",
            "What heavy work holds of the memory budget",
            reserved_bytes.clone(),
        );
        let pending_deletions = Gauge::default();
        registry.register(
            "pending_deletions",
            "Objects that are yet to be deleted from the bucket",
            pending_deletions.clone(),
        );
        Self {
            registry,
            answers,
            failures,
            open,
            revisions,
            live_changes,
            lost_log_lines,
            reserved_bytes,
            pending_deletions,
        }
    }

    pub(crate) fn answered(&self, api: &'static str, since: Instant) {
        self.answers.get_or_create(&[("door", api)]).observe(since.elapsed().as_secs_f64());
    }

    pub(crate) fn failed(&self, code: &'static str) {
        self.failures.get_or_create(&[("code", code)]).inc();
    }

    pub(crate) fn open(&self, kind: &'static str) -> Open {
        let gauge = self.open.get_or_create(&[("kind", kind)]).clone();
        gauge.inc();
        Open(gauge)
    }

    pub(crate) fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
