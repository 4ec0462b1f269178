//! `pull`, `sync` and `clone`. No lock is held while the network is waited for.

use std::path::PathBuf;

use super::{
    Garden,
    checkpoint::record_edits,
    new_machine::ask_for_values,
    push::tell_remarks,
    retry::{back_off, retrying},
    sync_options::SyncOptions,
};
use crate::{
    garden::{
        engine::{Asking, Command, Incoming, Pass, merge_heads, render_dependents, update_files},
        workspace::REMOTE_HEAD,
    },
    model::{
        BlobId, Code, Entry, Error, Reason, Report, Result, RevisionId, Scope,
        manifest::settings::PURGES,
    },
    repository::{Intake, Repository},
    safeguard::Safeguard,
    transfer::{Fetched, Presence, Remote, RemoteHead},
};

/// Of the machines that race, one wins each round, so this many can sync at the same moment.
const ROUNDS: u32 = 200;

/// What a fetch has stored, before the head leads to it.
struct Received {
    position: RemoteHead,
    /// The remote's head, and then its forks.
    theirs: Vec<RevisionId>,
    /// Its heads that this repository does not have in its history.
    news: Incoming,
    intake: Intake,
}

impl Garden {
    /// Makes the repository, which must not exist, and pulls into it. The tags are given to this
    /// machine first, once the remote has answered.
    pub fn clone_from(
        &self,
        remote: &mut dyn Remote,
        tags: &[String],
        options: &SyncOptions,
    ) -> Result<Report> {
        self.workspace.require_no_repository()?;
        if !tags.is_empty() {
            remote.head()?;
            require_presence(remote)?;
            self.set_tags(tags, true)?;
        }
        let is_attended = self.workspace.context.frontend.is_attended();
        if !is_attended || self.workspace.is_dry_run() || options.no_restore {
            return self.pull(remote, options);
        }
        let options = SyncOptions { leaves_once_hooks: true, ..options.clone() };
        self.pull(remote, &options)?.followed_by(|report| self.offer_once_hooks(report))
    }

    /// Fetches, merges and updates the files. It makes the repository if there is none.
    pub fn pull(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        let report = retrying(|| {
            let received = self.fetch(remote, options)?;
            require_presence(remote)?;
            self.take_in(received, remote, options, None)
        });
        report?.followed_by(|report| {
            if remote.survey().presence == Presence::Empty {
                let why = "it has no history of sgard's yet, so there is nothing to pull";
                let hint = "run `sg sync --remote ADDRESS` on a machine that has the files; ADDRESS#BRANCH names another branch";
                report.skip(remote.location().shown(), why, hint);
            }
            tell_remarks(remote, report)
        })
    }

    /// Fetches, records the edits made here under what both sides have set, and pushes. It tries
    /// again if another machine pushes in between. If the remote cannot be had, it still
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
        report.followed_by(|report| tell_remarks(remote, report))
    }

    /// The entries that the remote has at and beneath the paths, or all. Nothing changes here.
    pub fn list_remote(&self, remote: &mut dyn Remote, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        let (position, scratch) = self.fetch_revisions_aside(remote)?;
        require_presence(remote)?;
        self.workspace.entries_in(&scratch.manifest_or_empty(position.head)?, paths)
    }

    /// Where the remote stands, and a scratch copy of this repository that has its revisions too.
    pub(super) fn fetch_revisions_aside(
        &self,
        remote: &mut dyn Remote,
    ) -> Result<(RemoteHead, Repository)> {
        let scratch = self.workspace.scratch_repository()?;
        let mut intake = scratch.intake()?;
        let Fetched { position, revisions } =
            remote.fetch(&self.known_revisions(scratch.state(None)?.head)?)?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        intake.store()?;
        Ok((position, scratch))
    }

    fn fetch(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Received> {
        let repository = &self.workspace.repository;
        // An outside edit is left for the session to adopt, which reports on it.
        let head = if self.exists() { repository.state(None)?.head } else { None };
        let location = remote.location();
        let Fetched { position, revisions } = remote.fetch(&self.known_revisions(head)?)?;
        if !options.allow_unrelated {
            self.workspace.check_related(position.repository, &location)?;
        }
        if position.head.is_some() {
            self.workspace.create()?;
        }
        let mut intake = repository.intake()?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        // A machine with no repository has nothing to start a folder with.
        if !self.exists() {
            require_presence(remote)?;
            self.workspace.create()?;
        }
        let survey = remote.survey();
        let theirs = Vec::from_iter(position.head.into_iter().chain(survey.forks));
        let mut news = theirs.clone();
        news.retain(|&other| repository.descends(head, Some(other)) != Ok(true));
        let mut wanted = Vec::new();
        for &other in &news {
            // Each answer covers the heads before it too.
            wanted = intake.wanted_blobs(other)?;
        }
        if !news.is_empty() || !survey.arriving.is_empty() {
            self.download(remote, &wanted, &mut intake)?;
        }
        let news = Incoming { heads: news, arriving: survey.arriving, secrets: survey.secrets };
        Ok(Received { position, theirs, news, intake })
    }

    /// Merges what has arrived and updates the files. With a message, which may be empty, it also
    /// records the edits made here.
    fn take_in(
        &self,
        Received { position, theirs, news, intake }: Received,
        remote: &dyn Remote,
        options: &SyncOptions,
        checkpoint: Option<&str>,
    ) -> Result<Report> {
        let mut session = self.begin_with("pull", &news)?;
        let before = session.transaction.manifest.clone();
        let is_first = session.transaction.recorded.head.is_none();
        if !news.heads.is_empty() {
            intake.confirm()?;
            merge_heads(&mut session, &news.heads, &self.workspace.sent_heads(&theirs))?;
        }
        let has_new_purges = before.settings.section(PURGES)
            != session.transaction.manifest.settings.section(PURGES);
        if has_new_purges && !is_first {
            self.workspace.empty_git_caches(Some(&remote.location().address))?;
            let why = "old contents were purged from history, but this machine's undo copies may still hold them";
            let hint = "`sg prune --purge PATH` or `--undo-before now` drops them; `sg log` names what was purged";
            session.report.skip("~", why, hint);
        }
        self.take_over_from_old_tools(&mut session, &before)?;
        if is_first && !options.no_restore {
            ask_for_values(&mut session)?;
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
        let recorded = updated.and_then(|()| session.record_changes(Reason::default()));
        // An edit that has just been recorded may be one of a file that templates include.
        let may_have_dependents = session.report.revision.is_some() && !options.no_restore;
        if let Err(error) = recorded.and_then(|()| {
            if may_have_dependents { render_dependents(&mut session) } else { Ok(()) }
        }) {
            return Err(error.after(session.report));
        }
        session.runs_once_hooks &= !options.leaves_once_hooks;
        session.announce_conflicts();
        session.finish()?.followed_by(|_| self.workspace.note_contact(position, remote))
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

    /// Revisions from which the remote can tell what is here: the head, and its own head as last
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

/// A folder that has no repository is more likely mistyped, or on a drive that is out, than empty.
fn require_presence(remote: &dyn Remote) -> Result<()> {
    if remote.survey().presence != Presence::Absent {
        return Ok(());
    }
    let message = format!("there is no repository at {}", remote.location().shown());
    let hint = "check the path, and plug in its drive; a machine that has the files makes one there with `sg sync --remote FOLDER`";
    Err(Error::new(Code::Unreachable, message, hint))
}
