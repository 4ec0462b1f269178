//! Prints what a command changed.

use std::collections::HashSet;

use sgard_core::{Action, PathChange, Report, Result, Severity};

use super::{
    Output,
    text::{Colour, count},
};

/// A terminal shows this many paths of a long list; a pipe gets them all.
const SHOWN: usize = 30;

impl Output {
    /// Prints a report, and fails the command if its verdict does. `idle` is the summary if nothing
    /// happened.
    pub(crate) fn report(&self, report: &Report, idle: &str) -> Result<()> {
        self.json_or(report, || self.describe(report, idle))?;
        self.verdict(report.verdict())
    }

    pub(crate) fn describe(&self, report: &Report, idle: &str) -> Result<()> {
        if !self.quiet {
            self.changes(&changes_to_show(report))?;
        }
        self.notes(report);
        let summary = summary(report);
        let summary = if summary.is_empty() && report.verdict().is_ok() { idle } else { &summary };
        if summary.is_empty() {
            Ok(())
        } else if report.dry_run {
            self.remark(format!("dry run, nothing was changed: {summary}"))
        } else {
            self.remark(summary)
        }
    }

    fn changes(&self, changes: &[&PathChange]) -> Result<()> {
        // The line "and 1 more" would save nothing.
        let shown =
            if self.is_terminal && changes.len() > SHOWN + 1 { SHOWN } else { changes.len() };
        let row = |change: &&PathChange| {
            let word = change.action.name();
            let word = match change.action {
                Action::Written if change.replaced == Some(true) => {
                    Colour::Yellow.paint("replaced")
                }
                Action::Added | Action::Written => Colour::Green.paint(word),
                Action::Deleted | Action::Untracked => Colour::Red.paint(word),
                _ => Colour::Yellow.paint(word),
            };
            let from = change.from.as_ref().map(|from| Colour::Faint.paint(format!("from {from}")));
            [word, (&change.path).into()].into_iter().chain(from).collect()
        };
        self.table(&[], changes[..shown].iter().map(row))?;
        if shown < changes.len() {
            self.line(Colour::Faint.paint(format!("and {} more", changes.len() - shown)))?;
        }
        Ok(())
    }

    pub(crate) fn notes(&self, report: &Report) {
        for note in report.notes.iter().filter(|note| !self.quiet || note.severity > Severity::Note)
        {
            let (label, colour) = match note.severity {
                Severity::Note => ("note", Colour::Faint),
                Severity::Decision => ("needs a decision", Colour::Yellow),
                Severity::Failure => ("error", Colour::Red),
            };
            self.complain(label, colour, &note.error.clone().about(&note.path));
        }
    }
}

/// What was recorded, and then what changed on disk. A deletion or rename that is in both is shown once.
fn changes_to_show(report: &Report) -> Vec<&PathChange> {
    let is_a_departure =
        |change: &&PathChange| matches!(change.action, Action::Deleted | Action::Renamed);
    let recorded: HashSet<_> =
        report.recorded.iter().filter(is_a_departure).map(|it| (&it.path, &it.from)).collect();
    let on_disk = report
        .files
        .iter()
        .filter(|it| !is_a_departure(it) || !recorded.contains(&(&it.path, &it.from)));
    report.recorded.iter().chain(on_disk).collect()
}

fn summary(report: &Report) -> String {
    let mut parts = Vec::new();
    if let Some(id) = report.revision {
        parts.push(format!("recorded revision {}", id.short()));
    }
    if report.dry_run && !report.recorded.is_empty() {
        parts.push(format!("{} to record", count(report.recorded.len(), "change")));
    }
    if report.pulled > 0 {
        parts.push(format!("pulled {}", count(report.pulled, "revision")));
    }
    if report.pushed > 0 {
        parts.push(format!("pushed {}", count(report.pushed, "revision")));
    }
    if !report.files.is_empty() {
        let changed = if report.dry_run { "to change on disk" } else { "changed on disk" };
        parts.push(format!("{} {changed}", count(report.files.len(), "path")));
    }
    if !report.hooks.is_empty() {
        parts.push(format!("ran {}", count(report.hooks.len(), "hook")));
    }
    if let Some(id) = report.undo {
        parts.push(format!("`sg undo {id}` takes that back"));
    }
    parts.join("; ")
}
