//! What wakes a watcher: the disk, the remote, or the program that runs it.

use std::{
    path::PathBuf,
    sync::mpsc::{self, Receiver, Sender},
};

use sgard_core::{Code, Error, Result, RevisionId};

use crate::platform;

pub(super) enum Signal {
    Changed(Vec<PathBuf>),
    EventsLost,
    Connected,
    Announced(Option<RevisionId>),
    Disconnected(Error),
    Stop,
}

/// Where a watcher's wake-ups gather. A program makes it first, so that it can stop the watcher.
pub struct Inbox {
    pub(super) sender: Sender<Signal>,
    pub(super) receiver: Receiver<Signal>,
}

impl Default for Inbox {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self { sender, receiver }
    }
}

impl Inbox {
    /// A function that ends the watcher after the round that it is in. Any thread may call it.
    pub fn stopper(&self) -> impl Fn() + Send + Sync + use<> {
        let sender = self.sender.clone();
        move || drop(sender.send(Signal::Stop))
    }

    /// Has SIGINT and SIGTERM stop the watcher. For the rest of its life they no longer end the process.
    pub fn stop_at_termination_signal(&self) -> Result<()> {
        platform::on_termination_signal(self.stopper()).map_err(|cause| {
            Error::new(Code::Internal, format!("cannot catch signals: {cause}"), "try again")
                .caused_by(cause)
        })
    }
}
