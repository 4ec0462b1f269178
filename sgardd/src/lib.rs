//! The sgard daemon. Its only export is [`main`], since programs reach it through its protocol.
//!
//! A call comes in through `api` (gRPC, HTTP or WebSocket), which only translates it. An operation
//! of the `hub` finds out who is calling, asks `policy` whether they may, and then works on
//! `storage`.

mod api;
mod auth;
mod budget;
mod config;
mod hub;
mod limits;
mod logging;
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
    io::{Write, stderr},
    process::ExitCode,
};

use sgard_core::Code;

use self::{config::Config, model::install_cryptography, server::serve};

/// Runs the daemon with the process's arguments until it is told to stop.
pub fn main(version: &'static str) -> ExitCode {
    platform::restart_with_thrifty_allocator();
    let config = match Config::load(version) {
        Ok(config) => config,
        Err(error) => {
            let _ = writeln!(stderr(), "error: {error}\n  hint: {}", error.hint());
            return ExitCode::from(2);
        }
    };
    logging::start(&config);
    install_cryptography();
    let outcome = match config.task.clone() {
        Some(task) => server::tasks::run(&task, config, version),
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
