//! Follows a remote's head on a thread of its own, and tells the watcher.

use std::{
    sync::{Arc, Weak, mpsc::Sender},
    time::Duration,
};

use sgard_core::Remote;

use super::inbox::Signal;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

/// Once it is dropped, its thread says no more, and ends when it next has something to say.
pub(super) struct Following {
    _signals: Arc<Sender<Signal>>,
}

impl Following {
    /// `poll` is set for a remote that has to be asked for news.
    pub(super) fn start(
        remote: Box<dyn Remote + Send>,
        poll: Option<Duration>,
        signals: Sender<Signal>,
    ) -> Self {
        let signals = Arc::new(signals);
        let for_the_thread = Arc::downgrade(&signals);
        std::thread::spawn(move || listen(remote, poll, &for_the_thread));
        Self { _signals: signals }
    }
}

/// Reconnects for as long as anybody listens. After a sleep, the connection's keep-alive finds it
/// dead, and the first announcement catches up.
fn listen(
    mut remote: Box<dyn Remote + Send>,
    poll: Option<Duration>,
    signals: &Weak<Sender<Signal>>,
) {
    let send = |signal| signals.upgrade().is_some_and(|signals| signals.send(signal).is_ok());
    let mut pause = FIRST_PAUSE;
    loop {
        let mut last_heard = None;
        let followed = remote.follow_head(&mut |position| match last_heard.replace(position) {
            None => send(Signal::Connected) && send(Signal::Announced(position.head)),
            Some(last) if last == position => signals.strong_count() > 0,
            Some(_) => send(Signal::Announced(position.head)),
        });
        // Following ends without an error only when nobody listens.
        let Err(error) = followed else { return };
        if !send(Signal::Disconnected(error)) {
            return;
        }
        pause = if last_heard.is_some() { FIRST_PAUSE } else { (pause * 3 / 2).min(LONGEST_PAUSE) };
        std::thread::sleep(poll.unwrap_or(pause));
    }
}
