//! Starting the daemon: its port, its certificate, and the tasks that run in place of serving.

pub(crate) mod port;
pub(crate) mod tasks;
mod tls;

pub(crate) use self::{
    tasks::Task,
    tls::{Tls, client_tls, install_cryptography},
};
