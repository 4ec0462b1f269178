//! The sgard daemon. Its only export is [`main`], since programs reach it through its protocol.
//!
//! A call comes in through `api` (gRPC, HTTP or WebSocket), which only translates it. An operation
//! of the `hub` finds out who is calling, asks `policy` whether they may, and then works on
//! `storage`.

mod api;
mod auth;
mod config;
mod hub;
mod limits;
mod metrics;
mod model;
mod platform;
mod policy;
mod server;
mod storage;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
mod views;

use std::{
    io::{IsTerminal, Write, stderr},
    process::ExitCode,
};

use sgard_core::Code;

use self::{
    config::{Config, LogFormat},
    model::install_cryptography,
    server::serve,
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
    start_logging(&config);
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

fn start_logging(config: &Config) {
    let logs = tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_max_level(config.log_level)
        .with_target(false);
    let is_terminal = stderr().is_terminal();
    let default_format = if is_terminal { LogFormat::Text } else { LogFormat::Json };
    match config.log_format.unwrap_or(default_format) {
        LogFormat::Text => {
            logs.with_ansi(is_terminal && std::env::var_os("NO_COLOR").is_none()).init()
        }
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
}
