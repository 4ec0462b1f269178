//! What is known of the request that is being served, so that every log line and error can name it.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex},
};

use sgard_core::Error;

use super::{locking::locked, names::random};

tokio::task_local! {
    static CURRENT: Option<Trace>;
}

/// One request. Clones are the same request.
#[derive(Clone)]
pub(crate) struct Trace(Arc<Mutex<TraceFacts>>);

/// They are filled in as they become known.
#[derive(Clone)]
pub(crate) struct TraceFacts {
    pub(crate) request_id: String,
    pub(crate) peer: IpAddr,
    /// A call's name, or a method and a route's pattern. Never the URL, which may hold a secret.
    pub(crate) operation: String,
    pub(crate) user: String,
    pub(crate) credential: Option<String>,
    pub(crate) repository: Option<String>,
}

impl Trace {
    /// `given_id` is what a trusted proxy calls the request. It is kept, so that both logs agree.
    pub(crate) fn begin(peer: IpAddr, operation: String, given_id: Option<&str>) -> Self {
        let is_plain = |id: &&str| {
            (8..=128).contains(&id.len())
                && id.chars().all(|c| c.is_ascii_alphanumeric() || "-_:.=".contains(c))
        };
        // The letter keeps an id of digits alone from being read as a number.
        let fresh = || format!("r{}", hex::encode(random::<8>().unwrap_or_default()));
        Self(Arc::new(Mutex::new(TraceFacts {
            request_id: given_id.filter(is_plain).map_or_else(fresh, Into::into),
            peer,
            operation,
            user: "anonymous".into(),
            credential: None,
            repository: None,
        })))
    }

    /// `None` in the daemon's own work.
    pub(crate) fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    pub(crate) fn current_id() -> Option<String> {
        Some(Self::current()?.facts().request_id)
    }

    pub(crate) fn facts(&self) -> TraceFacts {
        locked(&self.0).clone()
    }

    /// Adds to what is known of the current request, if there is one.
    pub(crate) fn note(change: impl FnOnce(&mut TraceFacts)) {
        if let Some(trace) = Self::current() {
            change(&mut locked(&trace.0));
        }
    }

    pub(crate) async fn around<T>(trace: Option<Self>, work: impl Future<Output = T>) -> T {
        CURRENT.scope(trace, work).await
    }

    pub(crate) fn around_blocking<T>(trace: Option<Self>, work: impl FnOnce() -> T) -> T {
        CURRENT.sync_scope(trace, work)
    }

    /// The error as a caller gets it: with the id by which its line in the log is found.
    pub(crate) fn stamp(error: Error) -> Error {
        match Self::current_id() {
            Some(id) => error.with_detail("request_id", id),
            None => error,
        }
    }
}
