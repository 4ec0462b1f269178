//! `pull`, `sync` and `clone`. No lock is held while the network is waited for.

use std::time::Duration;

use super::{
    checkpoint::CheckpointOptions,
    push::REMOTE_HEAD,
    remote::{Fetched, ParcelStream, Remote, RemoteHead},
    restore::RestoreOptions,
};
use crate::{
    context::Progress,
    disk::Stat,
    garden::{
        Garden,
        engine::{Command, Occasion, Pass, Session},
    },
    model::{
        BlobId, Code, Entry, Manifest, Reason, Report, Result, RevisionId, Scope, Texts, limits,
        manifest::settings::PURGES,
        merge::{merge, merge_settings},
        random,
    },
    repository::{Intake, PieceEnd},
    safeguard::Safeguard,
};

/// Of machines that race, one wins each round, so this many can sync at one moment.
const ROUNDS: u32 = 200;

/// What a fetch has stored, and nothing leads to yet.
struct Arrival {
    position: RemoteHead,
    /// The daemon's head, unless this repository has it in its history.
    news: Option<RevisionId>,
    intake: Intake,
}

/// How to push, pull or sync.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// Change the repository only, and leave the files as they are.
    pub no_restore: bool,
    /// Sync with another remote repository than the one that this one is bound to.
    pub allow_unrelated: bool,
    /// How to write files.
    pub restore: RestoreOptions,
    /// How `sync` checkpoints.
    pub checkpoint: CheckpointOptions,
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
        self.require_no_repository()?;
        if !tags.is_empty() {
            remote.head()?;
            self.set_tags(tags, true)?;
        }
        self.pull(remote, options)
    }

    /// Fetches, merges and updates the files. It makes the repository if there is none.
    pub fn pull(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        retrying(|| {
            let arrival = self.fetch(remote, options)?;
            self.take_in(arrival, remote, options, None)
        })
    }

    /// Fetches, records the edits made here under what both sides have set, and pushes. It tries
    /// again if another machine pushes in between. If the daemon cannot be had, it still checkpoints.
    pub fn sync(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        let mut message = options.checkpoint.checked_message(self)?;
        let mut report = Report::default();
        if !Safeguard::LearnFirst.is_on() && self.exists() {
            report = self.checkpoint(&options.checkpoint)?;
        }
        for round in 1.. {
            let arrival = match self.fetch(remote, options) {
                Err(error) if round == 1 && self.exists() => {
                    report.absorb(self.checkpoint(&options.checkpoint)?);
                    return Err(error.after(report));
                }
                arrival => arrival,
            };
            let pushed = arrival.and_then(|arrival| {
                let position = arrival.position;
                report.absorb(self.take_in(arrival, remote, options, Some(message))?);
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
    pub fn list_remote(
        &self,
        remote: &mut dyn Remote,
        paths: &[std::path::PathBuf],
    ) -> Result<Vec<Entry>> {
        let scratch = self.scratch_repository()?;
        let mut intake = scratch.intake()?;
        let Fetched { position, revisions } =
            remote.fetch(&self.landmarks(scratch.state(None)?.head)?)?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        intake.store()?;
        self.entries_in(&scratch.manifest_or_empty(position.head)?, paths)
    }

    fn fetch(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Arrival> {
        // An outside edit is left for the session to adopt, which reports on it.
        let head = if self.exists() { self.repository.state(None)?.head } else { None };
        let location = remote.location();
        let Fetched { position, revisions } = remote.fetch(&self.landmarks(head)?)?;
        self.check_related(position.repository, &location, options.allow_unrelated)?;
        self.create()?;
        let mut intake = self.repository.intake()?;
        for parcel in revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        let news = position
            .head
            .filter(|&theirs| !self.repository.descends(head, Some(theirs)).unwrap_or(false));
        if let Some(theirs) = news {
            let wanted = intake.wanted_blobs(theirs)?;
            self.download(remote, &wanted, &mut intake)?;
        }
        Ok(Arrival { position, news, intake })
    }

    /// Merges what has arrived and updates the files. With a message, which may be empty, it also
    /// records the edits made here.
    fn take_in(
        &self,
        Arrival { position, news, intake }: Arrival,
        remote: &dyn Remote,
        options: &SyncOptions,
        checkpoint: Option<&str>,
    ) -> Result<Report> {
        let mut session = self.begin_with("pull", news)?;
        let before = session.manifest.clone();
        let is_first = session.recorded.head.is_none();
        if let Some(theirs) = news {
            intake.confirm()?;
            // Bases that are behind would make a file that matches the head an edit of theirs.
            if session.bases.head.is_some_and(|known| Some(known) != session.recorded.head) {
                session.survey(&Scope::default())?;
            }
            session.integrate(theirs, &self.sent_heads(position.head))?;
        }
        if before.settings.section(PURGES) != session.manifest.settings.section(PURGES) && !is_first
        {
            let hint = "`sg prune --purge PATH` or `--undo-before now` drops them; `sg log` names what was purged";
            session.report.skip("~", "old contents were purged from history, but this machine's undo copies may still hold them", hint);
        }
        let everything = Scope::default();
        let pass = Pass { is_first, ..Pass::following(&before, &everything, &options.restore) };
        let updated = match checkpoint {
            Some(message) => {
                let pass = Pass {
                    command: if options.no_restore { Command::Checkpoint } else { Command::Sync },
                    busy: options.checkpoint.leave.clone(),
                    writes_files: !options.no_restore,
                    is_sync: true,
                    ..pass
                };
                session.checkpoint(&pass, message)
            }
            None if options.no_restore => Ok(()),
            None => session.update_files(&pass),
        };
        if let Err(error) = updated.and_then(|()| session.record_changes(Reason::default())) {
            return Err(error.after(session.report));
        }
        session.announce_conflicts();
        session.finish()?.followed_by(|_| self.note_contact(position, &remote.location()))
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

    pub(super) fn counted<'a>(
        &'a self,
        name: &'static str,
        total: usize,
        parcels: ParcelStream<'a>,
    ) -> ParcelStream<'a> {
        self.progress(Progress::Stage { name, total });
        Box::new(parcels.inspect(|parcel| {
            self.progress(Progress::Advanced(
                parcel.iter().flatten().filter(|piece| piece.end != PieceEnd::More).count(),
            ));
        }))
    }

    /// Revisions from which the daemon can tell what is here: the head, and its own head as last
    /// seen. If that is not known, some ancestors at growing distances stand in.
    fn landmarks(&self, head: Option<RevisionId>) -> Result<Vec<RevisionId>> {
        let known = self.repository.note(REMOTE_HEAD).and_then(|id| id.parse().ok());
        if known.is_some() && self.repository.descends(head, known)? {
            return Ok(head.into_iter().chain(known).collect());
        }
        let history = self.repository.revisions_since(head, &[])?.into_iter().rev().enumerate();
        Ok(history
            .filter(|(distance, _)| *distance < 8 || distance.is_power_of_two())
            .map(|(_, id)| id)
            .collect())
    }
}

impl Session<'_> {
    /// Brings the daemon's head into this repository's history. `sent` leads to all that has ever left it.
    fn integrate(&mut self, theirs: RevisionId, sent: &[RevisionId]) -> Result<()> {
        let repository = &self.garden.repository;
        self.report.pulled =
            repository.revisions_since(Some(theirs), self.recorded.head.as_slice())?.len();
        if self.report.pulled == 0 {
            return Ok(());
        }
        let other_side = repository.manifest_at(theirs)?;
        match self.recorded.head {
            Some(ours) if !repository.descends(Some(theirs), Some(ours))? => {
                let base = self.common_ground(&[ours], &[theirs])?;
                // Their keys may be the only ones there are.
                let settings =
                    merge_settings(&base.settings, &self.manifest.settings, &other_side.settings);
                self.workbench.use_settings(&settings);
                self.clean_unsent(sent, Occasion::Merge { base: &base, theirs: &other_side })?;
                self.hold_doomed_bases(&other_side)?;
                let mine = self.manifest.clone();
                self.manifest = merge(&base, &mine, &other_side, &self.workbench)?;
                // Cleaning may have written our side anew.
                let ours = self.recorded.head.unwrap_or(ours);
                self.revive_attributes(&base, [(ours, &mine), (theirs, &other_side)])?;
                self.record(&Reason::new(format!("merge {}", theirs.short())), Some(theirs))?;
                self.note_slots_left_behind(&mine.settings);
            }
            _ => {
                self.hold_doomed_bases(&other_side)?;
                self.fast_forward(theirs)?;
            }
        }
        self.learn_secret_paths(None)?;
        self.learn_secret_files();
        Ok(())
    }

    /// A purge that arrives takes effect as the head moves. An edit made here still needs the
    /// version that it started from, to be merged.
    fn hold_doomed_bases(&self, theirs: &Manifest) -> Result<()> {
        let repository = &self.garden.repository;
        let purges = repository.purges_between(&self.manifest, theirs, None)?;
        for base in self.bases.iter().take_while(|_| !purges.is_empty()) {
            if let Some(blob) = base.entry.blob().filter(|&blob| purges.covers(blob))
                && Stat::of_path(&base.path().on_disk(&self.garden.root)).ok() != base.stat
                && let Ok(bytes) = repository.read_blob(blob, limits::TEXT_BYTES)
            {
                self.workbench.hold(bytes);
            }
        }
        Ok(())
    }

    /// The base for a merge. Where criss-cross merges have left several, it is their own merge,
    /// which is just what each side worked out at the time.
    fn common_ground(&self, left: &[RevisionId], right: &[RevisionId]) -> Result<Manifest> {
        let repository = &self.garden.repository;
        let bases = repository.merge_bases(left, right)?;
        let mut ground = repository.manifest_or_empty(bases.first().copied())?;
        for (merged, &next) in bases.iter().enumerate().skip(1) {
            let beneath = self.common_ground(&bases[..merged], &[next])?;
            ground = merge(&beneath, &ground, &repository.manifest_at(next)?, &self.workbench)?;
        }
        Ok(ground)
    }
}

pub(super) fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    for round in 1..8 {
        match attempt() {
            Err(error) if error.code() == Code::Raced => back_off(round),
            outcome => return outcome,
        }
    }
    attempt()
}

/// A random pause, so that machines which collided do not collide again.
fn back_off(round: u32) {
    let share = random::<1>().map_or(128, |[byte]| u32::from(byte));
    std::thread::sleep(Duration::from_millis(10 << round.min(6)) * share / 256);
}
