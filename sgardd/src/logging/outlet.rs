//! Writes the log's lines, in such a way that a log that is closed, full or stuck stops no call.

use std::{
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{SyncSender, sync_channel},
    },
    time::Duration,
};

use crate::metrics::METRICS;

const WAITING_LINES: usize = 4096;

/// A writer that takes longer is stuck, and nobody waits for it until it moves again.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Outlet {
    /// Each line, with whom to tell once it is written.
    queue: SyncSender<(String, SyncSender<()>)>,
    is_stuck: Arc<AtomicBool>,
}

impl Outlet {
    pub(super) fn to(mut sink: impl Write + Send + 'static) -> Self {
        let (queue, lines) = sync_channel::<(String, SyncSender<()>)>(WAITING_LINES);
        let is_stuck = Arc::new(AtomicBool::new(false));
        let stuck = is_stuck.clone();
        std::thread::spawn(move || {
            for (line, written) in lines {
                if sink.write_all(line.as_bytes()).is_err() {
                    METRICS.lost_log_lines.inc();
                }
                stuck.store(false, Ordering::Relaxed);
                // Its author may have stopped waiting.
                let _ = written.send(());
            }
        });
        Self { queue, is_stuck }
    }

    /// Normally the line is written on return, so that it is in the log before its call is answered.
    pub(super) fn write(&self, line: String) {
        let (written, wait) = sync_channel(1);
        if self.queue.try_send((line, written)).is_err() {
            METRICS.lost_log_lines.inc();
        } else if !self.is_stuck.load(Ordering::Relaxed) && wait.recv_timeout(PATIENCE).is_err() {
            self.is_stuck.store(true, Ordering::Relaxed);
        }
    }
}
