//! What a command did, path by path. One path's trouble never stops the others, so it is
//! reported here instead of returned as an error.

use std::collections::HashSet;

use serde::Serialize;

use super::{
    code::Code,
    error::{Error, Result},
    ids::RevisionId,
    imported::ImportTotals,
    path::ManifestPath,
};

/// What happened to a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// It is tracked now.
    Added,
    /// Its entry changed.
    Updated,
    /// It is no longer tracked, and every machine keeps its copy.
    Untracked,
    /// It is gone.
    Deleted,
    /// The file on disk was written.
    Written,
    /// The file on disk now holds its own edit and the repository's.
    Merged,
    /// It has moved here from another path.
    Renamed,
}

impl Action {
    /// The word for it, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Added => "added",
            Self::Updated => "updated",
            Self::Untracked => "untracked",
            Self::Deleted => "deleted",
            Self::Written => "written",
            Self::Merged => "merged",
            Self::Renamed => "renamed",
        }
    }
}

/// How much a note matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// Worth knowing.
    Note,
    /// The path waits for its user to decide.
    Decision,
    /// The path could not be handled.
    Failure,
}

/// Something to say about one path.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Note {
    /// The path. A name that is not UTF-8 is escaped.
    pub path: String,
    /// How much it matters.
    pub severity: Severity,
    /// What is the matter, and what to do.
    #[serde(flatten)]
    pub error: Error,
}

/// The outcome of a command that changes the repository or the files.
///
/// A command that returns `Ok` may still have left paths alone, so ask for the verdict:
///
/// ```
/// use sgard_core::{
///     context::Context,
///     garden::{AddOptions, Garden, RestoreOptions},
///     model::Code,
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let home = scratch.path().to_owned();
/// # let garden = Garden::locate(Context::new(home.clone(), home.join("state")), None);
/// std::fs::write(home.join("notes"), "recorded")?;
/// garden.add(&["notes".into()], &AddOptions::default())?;
/// std::fs::write(home.join("notes"), "edited since")?;
///
/// let report = garden.restore(&[], &RestoreOptions::default())?;
/// assert_eq!(report.notes[0].path, "~/notes");
/// assert_eq!(report.verdict().unwrap_err().code(), Code::Unconfirmed);
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The revision that the command recorded, if any.
    pub revision: Option<RevisionId>,
    /// The newest revision afterwards. After a push or a sync, the daemon has it.
    pub head: Option<RevisionId>,
    /// What changed in the repository.
    pub recorded: Vec<PathChange>,
    /// What changed on disk.
    pub files: Vec<PathChange>,
    /// Paths that were left alone, and why.
    pub notes: Vec<Note>,
    /// The id under which `undo` puts the files back.
    pub undo: Option<u64>,
    /// The ids of the hooks that ran.
    pub hooks: Vec<String>,
    /// How many revisions came from the daemon.
    pub pulled: usize,
    /// How many revisions went to the daemon.
    pub pushed: usize,
    /// Whether nothing was really done.
    pub dry_run: bool,
    /// For an import: what has become of each thing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub imported: Option<Box<ImportTotals>>,
}

impl Error {
    /// Adds what the command had done by then. A late failure must not hide a replaced file, or a
    /// note that is made only once.
    pub(crate) fn after(mut self, mut done: Report) -> Self {
        done.absorb(self.take_done().unwrap_or_default());
        // A report's head tells the caller that the daemon has it, which a failure leaves in doubt.
        done.head = None;
        self.replace_done((!done.is_empty()).then_some(done));
        self
    }

    /// What the command did before it failed, if anything.
    pub fn take_done(&mut self) -> Option<Report> {
        self.replace_done(None)
    }
}

/// What happened to one path.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PathChange {
    /// The path.
    pub path: ManifestPath,
    /// What happened to it.
    pub action: Action,
    /// For a file that was written: whether it took the place of one that was there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replaced: Option<bool>,
    /// For one that was renamed: where it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<ManifestPath>,
}

impl PathChange {
    pub(crate) fn new(path: ManifestPath, action: Action) -> Self {
        Self { path, action, replaced: None, from: None }
    }

    pub(crate) fn renamed(from: ManifestPath, to: ManifestPath) -> Self {
        Self { from: Some(from), ..Self::new(to, Action::Renamed) }
    }

    /// Its path, and for a rename the one that it left.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &ManifestPath> {
        [&self.path].into_iter().chain(&self.from)
    }
}

impl Report {
    pub(crate) fn note(&mut self, path: impl ToString, error: Error) {
        let severity = match error.code() {
            Code::Skipped | Code::NoKey => Severity::Note,
            code if code.needs_decision() => Severity::Decision,
            _ => Severity::Failure,
        };
        let note = Note { path: path.to_string(), severity, error };
        // Only the latest notes are searched for a repeat, so that many notes stay cheap.
        if !self.notes.iter().rev().take(8).any(|earlier| *earlier == note) {
            self.notes.push(note);
        }
    }

    pub(crate) fn skip(
        &mut self,
        path: impl ToString,
        why: impl Into<String>,
        hint: impl Into<String>,
    ) {
        self.note(path, Error::new(Code::Skipped, why, hint));
    }

    /// The value, or else a note of why the path has none.
    pub(crate) fn or_note<T>(&mut self, path: &ManifestPath, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.note(path, error)).ok()
    }

    /// Makes a missing key a failure, rather than a remark, on the paths that the user named.
    pub(crate) fn insist_on_keys(&mut self, asked_for: impl Fn(&str) -> bool) {
        for note in &mut self.notes {
            if note.error.code() == Code::NoKey && asked_for(&note.path) {
                note.severity = Severity::Failure;
            }
        }
    }

    /// Makes the remarks on some paths into matters for the user to decide.
    pub(crate) fn require_decision(&mut self, pressing: impl Fn(&str) -> bool) {
        for note in &mut self.notes {
            if note.error.code() == Code::Skipped && pressing(&note.path) {
                note.severity = Severity::Decision;
                note.error = Error::new(Code::Unconfirmed, note.error.message(), note.error.hint());
            }
        }
    }

    /// Replaces the hint for a file that was left alone, where the usual one does not fit.
    pub(crate) fn rehint_unconfirmed(&mut self, path: &ManifestPath, hint: &str) {
        let about_it = self.notes.iter_mut().filter(|note| note.path == path.as_str());
        for note in about_it.filter(|note| note.error.code() == Code::Unconfirmed) {
            note.error = note.error.clone().with_hint(hint);
        }
    }

    /// Adds the outcome of a later step of the same command.
    pub(crate) fn absorb(&mut self, later: Self) {
        self.revision = later.revision.or(self.revision);
        self.head = later.head.or(self.head);
        self.undo = later.undo.or(self.undo);
        self.recorded.extend(later.recorded);
        self.hooks.extend(later.hooks);
        // A later step's word on a path replaces an earlier remark, but not an earlier problem.
        let written = later.files.iter().map(|change| change.path.as_str());
        let noted = later.notes.iter().map(|note| &*note.path);
        let settled: HashSet<&str> = written.chain(noted).collect();
        self.notes.retain(|note| {
            !later.notes.contains(note)
                && (note.severity > Severity::Note || !settled.contains(&*note.path))
        });
        self.files.extend(later.files);
        self.notes.extend(later.notes);
        self.pulled += later.pulled;
        self.pushed += later.pushed;
        self.dry_run |= later.dry_run;
    }

    /// Runs a later step of the same command. If that fails, its error carries this report.
    pub(crate) fn followed_by(
        mut self,
        step: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Self> {
        match step(&mut self) {
            Ok(()) => Ok(self),
            Err(error) => Err(error.after(self)),
        }
    }

    /// Whether it has nothing to tell.
    pub fn is_empty(&self) -> bool {
        *self == Self { head: self.head, dry_run: self.dry_run, ..Self::default() }
    }

    /// The error that sums up the paths that failed or wait for a decision, if there are any.
    pub fn verdict(&self) -> Result<()> {
        let worst = self.notes.iter().map(|note| note.severity).max().unwrap_or(Severity::Note);
        if worst == Severity::Note {
            return Ok(());
        }
        let troubled: Vec<&Note> =
            self.notes.iter().filter(|note| note.severity == worst).collect();
        let first = troubled[0].error.clone().about(&troubled[0].path);
        Err(match (troubled.len(), worst) {
            (1, _) => first,
            (count, Severity::Decision) => Error::new(
                first.code(),
                format!("{count} paths need a decision; the first is {first}"),
                first.hint(),
            ),
            (count, _) => Error::new(
                Code::Incomplete,
                format!("{count} paths failed; the first is {first}"),
                first.hint(),
            ),
        })
    }
}
