//! `remote move`: takes a repository, with all its history, from one remote to another of any kind.

use super::{Garden, sync_options::SyncOptions};
use crate::{
    garden::workspace::REMOTE_HEAD,
    model::{Code, Error, Report, Result},
    transfer::{Remote, visits},
};

impl Garden {
    /// Syncs with `new`, and makes it the repository's remote. What only the `old` one has is pulled
    /// first, if it answers. Nothing is deleted there.
    pub fn move_remote(
        &self,
        old: Option<&mut dyn Remote>,
        new: &mut dyn Remote,
        options: &SyncOptions,
    ) -> Result<Report> {
        self.workspace.require_repository()?;
        let location = new.location();
        visits::note(&self.workspace.repository, &location.address, None);
        if !options.allow_unrelated {
            self.check_may_move_to(new)?;
        }
        let report = match old.filter(|old| old.location().address != location.address) {
            Some(old) => self
                .pull_if_it_answers(old, options)?
                .followed_by(|report| self.note_unsent_purges(old, report))?,
            None => Report::default(),
        };
        report.followed_by(|report| {
            let options = SyncOptions { allow_unrelated: true, ..options.clone() };
            let mut synced = self.sync(new, &options)?;
            // A dry run has written no file, and so finds each still to be written.
            synced.files.retain(|change| !synced.dry_run || !report.files.contains(change));
            report.absorb(synced);
            if self.workspace.is_dry_run() {
                return Ok(());
            }
            let position = new.head()?;
            self.save_remote(&location)?;
            self.workspace.unbind()?;
            self.workspace.note_contact(position, new)?;
            self.workspace.empty_git_caches(Some(&location.address))
        })
    }

    fn pull_if_it_answers(&self, old: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        let mut report = Report::default();
        match old.head() {
            Ok(position)
                if position.head.is_some() && self.bound_to()? == Some(position.repository) =>
            {
                report = self.pull(old, options)?;
            }
            Ok(_) => {}
            Err(error) => {
                let why = format!("its last changes could not be pulled: {error}");
                let hint = "each other machine brings its own when it moves";
                report.skip(old.location().shown(), why, hint);
            }
        }
        Ok(report)
    }

    /// No later sync would carry them to the old remote.
    fn note_unsent_purges(&self, old: &dyn Remote, report: &mut Report) -> Result<()> {
        let repository = &self.workspace.repository;
        let head = repository.note(REMOTE_HEAD).and_then(|id| id.parse().ok());
        let Some(theirs) = head.and_then(|head| repository.manifest_at(head).ok()) else {
            return Ok(());
        };
        if !repository.purges_between(&theirs, &repository.state(None)?.manifest, None)?.is_empty()
        {
            let address = old.location().shown();
            let hint = format!(
                "delete that repository, or run `sg push --allow-unrelated --remote {address}`"
            );
            report.skip(address, "it still has the content that was purged here", hint);
        }
        Ok(())
    }

    /// A repository moves to an empty place, or to one that has some of its history.
    fn check_may_move_to(&self, new: &mut dyn Remote) -> Result<()> {
        let (position, scratch) = self.fetch_revisions_aside(new)?;
        let Some((ours, theirs)) = scratch.state(None)?.head.zip(position.head) else {
            return Ok(());
        };
        if self.bound_to()?.is_none_or(|bound| bound == position.repository)
            || !scratch.merge_bases(&[ours], &[theirs])?.is_empty()
        {
            return Ok(());
        }
        let shown = new.location().shown();
        let message = format!("{shown} has another repository, with no history in common");
        let hint = "check the address; to join the two on purpose, add --allow-unrelated";
        Err(Error::new(Code::Unrelated, message, hint))
    }
}
