//! `checkpoint`: records the edits made on this machine.

use std::collections::BTreeSet;

use crate::{
    garden::{
        Garden,
        engine::{Command, Pass, Session},
    },
    model::{ManifestPath, Reason, Report, Result, Scope, limits},
    worktree::Walked,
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
        garden.check_for_credentials("the message", message).map(|()| &**message)
    }
}

impl Garden {
    /// Records every tracked file that was edited here, and the new files in mirrored folders.
    pub fn checkpoint(&self, options: &CheckpointOptions) -> Result<Report> {
        let message = options.checked_message(self)?;
        self.require_repository()?;
        let mut session = self.begin("checkpoint")?;
        let everything = Scope::default();
        let pass =
            Pass { busy: options.leave.clone(), ..Pass::new(Command::Checkpoint, &everything) };
        session.checkpoint(&pass, message)?;
        session.announce_conflicts();
        session.finish()
    }
}

impl Session<'_> {
    pub(super) fn checkpoint(&mut self, pass: &Pass, message: &str) -> Result<()> {
        let mut wanted = self.run(pass)?.wanted;
        let Walked { leaves: new, left_out, .. } = self.surveyor().new_in_mirrors()?;
        for (path, error) in left_out {
            self.report.note(path, error);
        }
        for path in new.into_iter().filter(|path| !pass.busy.contains(path)) {
            wanted.extend(self.newcomer(path, false)?);
        }
        self.capture_all(&wanted)?;
        let message = self.safe_message(message)?;
        if !message.is_empty() || !self.manifest.same_contents(&self.recorded.manifest) {
            self.manifest.stamp.message = message.into();
        }
        self.record_changes_as("checkpoint", Reason::new(message))
    }
}
