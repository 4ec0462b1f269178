//! Starts the daemon, and serves until it is told to stop.

use std::sync::Arc;

use sgard_core::Result;

use super::{
    chores,
    from_config::{authorized_keys, shared_storage},
    port, renewal,
    tls::Tls,
};
use crate::{
    api::{request::blocking, routes},
    budget,
    config::Config,
    hub::Hub,
    model::errors::{self, internal},
    platform,
    storage::{Schema, Storage, lost_repository},
};

pub(crate) fn serve(config: Config, version: &str) -> Result<()> {
    platform::allow_many_connections();
    budget::set_size(config.memory_budget);
    // Whatever can be refused is checked before the folder is touched.
    let keys = authorized_keys(&config)?;
    let given_certificate = Tls::given(&config)?;
    let mut names = port::other_names(&config)?;
    let listener = port::listen(&config.listen)?;
    let storage = match shared_storage(&config, Schema::Upgrade)? {
        Some(shared) => shared,
        None => Storage::for_serving(&config.repository_folder()?)?,
    };
    let storage = Arc::new(storage);
    let _claim = storage.claim()?;
    let tls = match given_certificate {
        Some(given) => given,
        None => Tls::own(&storage)?,
    };
    names.push(tls.name.clone());
    let hub = Arc::new(Hub::new(storage.clone(), keys, names, config)?);
    hub.follow_other_daemons();
    let address = listener.local_addr().map_err(internal)?;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(internal)?;
    let served = runtime.block_on(async {
        let stop = platform::stop_signal().map_err(internal)?;
        let reloads = platform::reload_signals().map_err(internal)?;
        let (starting, store) = (hub.clone(), storage.clone());
        blocking(move || report_state(&starting, &store)).await?;
        let router = routes(hub.clone()).await?;
        tracing::info!(%address, certificate = %tls.name, mode = %hub.config.mode(), version, "listening");
        chores::start(&hub, &storage);
        let (renewed, tls) = tokio::sync::watch::channel(tls);
        tokio::spawn(renewal::keep_current(hub.clone(), storage.clone(), renewed, reloads));
        let stopping = async {
            stop.await;
            tracing::info!("stopping");
            hub.close();
        };
        port::serve(listener, tls, router, hub.config.allow_plaintext, stopping).await
    });
    // A write that is still under way is finished, if it does not take long.
    runtime.shutdown_timeout(std::time::Duration::from_secs(10));
    // SQLite leaves its log behind if its file has gone, and would replay it onto a copy that is put there.
    let _ = storage.records.scrub().inspect_err(errors::log);
    served.inspect(|()| tracing::info!("stopped"))
}

/// Logs what the operator should know of. None of it stops the daemon, which they may need in order
/// to mend it.
fn report_state(hub: &Hub, storage: &Storage) -> Result<()> {
    let _ = hub.audit.note_mode().inspect_err(errors::log);
    if let Err(error) = hub.health.readiness() {
        tracing::error!(hint = error.hint(), "not ready: {error}");
    }
    for record in storage.lost_repositories()? {
        errors::log(&lost_repository(&record.hosted.id).about(record.full_name()));
    }
    for folder in storage.unlisted_repositories()? {
        tracing::warn!(
            hint =
                "the database may be older than the folder; `sg restore --repo` can still read it",
            "no repository is listed for {}",
            folder.display()
        );
    }
    if let Some(issuer) = hub.config.oidc.open_to_anyone() {
        tracing::warn!(
            "anyone can get an account at {issuer}, and so here; say who may with --oidc-require CLAIM=VALUE"
        );
    }
    Ok(())
}
