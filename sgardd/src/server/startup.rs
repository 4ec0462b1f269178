//! Starts the daemon, and serves until it is told to stop.

use std::sync::Arc;

use sgard_core::Result;

use super::{
    from_config::{authorized_keys, shared_storage},
    port,
    tls::Tls,
};
use crate::{
    api::{request::blocking, routes},
    config::Config,
    hub::Hub,
    model::errors::{self, internal},
    platform,
    storage::{Schema, Storage},
};

pub(crate) fn serve(config: Config, version: &str) -> Result<()> {
    platform::allow_many_connections();
    // Whatever can be refused is checked before the folder is touched.
    let keys = authorized_keys(&config)?;
    let given_certificate = Tls::given(&config)?;
    let mut names = port::other_names(&config.known_as)?;
    let listener = port::listen(&config.listen)?;
    let storage = match shared_storage(&config, Schema::Upgrade)? {
        Some(shared) => shared,
        None => Storage::embedded(&config.repository_folder()?)?,
    };
    let _claim = storage.claim()?;
    let tls = match given_certificate {
        Some(given) => given,
        None => Tls::own(&storage)?,
    };
    names.push(tls.name.clone());
    let hub = Arc::new(Hub::new(storage, keys, names, config)?);
    hub.follow_other_daemons();
    let address = listener.local_addr().map_err(internal)?;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(internal)?;
    let served = runtime.block_on(async {
        let stop = platform::stop_signal().map_err(internal)?;
        let router = routes(hub.clone()).await?;
        tracing::info!(%address, certificate = %tls.name, mode = %hub.config.mode(), version, "listening");
        tokio::spawn(keep_tidy(hub.clone()));
        let stopping = async {
            stop.await;
            tracing::info!("stopping");
            hub.close();
        };
        port::serve(listener, tls, router, hub.config.allow_plaintext, stopping).await
    });
    // A write that is still under way is finished, if it does not take long.
    runtime.shutdown_timeout(std::time::Duration::from_secs(10));
    served.inspect(|()| tracing::info!("stopped"))
}

/// Tidies the live documents at intervals, for as long as the daemon runs.
async fn keep_tidy(hub: Arc<Hub>) {
    loop {
        tokio::time::sleep(hub.live.tidying_interval()).await;
        let hub = hub.clone();
        if let Err(error) = blocking(move || hub.live.tidy_live()).await {
            errors::log(&error);
        }
    }
}
