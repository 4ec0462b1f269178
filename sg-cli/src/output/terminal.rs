//! The library's `Frontend`: questions, notices and progress, all on stderr. Questions and progress
//! need a terminal.

use std::{
    io::{IsTerminal, Write, stderr, stdin},
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use indicatif::{ProgressBar, ProgressStyle};
use sgard_core::{Frontend, Progress, Result, Run};

use super::text::escaped;
use crate::programs;

/// Fewer steps than this are over before a bar could be read.
const LONG_WORK: usize = 200;

pub(crate) struct Terminal {
    json: bool,
    shows_progress: bool,
    may_ask: AtomicBool,
    bar: Mutex<Option<ProgressBar>>,
}

impl Terminal {
    pub(super) fn new(json: bool, quiet: bool) -> Self {
        let is_watched = !json && stderr().is_terminal();
        Self {
            json,
            shows_progress: is_watched && !quiet,
            may_ask: AtomicBool::new(is_watched && stdin().is_terminal()),
            bar: Mutex::new(None),
        }
    }

    fn bar(&self) -> MutexGuard<'_, Option<ProgressBar>> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn clear_progress(&self) {
        if let Some(bar) = self.bar().take() {
            bar.finish_and_clear();
        }
    }

    /// For a command that must not stop to wait for anyone.
    pub(crate) fn stop_asking(&self) {
        self.may_ask.store(false, Ordering::Relaxed);
    }

    pub(crate) fn can_ask(&self) -> bool {
        self.may_ask.load(Ordering::Relaxed)
    }
}

impl Frontend for Terminal {
    fn confirm(&self, question: &str) -> bool {
        let answer = self.ask(&format!("{question} [y/N]"));
        answer.is_some_and(|answer| matches!(answer.to_lowercase().as_str(), "y" | "yes"))
    }

    fn ask(&self, question: &str) -> Option<String> {
        if !self.can_ask() {
            return None;
        }
        self.clear_progress();
        let _ = write!(stderr(), "{} ", escaped(question));
        let mut answer = String::new();
        stdin().read_line(&mut answer).ok().map(|_| answer.trim().into())
    }

    fn show(&self, text: &str) {
        self.clear_progress();
        for line in text.lines() {
            let _ = writeln!(stderr(), "    {}", escaped(line));
        }
    }

    fn is_attended(&self) -> bool {
        self.can_ask()
    }

    fn passphrase(&self, prompt: &str) -> Option<String> {
        self.clear_progress();
        if !self.can_ask() {
            return None;
        }
        rpassword::prompt_password(escaped(prompt)).ok()
    }

    /// With `--json`, stderr is for the error alone.
    fn notice(&self, text: &str) {
        if !self.json {
            self.clear_progress();
            let _ = writeln!(stderr(), "note: {}", escaped(text));
        }
    }

    fn run(&self, run: &Run) -> Result<Vec<u8>> {
        self.clear_progress();
        programs::run(run, self.json, self.can_ask())
    }

    fn progress(&self, progress: Progress) {
        if !self.shows_progress {
            return;
        }
        match progress {
            Progress::Waiting => self.notice("waiting for another sgard command to finish"),
            Progress::Stage { name, total } => {
                self.clear_progress();
                let template = if total >= LONG_WORK {
                    "{msg} [{bar:30}] {pos}/{len}"
                } else {
                    "{msg} {spinner}"
                };
                if total > 0
                    && let Ok(style) = ProgressStyle::with_template(template)
                {
                    let bar = ProgressBar::new(total as u64)
                        .with_style(style.progress_chars("=> "))
                        .with_message(name);
                    *self.bar() = Some(bar);
                }
            }
            Progress::Advanced(steps) => {
                if let Some(bar) = &*self.bar() {
                    bar.inc(steps as u64);
                }
            }
            _ => {}
        }
    }
}
