//! Starting the daemon: its port, its certificate, and the tasks that run in place of serving.

mod chores;
mod from_config;
mod port;
mod renewal;
mod startup;
pub(crate) mod tasks;
mod tls;

pub(crate) use self::startup::serve;
