//! Serves a renewed certificate as soon as its files change, or SIGHUP says that they have.

use std::{sync::Arc, time::Duration};

use futures_util::{Stream, StreamExt};
use sgard_core::{Error, Timestamp};
use tokio::sync::watch;

use super::tls::Tls;
use crate::{api::request::blocking, hub::Hub, model::errors::log, storage::Storage};

const LOOK_INTERVAL: Duration = Duration::from_secs(2);

pub(super) async fn keep_current(
    hub: Arc<Hub>,
    storage: Arc<Storage>,
    served: watch::Sender<Tls>,
    mut signals: impl Stream<Item = ()> + Unpin,
) {
    let mut last_failure: Option<Error> = None;
    let mut has_warned = false;
    loop {
        if !has_warned
            && let Some(end) = served.borrow().expires_at.filter(|&end| end < Timestamp::now())
        {
            tracing::warn!("the certificate expired at {end}; put a new one at --tls-cert");
            has_warned = true;
        }
        let is_asked = tokio::select! {
            Some(()) = signals.next() => true,
            () = tokio::time::sleep(LOOK_INTERVAL), if hub.config.tls_cert.is_some() => false,
        };
        let (reader, storage) = (hub.clone(), storage.clone());
        let read = blocking(move || {
            if is_asked {
                // These are read at each use anyway. Reading them now shows in the log what is wrong.
                let _ = reader.identities.check_keys().inspect_err(log);
            }
            Tls::given(&reader.config)?.map_or_else(|| Tls::own(&storage), Ok)
        });
        match read.await {
            Ok(tls) => {
                last_failure = None;
                if is_asked || tls.digest != served.borrow().digest {
                    // Connections that are open keep the old one, and may yet sign in under its name.
                    hub.accounts.answer_to(tls.name.clone());
                    let certificate = tls.name.clone();
                    served.send_replace(tls);
                    tracing::info!(%certificate, "reloaded");
                    has_warned = false;
                }
            }
            // The two files are seldom replaced at one moment, so this is often only for a while.
            Err(error) => {
                if is_asked || last_failure.as_ref() != Some(&error) {
                    tracing::warn!(
                        hint = error.hint(),
                        "the old certificate is still served: {error}"
                    );
                }
                last_failure = Some(error);
            }
        }
    }
}
