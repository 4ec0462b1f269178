//! Prints what a command changed.

use sgard_core::{Action, PathChange, Report, Result, Severity};

use super::{
    Output,
    text::{Colour, count},
};

/// A terminal shows this many paths of a long list; a pipe gets them all.
const SHOWN: usize = 30;

impl Output {
    /// Prints a report and ends the command by it. `idle` is said if nothing happened.
    pub(crate) fn report(&self, report: &Report, idle: &str) -> Result<()> {
        self.either(report, || self.describe(report, idle))?;
        self.verdict(report.verdict())
    }

    pub(crate) fn describe(&self, report: &Report, idle: &str) -> Result<()> {
        if !self.quiet {
            let mut changes: Vec<&PathChange> = report.recorded.iter().collect();
            let deleted: std::collections::HashSet<_> = changes
                .iter()
                .filter(|it| it.action == Action::Deleted)
                .map(|it| &it.path)
                .collect();
            changes.extend(
                report
                    .files
                    .iter()
                    .filter(|it| it.action != Action::Deleted || !deleted.contains(&it.path)),
            );
            self.changes(&changes)?;
        }
        self.notes(report);
        let files = if report.dry_run { "to change on disk" } else { "changed on disk" };
        let parts = [
            report.revision.map(|id| format!("recorded revision {}", id.short())),
            (report.dry_run && !report.recorded.is_empty())
                .then(|| format!("{} to record", count(report.recorded.len(), "change"))),
            (report.pulled > 0).then(|| format!("pulled {}", count(report.pulled, "revision"))),
            (report.pushed > 0).then(|| format!("pushed {}", count(report.pushed, "revision"))),
            (!report.files.is_empty())
                .then(|| format!("{} {files}", count(report.files.len(), "path"))),
            (!report.hooks.is_empty())
                .then(|| format!("ran {}", count(report.hooks.len(), "hook"))),
            report.undo.map(|id| format!("`sg undo {id}` takes that back")),
        ];
        let summary = parts.into_iter().flatten().collect::<Vec<_>>().join("; ");
        let summary = if summary.is_empty() && report.verdict().is_ok() { idle } else { &summary };
        match (summary, report.dry_run) {
            ("", _) => Ok(()),
            (_, true) => self.remark(format!("dry run, nothing was changed: {summary}")),
            (_, false) => self.remark(summary),
        }
    }

    fn changes(&self, changes: &[&PathChange]) -> Result<()> {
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
            vec![word, (&change.path).into()]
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
