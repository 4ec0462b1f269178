//! What the daemon does at intervals, for as long as it runs.

use std::{sync::Arc, time::Duration};

use sgard_core::Result;

use crate::{api::request::blocking, hub::Hub, model::errors::log, storage::Storage};

const DELETE_INTERVAL: Duration = Duration::from_secs(5);
const SWEEP_INTERVAL: Duration = Duration::from_secs(24 * 3600);

/// It must be called inside the runtime.
pub(super) fn start(hub: &Arc<Hub>, storage: &Arc<Storage>) {
    repeat(hub.live.tidying_interval(), hub.live.clone(), |live| live.tidy_live());
    if storage.is_shared() {
        repeat(DELETE_INTERVAL, storage.clone(), Storage::delete_doomed);
        repeat(SWEEP_INTERVAL, storage.clone(), Storage::sweep);
    }
}

fn repeat<T: Send + Sync + 'static>(
    interval: Duration,
    subject: Arc<T>,
    chore: fn(&T) -> Result<()>,
) {
    tokio::spawn(async move {
        loop {
            let subject = subject.clone();
            if let Err(error) = blocking(move || chore(&subject)).await {
                log(&error);
            }
            tokio::time::sleep(interval).await;
        }
    });
}
