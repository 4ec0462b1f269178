//! `checkpoint`: records the edits made on this machine.

use std::collections::BTreeSet;

use super::{
    Garden,
    capture::Wanted,
    departures::Powers,
    session::Session,
    survey::{Difference, Passed, Standing},
};
use crate::{ManifestPath, Report, Result, limits, path::Scope, revision::Reason, tree::Walked};

/// How to checkpoint.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CheckpointOptions {
    /// Why. A new message makes a revision even if no file changed.
    pub message: Option<String>,
    /// Paths to leave for a later checkpoint, because they are still being written.
    pub leave: BTreeSet<ManifestPath>,
}

impl Garden {
    /// Records every tracked file that was edited here, and the new files in mirrored folders.
    pub fn checkpoint(&self, options: &CheckpointOptions) -> Result<Report> {
        self.checkpoint_and_tell(options).map(|(report, _)| report)
    }

    /// Also says whether the disk lags behind the repository, so that a pull has work to do.
    pub(super) fn checkpoint_and_tell(
        &self,
        options: &CheckpointOptions,
    ) -> Result<(Report, bool)> {
        let message = options.message.clone().unwrap_or_default();
        limits::check("bytes in the message", message.len(), limits::MESSAGE_BYTES)?;
        self.require_repository()?;
        let mut session = self.begin("checkpoint")?;
        let everything = Scope::default();
        let survey = session.survey(&everything)?;
        let mut lags =
            survey.passed.iter().any(|(_, passed)| !matches!(passed, Passed::NotForThisMachine));
        session.note_passed(&survey, &everything, |_| false);
        let mut wanted = Vec::new();
        for difference in survey.differences {
            lags |= !matches!(difference.standing, Standing::Modified | Standing::Removed);
            if !options.leave.contains(&difference.entry.path) {
                wanted.extend(session.take_edit(difference)?);
            }
        }
        lags |=
            session.follow_departures(survey.orphans, Powers { delete: false, revive: true })?;
        let Walked { leaves: new, left_out, .. } = session.surveyor().new_in_mirrors()?;
        left_out.into_iter().for_each(|(path, error)| session.report.note(path, error));
        wanted.extend(
            new.into_iter()
                .filter(|path| !options.leave.contains(path))
                .map(|path| Wanted { path, like: None }),
        );
        session.capture_all(&wanted)?;
        if !message.is_empty() || !session.manifest.same_contents(&session.recorded.manifest) {
            session.manifest.stamp.message.clone_from(&message);
        }
        session.record_changes(Reason::new(message))?;
        session.announce_conflicts();
        lags |= !session.planned.is_empty();
        session.finish().map(|report| (report, lags))
    }
}

impl Session<'_> {
    /// Merges the edit if it must, or else says whether to capture it.
    pub(super) fn take_edit(&mut self, difference: Difference) -> Result<Option<Wanted>> {
        let Difference { entry, found, standing, .. } = &difference;
        let path = &entry.path;
        match standing {
            Standing::Modified | Standing::BothChanged
                if found.is_folder() != entry.is_directory() =>
            {
                let why =
                    format!("it is tracked as a {}, which it no longer is", entry.type_name());
                self.report.skip(
                    path,
                    why,
                    format!(
                        "`sg add {0}` keeps what is there now, and `sg restore {0}` what was",
                        path.quoted()
                    ),
                );
            }
            Standing::Modified if !self.clashes(path, found) => {
                return Ok(Some(Wanted::like(entry)));
            }
            Standing::BothChanged if !self.clashes(path, found) => {
                self.reconcile(difference, true)?
            }
            Standing::Diverged => {
                let hint = format!(
                    "compare with `sg diff {0}`; then `sg add {0}` keeps this one, and `sg restore {0}` the repository's",
                    path.quoted()
                );
                self.report.skip(path, "it has diverged: it differs from the repository, and this machine has no base for it", hint);
            }
            _ => {}
        }
        Ok(None)
    }
}
