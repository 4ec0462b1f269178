//! What has become of each thing that an import met.

use serde::Serialize;

/// How one thing came across.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportOutcome {
    /// It means here what it meant there.
    Carried,
    /// It is here as another kind of thing, such as a script that is now a hook.
    Changed,
    /// It is not tracked.
    Left,
}

/// One file, script or setting of the other tool's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ImportedPath {
    /// Its path here, or else in the other tool's folder.
    pub path: String,
    /// How it came across.
    pub outcome: ImportOutcome,
    /// Which note is about it, such as `unchecked` or `script`.
    pub kind: Option<&'static str>,
    /// More of why, such as the line that could not be translated.
    pub detail: Option<String>,
    /// Whether it was a template in the other tool.
    pub template: bool,
}

/// The totals of an import.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ImportTotals {
    /// How many things mean what they meant.
    pub carried: usize,
    /// How many have changed in kind.
    pub changed: usize,
    /// How many were left.
    pub left: usize,
    /// How many of git's commits became revisions.
    pub revisions: usize,
    /// Each of the things, by path.
    pub paths: Vec<ImportedPath>,
}

impl ImportTotals {
    pub(crate) fn add(&mut self, path: ImportedPath) {
        match path.outcome {
            ImportOutcome::Carried => self.carried += 1,
            ImportOutcome::Changed => self.changed += 1,
            ImportOutcome::Left => self.left += 1,
        }
        self.paths.push(path);
    }
}
