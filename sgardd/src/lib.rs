//! The sgard daemon.
//!
//! A call comes in through a door (`grpc` or `http`), which only translates it. `auth` says who is
//! calling. An operation of the `hub` asks `policy` whether they may, and then works on `storage`.

mod api;
mod auth;
mod config;
mod hub;
mod limits;
mod metrics;
mod model;
mod policy;
mod server;
mod storage;
mod views;

use std::{
    io::{IsTerminal, Write, stderr},
    process::ExitCode,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use sgard_core::{Code, Result};

use self::{
    api::request::{blocking, routes},
    config::{Config, LogFormat},
    model::errors::{self, internal},
    server::{Tls, install_cryptography},
};

/// Runs the daemon with the process's arguments until it is told to stop.
pub fn main(version: &'static str) -> ExitCode {
    let config = match Config::load(version) {
        Ok(config) => config,
        Err(error) => {
            let _ = writeln!(stderr(), "error: {error}\n  hint: {}", error.hint());
            return ExitCode::from(2);
        }
    };
    let logs = tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_max_level(config.log_level)
        .with_target(false);
    match config.log_format.unwrap_or(if stderr().is_terminal() {
        LogFormat::Text
    } else {
        LogFormat::Json
    }) {
        LogFormat::Text => {
            logs.with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).init()
        }
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    install_cryptography();
    let outcome = match &config.task {
        Some(task) => server::tasks::run(task, &config, version),
        None => serve(config, version),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!(code = error.code().name(), hint = error.hint(), "{error}");
            ExitCode::from(if error.code() == Code::Usage { 2 } else { 1 })
        }
    }
}

fn serve(config: Config, version: &str) -> Result<()> {
    server::port::allow_many_connections();
    // Whatever can be refused is checked before the folder is touched.
    let keys = config.authorized_keys()?;
    let given_certificate = Tls::given(&config)?;
    let mut names = server::port::other_names(&config.known_as)?;
    let listener = server::port::listen(&config.listen)?;
    let storage = config
        .shared_storage(storage::Schema::Upgrade)?
        .map_or_else(|| storage::Storage::embedded(&config.repository_folder()?), Ok)?;
    let _claim = storage.claim()?;
    let tls = given_certificate.map_or_else(|| Tls::own(&storage), Ok)?;
    names.push(tls.name.clone());
    let hub = Arc::new(hub::Hub::new(storage, keys, names, config)?);
    hub.follow_other_daemons();
    let address = listener.local_addr().map_err(internal)?;
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(internal)?;
    let served = runtime.block_on(async {
        let stop = server::port::stop_signal()?;
        let doors = routes(hub.clone()).await?;
        tracing::info!(%address, certificate = %tls.name, mode = %hub.mode(), version, "listening");
        tokio::spawn(keep_tidy(hub.clone()));
        let stopping = async {
            stop.await;
            tracing::info!("stopping");
            hub.close();
        };
        server::port::serve(listener, tls, doors, hub.config.allow_plaintext, stopping).await
    });
    // A write that is still under way is finished, if it does not take long.
    runtime.shutdown_timeout(std::time::Duration::from_secs(10));
    served.inspect(|()| tracing::info!("stopped"))
}

async fn keep_tidy(hub: Arc<hub::Hub>) {
    loop {
        tokio::time::sleep(hub.tidying_interval()).await;
        let hub = hub.clone();
        blocking(move || hub.tidy_live()).await.unwrap_or_else(|error| errors::log(&error));
    }
}

/// A panic elsewhere leaves nothing half done behind these locks, so it need not spread.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
