//! `pull`, `sync` and `clone`. No lock is held while the network is waited for.

use std::path::PathBuf;

use super::{
    Garden,
    checkpoint::record_edits,
    retry::{back_off, retrying},
    sync_options::SyncOptions,
};
use crate::{
    garden::{
        engine::{Asking, Command, Pass, merge_remote_head, update_files},
        workspace::REMOTE_HEAD,
    },
    model::{
        BlobId, Code, Entry, Reason, Report, Result, RevisionId, Scope, manifest::settings::PURGES,
    },
    repository::Intake,
    safeguard::Safeguard,
    transfer::{Fetched, Remote, RemoteHead},
};

/// Of the machines that race, one wins each round, so this many can sync at the same moment.
const ROUNDS: u32 = 200;

/// What a fetch has stored, before the head leads to it.
struct Received {
    position: RemoteHead,
    /// The daemon's head, unless this repository has it in its history.
    news: Option<RevisionId>,
    intake: Intake,
}

impl Garden {
    /// Makes the repository, which must not exist, and pulls into it. The tags are given to this
    /// machine first, once the daemon has answered.
    pub fn clone_from(
        &self,
        remote: &mut dyn Remote,
        tags: &[String],
        options: &SyncOptions,
    ) -> Result<Report> {
        self.workspace.require_no_repository()?;
        if !tags.is_empty() {
            remote.head()?;
            self.set_tags(tags, true)?;
        }
        self.pull(remote, options)
    }

    /// Fetches, merges and updates the files. It makes the repository if there is none.
    pub fn pull(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        retrying(|| {
            let received = self.fetch(remote, options)?;
            self.take_in(received, remote, options, None)
        })
    }

    /// Fetches, records the edits made here under what both sides have set, and pushes. It tries
    /// again if another machine pushes in between. If the daemon cannot be had, it still
    /// checkpoints.
    pub fn sync(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        let mut message = options.checkpoint.checked_message(self)?;
        let mut report = Report::default();
        if !Safeguard::LearnFirst.is_on() && self.exists() {
            report = self.checkpoint(&options.checkpoint)?;
        }
        for round in 1.. {
            let received = match self.fetch(remote, options) {
                Err(error) if round == 1 && self.exists() => {
                    report.absorb(self.checkpoint(&options.checkpoint)?);
                    return Err(error.after(report));
                }
                received => received,
            };
            let pushed = received.and_then(|received| {
                let position = received.position;
                report.absorb(self.take_in(received, remote, options, Some(message))?);
                // The message is recorded now, so a later round must not repeat it.
                message = "";
                self.push_onto(remote, position, &mut report)
            });
            match pushed {
                Ok(()) => break,
                Err(error)
                    if matches!(error.code(), Code::PullFirst | Code::Raced) && round < ROUNDS =>
                {
                    back_off(round)
                }
                Err(error) => return Err(error.after(report)),
            }
        }
        Ok(report)
    }

    /// The entries that the daemon has at and beneath the paths, or all. Nothing changes here.
    pub fn list_remote(&self, remote: &mut dyn Remote, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        let scratch = self.workspace.scratch_repository()?;
        let mut intake = scratch.intake()?;
        let Fetched { position, revisions } =
            remote.fetch(&self.known_revisions(scratch.state(None)?.head)?)?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        intake.store()?;
        self.workspace.entries_in(&scratch.manifest_or_empty(position.head)?, paths)
    }

    fn fetch(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Received> {
        // An outside edit is left for the session to adopt, which reports on it.
        let head = if self.exists() { self.workspace.repository.state(None)?.head } else { None };
        let location = remote.location();
        let Fetched { position, revisions } = remote.fetch(&self.known_revisions(head)?)?;
        if !options.allow_unrelated {
            self.workspace.check_related(position.repository, &location)?;
        }
        self.workspace.create()?;
        let mut intake = self.workspace.repository.intake()?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        let news = position.head.filter(|&theirs| {
            !self.workspace.repository.descends(head, Some(theirs)).unwrap_or(false)
        });
        if let Some(theirs) = news {
            let wanted = intake.wanted_blobs(theirs)?;
            self.download(remote, &wanted, &mut intake)?;
        }
        Ok(Received { position, news, intake })
    }

    /// Merges what has arrived and updates the files. With a message, which may be empty, it also
    /// records the edits made here.
    fn take_in(
        &self,
        Received { position, news, intake }: Received,
        remote: &dyn Remote,
        options: &SyncOptions,
        checkpoint: Option<&str>,
    ) -> Result<Report> {
        let mut session = self.begin_with("pull", news)?;
        let before = session.transaction.manifest.clone();
        let is_first = session.transaction.recorded.head.is_none();
        if let Some(theirs) = news {
            intake.confirm()?;
            // Refresh bases that are behind, or a file that matches the head would count as an
            // edit.
            let head = session.transaction.recorded.head;
            if session.local.bases.head.is_some_and(|known| Some(known) != head) {
                session.scan(&Scope::default())?;
            }
            merge_remote_head(&mut session, theirs, &self.workspace.sent_heads(position.head))?;
        }
        if before.settings.section(PURGES) != session.transaction.manifest.settings.section(PURGES)
            && !is_first
        {
            let why = "old contents were purged from history, but this machine's undo copies may still hold them";
            let hint = "`sg prune --purge PATH` or `--undo-before now` drops them; `sg log` names what was purged";
            session.report.skip("~", why, hint);
        }
        let everything = Scope::default();
        let asking = if is_first { Asking::OnceForAll } else { Asking::PerFile };
        let pass = Pass { asking, ..Pass::following(&before, &everything, &options.restore) };
        let updated = match checkpoint {
            Some(message) => {
                let pass = Pass {
                    command: if options.no_restore { Command::Checkpoint } else { Command::Sync },
                    busy: options.checkpoint.leave.clone(),
                    writes_files: !options.no_restore,

                    ..pass
                };
                record_edits(&mut session, &pass, message)
            }
            None if options.no_restore => Ok(()),
            None => update_files(&mut session, &pass),
        };
        if let Err(error) = updated.and_then(|()| session.record_changes(Reason::default())) {
            return Err(error.after(session.report));
        }
        session.announce_conflicts();
        session.finish()?.followed_by(|_| self.workspace.note_contact(position, &remote.location()))
    }

    pub(super) fn download(
        &self,
        remote: &mut dyn Remote,
        wanted: &[BlobId],
        intake: &mut Intake,
    ) -> Result<()> {
        if !wanted.is_empty() {
            for parcel in self.counted("receiving", wanted.len(), remote.fetch_blobs(wanted)?) {
                intake.take_blobs(parcel?)?;
            }
        }
        intake.store()
    }

    /// Revisions from which the daemon can tell what is here: the head, and its own head as last
    /// seen. If that is not known, some ancestors at growing distances stand in.
    fn known_revisions(&self, head: Option<RevisionId>) -> Result<Vec<RevisionId>> {
        let known = self.workspace.repository.note(REMOTE_HEAD).and_then(|id| id.parse().ok());
        if known.is_some() && self.workspace.repository.descends(head, known)? {
            return Ok(head.into_iter().chain(known).collect());
        }
        let history =
            self.workspace.repository.revisions_since(head, &[])?.into_iter().rev().enumerate();
        Ok(history
            .filter(|(distance, _)| *distance < 8 || distance.is_power_of_two())
            .map(|(_, id)| id)
            .collect())
    }
}
