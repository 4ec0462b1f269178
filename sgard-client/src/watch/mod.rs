//! Keeps a machine in step: checkpoints on save, pushes, and pulls when the remote has a
//! change. Events only say when to look; what changed always comes from a scan, so a lost or
//! repeated event cannot make the result wrong.

mod folders;
mod following;
mod inbox;
mod pace;

use std::{
    sync::mpsc::{Receiver, Sender},
    time::{Duration, Instant},
};

use serde::Serialize;
use sgard_core::{Code, Error, Garden, Remote, Report, Result, RevisionId, SyncOptions};

pub use self::inbox::Inbox;
use self::{folders::Folders, following::Following, inbox::Signal, pace::Pace};
use crate::{remotes, settings::Settings};

/// How often to scan for changes that cause no event, such as an edit made elsewhere over NFS.
const RESCAN: Duration = Duration::from_secs(300);
/// The same, while the folders cannot be watched.
const RESCAN_UNWATCHED: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_SYNC_RETRY: Duration = Duration::from_secs(60);

/// What a watcher reports. It serialises with its kind in the field `event`.
#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum WatchEvent {
    /// It has started, and saves are seen from now on.
    Watching {
        /// The remote's address, unless it only checkpoints.
        remote: Option<String>,
    },
    /// The remote's changes are seen from now on.
    Connected,
    /// Something was recorded, pushed or pulled.
    Synced(Report),
    /// What a sync did before it failed.
    Partial(Report),
    /// Something failed, and will be tried again.
    Error {
        /// What failed.
        error: Error,
    },
}

struct Watch<'a> {
    garden: &'a Garden,
    settings: &'a Settings,
    remote: Option<Box<dyn Remote + Send>>,
    following: Option<Following>,
    sender: Sender<Signal>,
    options: SyncOptions,
    emit: &'a mut dyn FnMut(&WatchEvent) -> Result<()>,
    folders: Folders,
    pace: Pace,
    /// The head that the remote and this machine both had after the last sync. The outer `None`
    /// means that it is not known, and the inner one that there is no revision yet.
    synced_head: Option<Option<RevisionId>>,
    next_round: Instant,
    retry: Duration,
    last_error: Option<Error>,
    last_notes: Vec<sgard_core::Note>,
}

/// Like [`watch_until_stopped`], for a program that does nothing else: SIGINT and SIGTERM stop it.
pub fn watch(
    garden: &Garden,
    settings: &Settings,
    options: &SyncOptions,
    emit: &mut dyn FnMut(&WatchEvent) -> Result<()>,
) -> Result<()> {
    let inbox = Inbox::default();
    inbox.stop_at_termination_signal()?;
    watch_until_stopped(garden, settings, options, inbox, emit)
}

/// Watches until the inbox's stopper is called, or until `emit` fails. With no remote set, it only
/// checkpoints. It leaves the process's signals alone.
///
/// ```
/// use sgard_client::{
///     Settings,
///     sgard_core::{Context, Garden, SyncOptions},
///     watch::{Inbox, WatchEvent, watch_until_stopped},
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let home = scratch.path().to_owned();
/// let garden = Garden::locate(Context::new(home.clone(), home.join("state")), None);
/// garden.init()?;
/// let inbox = Inbox::default();
/// let stop = inbox.stopper();
/// watch_until_stopped(&garden, &Settings::default(), &SyncOptions::default(), inbox, &mut |event| {
///     if let WatchEvent::Watching { .. } = event {
///         stop();
///     }
///     Ok(())
/// })?;
/// # Ok(())
/// # }
/// ```
pub fn watch_until_stopped(
    garden: &Garden,
    settings: &Settings,
    options: &SyncOptions,
    Inbox { sender, receiver }: Inbox,
    emit: &mut dyn FnMut(&WatchEvent) -> Result<()>,
) -> Result<()> {
    let mut watch = Watch {
        garden,
        settings,
        remote: open_remote(garden, settings)?,
        following: None,
        sender: sender.clone(),
        options: options.clone(),
        emit,
        folders: Folders::new(sender)?,
        pace: Pace::default(),
        synced_head: None,
        next_round: Instant::now(),
        retry: FIRST_RETRY,
        last_error: None,
        last_notes: Vec::new(),
    };
    if garden.exists() {
        // A failure is reported after the first sync, which tries this again.
        let _ = watch.update_watches();
    }
    watch.emit_watching()?;
    // A remote may come up later, but a wrong key or repository will not mend itself.
    match watch.sync() {
        Err(error) if error.code() != Code::Unreachable => return Err(error),
        outcome => watch.conclude(outcome)?,
    }
    watch.follow_remote()?;
    watch.run(&receiver)
}

fn open_remote(garden: &Garden, settings: &Settings) -> Result<Option<Box<dyn Remote + Send>>> {
    match remotes::open_for_sync(garden, settings) {
        Err(error) if error.code() == Code::NoRemote => Ok(None),
        remote => remote.map(Some),
    }
}

impl Watch<'_> {
    fn run(&mut self, signals: &Receiver<Signal>) -> Result<()> {
        let mut relevant = self.garden.relevance().ok();
        let manifest_file = self.garden.folder().join("manifest.yaml");
        let remote_file = self.garden.folder().join("remote");
        loop {
            let due = self.pace.next_due().map_or(self.next_round, |due| due.min(self.next_round));
            let first = signals.recv_timeout(due.saturating_duration_since(Instant::now())).ok();
            // Bounded, so that a storm of events cannot put off the round for good.
            for signal in first.into_iter().chain(signals.try_iter().take(100_000)) {
                let now = Instant::now();
                match signal {
                    Signal::Stop => return Ok(()),
                    Signal::Changed(places) => {
                        for place in places {
                            // Another command on this machine may have recorded something, or moved the remote.
                            if place == remote_file
                                || place == manifest_file
                                    && self.synced_head != self.garden.head().ok()
                            {
                                self.next_round = self.next_round.min(now + self.retry);
                            } else if let Some(path) =
                                relevant.as_ref().and_then(|relevant| relevant(&place))
                            {
                                self.folders.invalidate(&place);
                                self.pace.changed(path, now);
                            }
                        }
                    }
                    Signal::EventsLost => self.next_round = now,
                    Signal::Announced(head) if self.synced_head != Some(head) => {
                        self.synced_head = None;
                        self.next_round = now;
                    }
                    Signal::Announced(_) => {}
                    Signal::Connected => {
                        self.last_error = None;
                        (self.emit)(&WatchEvent::Connected)?;
                    }
                    Signal::Disconnected(error) => self.emit_error(error)?,
                }
            }
            let now = Instant::now();
            if self.next_round <= now || self.pace.next_due().is_some_and(|due| due <= now) {
                self.options.checkpoint.leave = self.pace.take_due(now);
                let outcome = self.notice_a_move().and_then(|()| self.sync());
                self.conclude(outcome)?;
                // The sync may have changed what is tracked. On a failure, keep the old filter.
                relevant = self.garden.relevance().ok().or(relevant);
            }
        }
    }

    fn emit_watching(&mut self) -> Result<()> {
        let remote = self.remote.as_ref().map(|remote| remote.location().shown());
        (self.emit)(&WatchEvent::Watching { remote })
    }

    fn poll_interval(&self) -> Option<Duration> {
        remotes::poll_interval(&self.remote.as_ref()?.location(), self.settings)
    }

    /// Following the head blocks, so it takes a connection of its own.
    fn follow_remote(&mut self) -> Result<()> {
        if let Some(remote) = &self.remote {
            let listener = remotes::open_at(remote.location(), self.settings, self.garden)?;
            self.following =
                Some(Following::start(listener, self.poll_interval(), self.sender.clone()));
        }
        Ok(())
    }

    /// Changes over to the saved remote, if another command has set or moved that.
    fn notice_a_move(&mut self) -> Result<()> {
        let Ok(location) = self.settings.remote_for(self.garden) else { return Ok(()) };
        if self.remote.as_ref().is_some_and(|remote| remote.location() == location) {
            return Ok(());
        }
        self.remote = open_remote(self.garden, self.settings)?;
        self.follow_remote()?;
        self.emit_watching()
    }

    fn sync(&mut self) -> Result<Report> {
        let report = match &mut self.remote {
            Some(remote) => self.garden.sync(&mut **remote, &self.options),
            None => self.garden.checkpoint(&self.options.checkpoint),
        };
        self.synced_head = None;
        let report = report?;
        self.synced_head = Some(report.head);
        Ok(report)
    }

    /// Reports a round, and plans the next.
    fn conclude(&mut self, outcome: Result<Report>) -> Result<()> {
        let mut wait = RESCAN;
        match outcome {
            Ok(report) => {
                for change in &report.recorded {
                    self.pace.recorded(&change.path);
                }
                self.retry = FIRST_RETRY;
                self.emit_report(report, WatchEvent::Synced)?;
            }
            Err(mut error) => {
                if let Some(done) = error.take_done() {
                    self.emit_report(done, WatchEvent::Partial)?;
                }
                // The checkpoint came first, and may well have recorded the files that were due.
                self.pace.recorded_all();
                self.retry = (self.retry * 2).min(LONGEST_SYNC_RETRY);
                // A host that has to be asked for news is not asked any sooner after a failure.
                wait = self.retry.max(self.poll_interval().unwrap_or_default());
                self.emit_error(error)?;
            }
        }
        match self.update_watches() {
            // A file may have appeared in a new folder before its watch began.
            Ok(true) => wait = wait.min(FIRST_RETRY),
            Ok(false) => {}
            Err(error) => {
                wait = wait.min(RESCAN_UNWATCHED);
                self.emit_error(error)?;
            }
        }
        self.next_round = Instant::now() + wait;
        Ok(())
    }

    /// Emits a report, without the notes that the last one had too.
    fn emit_report(&mut self, mut report: Report, event: fn(Report) -> WatchEvent) -> Result<()> {
        let last_notes = std::mem::replace(&mut self.last_notes, report.notes.clone());
        report.notes.retain(|note| !last_notes.contains(note));
        if report.is_empty() { Ok(()) } else { (self.emit)(&event(report)) }
    }

    /// Says whether any folder is newly watched.
    fn update_watches(&mut self) -> Result<bool> {
        let mut wanted = self.garden.watched_folders()?;
        wanted.insert(self.garden.folder().into());
        self.folders.update(wanted)
    }

    /// Emits an error, unless it repeats the last one.
    fn emit_error(&mut self, error: Error) -> Result<()> {
        let last = self.last_error.replace(error.clone());
        if last.is_some_and(|last| last.message() == error.message()) {
            return Ok(());
        }
        (self.emit)(&WatchEvent::Error { error })
    }
}
