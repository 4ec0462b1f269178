//! `checkpoint`: records the edits made on this machine.

use std::collections::BTreeSet;

use super::Garden;
use crate::{
    garden::engine::{
        CaptureOptions, Command, Pass, Picked, Session, capture_all, new_file_request,
        note_ignored_by_git, run_pass, safe_message,
    },
    machine::Memory,
    model::{Manifest, ManifestPath, Reason, Report, Result, Scope, limits},
    worktree::{LeftOut, Walk, Walked},
};

/// How to checkpoint.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CheckpointOptions {
    /// Why. A new message makes a revision even if no file changed.
    pub message: Option<String>,
    /// Paths to leave for a later checkpoint, because they are still being written.
    pub leave: BTreeSet<ManifestPath>,
}

impl CheckpointOptions {
    pub(super) fn checked_message(&self, garden: &Garden) -> Result<&str> {
        let Some(message) = &self.message else { return Ok("") };
        limits::check("bytes in the message", message.len(), limits::MESSAGE_BYTES)?;
        garden.check_for_credentials("the message", message)?;
        Ok(message)
    }
}

impl Garden {
    /// Records every tracked file that was edited here, and the new files in mirrored folders.
    pub fn checkpoint(&self, options: &CheckpointOptions) -> Result<Report> {
        let message = options.checked_message(self)?;
        self.workspace.require_repository()?;
        let mut session = self.begin_merging("checkpoint")?;
        let everything = Scope::default();
        let pass =
            Pass { busy: options.leave.clone(), ..Pass::new(Command::Checkpoint, &everything) };
        record_edits(&mut session, &pass, message)?;
        session.announce_conflicts();
        session.finish()
    }

    /// Tells the user of a new checkout what its first checkpoint will leave out.
    pub(super) fn mention_ignored_by_git(&self) {
        let workspace = &self.workspace;
        let manifest = Manifest::default();
        let guard = workspace.guard(&manifest, &Memory::default());
        let walk = Walk::new(&guard, &manifest, &workspace.context);
        let mut report = Report::default();
        // A folder that cannot be walked is named by that checkpoint.
        for walked in workspace.mirrors(&manifest).iter().flat_map(|root| walk.beneath(root)) {
            note_ignored_by_git(&mut report, &walked.ignored_by_git);
        }
        for note in report.notes {
            workspace.context.frontend.notice(&format!("{}; {}", note.error, note.error.hint()));
        }
    }
}

pub(super) fn record_edits(session: &mut Session, pass: &Pass, message: &str) -> Result<()> {
    let pending = run_pass(session, pass)?;
    let mut requests = pending.requests;
    let Walked { leaves: new, left_out, ignored_by_git, .. } =
        session.scanner().only_new(pending.walked);
    // Only when there are more of them, or every sync would say so.
    if ignored_by_git.len() > session.local.memory.ignored_by_git {
        note_ignored_by_git(&mut session.report, &ignored_by_git);
    }
    session.local.memory.ignored_by_git = ignored_by_git.len();
    for LeftOut { path, why, .. } in left_out {
        session.report.note(path, why);
    }
    for path in new.into_iter().filter(|path| !pass.busy.contains(path)) {
        let request =
            new_file_request(session, path, Picked::WithFolder, CaptureOptions::default())?;
        if let Some(request) = request {
            requests.push(request);
        }
    }
    capture_all(session, &requests, pass.capture)?;
    let message = safe_message(&session.contents, &mut session.report, message)?;
    if !message.is_empty()
        || !session.transaction.manifest.same_contents(&session.transaction.recorded.manifest)
    {
        session.transaction.manifest.stamp.message = message.into();
    }
    session.record_changes_as("checkpoint", Reason::new(message))
}
