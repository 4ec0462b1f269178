//! `push`, `pull`, `sync` and `clone`. No lock is held while the network is waited for.

use std::time::Duration;

use super::{
    CheckpointOptions, Garden, RestoreOptions,
    remote::{Fetched, ParcelStream, Push, Remote, RemoteHead},
    restore::Mood,
    session::Session,
};
use crate::{
    BlobId, Code, Error, Intake, Note, PieceEnd, Progress, Report, Result, RevisionId, ids,
    manifest::{Flag, Manifest, settings::PURGES},
    merge::merge,
    path::Scope,
    repository::pull_first,
    revision::Reason,
};

/// The note that holds the daemon's head as of the last contact.
pub(super) const REMOTE_HEAD: &str = "remote-head";
/// Large enough to compress well, and small enough to keep a pipeline of them in little memory.
pub const PARCEL_BYTES: usize = 512 << 10;
/// Of machines that race, one wins each round, so this many can sync at one moment.
const ROUNDS: u32 = 200;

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
        retrying(|| self.pull_once(remote, options, true)).map(|(report, _)| report)
    }

    /// Sends the revisions and blobs that the daemon lacks, unless it has some that are not here.
    pub fn push(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        self.require_repository()?;
        retrying(|| {
            let position = remote.head()?;
            self.check_related(position.repository, &remote.location(), options.allow_unrelated)?;
            self.push_onto(remote, position)
        })
    }

    /// Checkpoints, pulls and pushes, and tries again if another machine pushes in between.
    pub fn sync(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        let (mut report, mut lags) = if self.exists() {
            self.checkpoint_and_tell(&options.checkpoint)?
        } else {
            (Report::default(), true)
        };
        for round in 1.. {
            let outcome = self.pull_once(remote, options, lags).and_then(|(pulled, position)| {
                // The key that the checkpoint lacked may just have arrived.
                let lacks_key = |note: &Note| {
                    matches!(
                        note.error.code(),
                        Code::NoKey | Code::WrongPassphrase | Code::UntrustedKey
                    )
                };
                let may_have_key = pulled.pulled > 0 && report.notes.iter().any(lacks_key);
                let would_leak = pulled.notes.iter().any(|note| note.error.code() == Code::Secret);
                report.notes.retain(|note| !may_have_key || !lacks_key(note));
                report.absorb(pulled);
                if may_have_key {
                    report.absorb(self.checkpoint(&options.checkpoint)?);
                }
                lags = false;
                if would_leak { Ok(Report::default()) } else { self.push_onto(remote, position) }
            });
            match outcome {
                Ok(pushed) => report.absorb(pushed),
                Err(error)
                    if matches!(error.code(), Code::PullFirst | Code::Raced) && round < ROUNDS =>
                {
                    back_off(round);
                    continue;
                }
                Err(error) => return Err(with_what_was_done(error, &report)),
            }
            break;
        }
        Ok(report)
    }

    /// The entries that the daemon has at and beneath the paths, or all. Nothing changes here.
    pub fn list_remote(
        &self,
        remote: &mut dyn Remote,
        paths: &[std::path::PathBuf],
    ) -> Result<Vec<crate::Entry>> {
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

    /// `lags` says that the files may need updating even if nothing new arrives.
    fn pull_once(
        &self,
        remote: &mut dyn Remote,
        options: &SyncOptions,
        lags: bool,
    ) -> Result<(Report, RemoteHead)> {
        let head = if self.exists() { self.state()?.head } else { None };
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
        let mut report = Report { dry_run: self.dry_run, ..Report::default() };
        if news.is_some() || lags {
            let mut session = self.begin("pull")?;
            let before = session.manifest.clone();
            if let Some(theirs) = news {
                intake.confirm()?;
                session.integrate(theirs)?;
            }
            if before.settings.section(PURGES) != session.manifest.settings.section(PURGES)
                && head.is_some()
            {
                let hint = "`sg prune --purge PATH` or `--undo-before now` drops them; `sg log` names what was purged";
                session.report.skip("~", "old contents were purged from history, but this machine's undo copies may still hold them", hint);
            }
            if !options.no_restore {
                session.update_files(&Scope::default(), Mood::Follow(&before), &options.restore)?;
            }
            session.announce_conflicts();
            report = session.finish()?;
        }
        self.note_contact(position, &location)?;
        Ok((report, position))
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

    fn counted<'a>(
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

    fn note_contact(&self, position: RemoteHead, location: &super::SavedRemote) -> Result<()> {
        if self.remember_remote(position.repository, location)? {
            self.repository.keep_note(
                REMOTE_HEAD,
                &position.head.map(|id| id.to_string()).unwrap_or_default(),
            );
        }
        Ok(())
    }

    /// Refuses to send the plaintext of a file that the daemon has only encrypted by now.
    fn check_no_leak(&self, revisions: &[RevisionId], theirs: Option<RevisionId>) -> Result<()> {
        let theirs = self.repository.manifest_or_empty(theirs)?;
        if !theirs.settings.has_encryption() {
            return Ok(());
        }
        for &id in revisions {
            for entry in self.repository.revision(id)?.delta()?.put {
                let is_secret =
                    theirs.entries.get(entry.path.as_str()).is_some_and(crate::Entry::is_encrypted);
                if is_secret
                    && !entry.is_encrypted()
                    && entry.blob().is_some_and(|blob| self.repository.blob_size(blob).is_ok())
                {
                    return Err(checkpointed_in_the_clear(&entry.path).about(&entry.path));
                }
            }
        }
        Ok(())
    }

    fn push_onto(&self, remote: &mut dyn Remote, position: RemoteHead) -> Result<Report> {
        let head = self.repository.head(&|| self.author())?;
        if !self.repository.descends(head, position.head)? {
            return Err(pull_first());
        }
        let revisions = self.repository.revisions_since(head, position.head.as_slice())?;
        if let Some(new) = head.filter(|_| !revisions.is_empty() && !self.dry_run) {
            self.check_no_leak(&revisions, position.head)?;
            let blobs = |wanted: Vec<BlobId>| {
                self.counted(
                    "sending",
                    wanted.len(),
                    Box::new(self.repository.blob_parcels(&wanted, PARCEL_BYTES)),
                )
            };
            let pushed = remote.push(Push {
                expected: position,
                new,
                revisions: self.repository.revision_parcels(&revisions, PARCEL_BYTES),
                blobs: &blobs,
            });
            // Who may only propose keeps revisions that can never be pushed, and that is no failure.
            let is_refused = pushed
                .as_ref()
                .is_err_and(|error| matches!(error.code(), Code::ReviewRequired | Code::Forbidden));
            if is_refused && self.is_all_merged(position.head)? {
                return Ok(Report { head, ..Report::default() });
            }
            pushed?;
        }
        self.note_contact(RemoteHead { head, ..position }, &remote.location())?;
        Ok(Report {
            pushed: revisions.len(),
            head: head.filter(|_| !self.dry_run),
            dry_run: self.dry_run,
            ..Report::default()
        })
    }
}

impl Session<'_> {
    /// Brings the daemon's head into this repository's history.
    fn integrate(&mut self, theirs: RevisionId) -> Result<()> {
        let (repository, ours) = (&self.garden.repository, self.recorded.head);
        self.report.pulled = repository.revisions_since(Some(theirs), ours.as_slice())?.len();
        if self.report.pulled == 0 {
            return Ok(());
        }
        let Some(ours) = ours.filter(|_| !repository.descends(Some(theirs), ours).unwrap_or(false))
        else {
            return self.fast_forward(theirs);
        };
        let base = self.common_ground(&[ours], &[theirs])?;
        let mine = self.manifest.clone();
        self.manifest = merge(&base, &mine, &repository.manifest_at(theirs)?, &self.workbench)?;
        for entry in
            base.entries.differences(&mine.entries).into_iter().filter_map(|(_, edited)| edited)
        {
            let is_secret_now = self
                .manifest
                .entries
                .get(entry.path.as_str())
                .is_some_and(|merged| merged.is(Flag::Encrypted));
            if is_secret_now && entry.blob().is_some() && !entry.is(Flag::Encrypted) {
                self.report.note(&entry.path, checkpointed_in_the_clear(&entry.path));
            }
        }
        self.record(&Reason::new(format!("merge {}", theirs.short())), Some(theirs))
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

fn checkpointed_in_the_clear(path: &crate::ManifestPath) -> Error {
    let hint = format!("run `sg prune --purge {}`; until then nothing is pushed", path.quoted());
    Error::new(Code::Secret, "it is encrypted now, but was checkpointed here in the clear", hint)
}

fn retrying<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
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
    let share = ids::random::<1>().map_or(128, |[byte]| u32::from(byte));
    std::thread::sleep(Duration::from_millis(10 << round.min(6)) * share / 256);
}

/// A sync that fails late must not hide what its earlier steps did.
fn with_what_was_done(error: Error, done: &Report) -> Error {
    let conflicts = done.notes.iter().any(|note| note.error.code() == Code::Conflict);
    let facts = [
        (!done.recorded.is_empty(), "your edits are checkpointed here"),
        (!done.files.is_empty(), "files were updated"),
        (conflicts, "`sg conflicts` has something new"),
    ];
    let facts: Vec<&str> = facts
        .into_iter()
        .filter(|(holds, _)| *holds && !done.dry_run)
        .map(|(_, fact)| fact)
        .collect();
    let hint = if facts.is_empty() {
        error.hint().into()
    } else {
        format!("{} ({})", error.hint(), facts.join("; "))
    };
    error.with_hint(hint)
}
