//! Finds the current state, and adopts a manifest.yaml that was changed from outside: by hand,
//! by git or by the Go program.

use super::{AuthorSource, Repository, State, Writer, rising};
use crate::{
    Code, Error, Result, RevisionId,
    manifest::{Delta, Manifest, settings},
    revision::Reason,
    store::{Inspection, Listing, Object, Outside, WriteGuard},
};

impl Repository {
    /// The state for a reader, who never waits. An outside edit is adopted if an author is
    /// given and the lock is free; otherwise it is shown as if it had been.
    pub(crate) fn state(&self, author: Option<AuthorSource>) -> Result<State> {
        let Inspection { head, outside } = self.store().inspect()?;
        if !matches!(outside, Outside::Nothing)
            && let Some(author) = author
            && self.is_writable()
            && let Some(guard) = self.store().try_lock()?
        {
            return self.writer_holding(guard, author).map(|writer| writer.state);
        }
        let recorded = self.manifest_or_empty(head)?;
        recorded.check()?;
        let manifest = match outside {
            Outside::Edit { manifest, since } => {
                self.with_edit(head, &recorded, manifest, since)?
            }
            _ => recorded,
        };
        Ok(State { head, manifest })
    }

    /// Queues for the write lock, and settles whatever happened outside or in a crash.
    pub(crate) fn writer(&self, author: AuthorSource, waiting: &dyn Fn()) -> Result<Writer> {
        self.writer_holding(self.store().lock(waiting)?, author)
    }

    pub(crate) fn writer_holding(&self, guard: WriteGuard, author: AuthorSource) -> Result<Writer> {
        let Inspection { head, outside } = self.store().inspect()?;
        let manifest = self.manifest_or_empty(head)?;
        manifest.check()?;
        let mut writer =
            Writer { repository: self.clone(), state: State { head, manifest }, _guard: guard };
        match outside {
            Outside::Nothing => {}
            Outside::ListingBehind => {
                self.store().advance(head, head, Listing::Write(&writer.state.manifest), None)?
            }
            Outside::Edit { manifest, since } => writer.adopt(manifest, since, author)?,
        }
        writer.carry_out_purges()?;
        Ok(writer)
    }

    /// The recorded manifest with the changes that someone made to the one of `since`.
    fn with_edit(
        &self,
        head: Option<RevisionId>,
        recorded: &Manifest,
        edited: Manifest,
        since: Option<RevisionId>,
    ) -> Result<Manifest> {
        if head.is_none() {
            return Ok(edited);
        }
        let mut changes = Delta::between(&self.manifest_or_empty(since)?, &edited);
        // The Go program drops keys that it does not know, but a purge cannot be taken back.
        changes.settings.retain(|change| change.section != settings::PURGES);
        for entry in &changes.put {
            if let Some(blob) = entry.blob()
                && recorded.entries.get(entry.path.as_str()).and_then(|old| old.blob())
                    != Some(blob)
                && !self.contains(Object::Blob(blob))?
            {
                return Err(Error::new(
                    Code::Damaged,
                    format!(
                        "manifest.yaml gives {} the hash {blob}, but there is no such blob",
                        entry.path
                    ),
                    "correct the file, or run `sg verify --repair` to set it aside and write it anew",
                ));
            }
        }
        let tracked = changes.put.clone();
        let mut manifest = recorded.clone();
        changes.apply(&mut manifest);
        tracked.into_iter().for_each(|entry| manifest.track(entry));
        Ok(manifest)
    }
}

impl Writer {
    fn adopt(
        &mut self,
        edited: Manifest,
        since: Option<RevisionId>,
        author: AuthorSource,
    ) -> Result<()> {
        let (repository, State { head, manifest: recorded }) =
            (self.repository.clone(), self.state.clone());
        let mut manifest = repository.with_edit(head, &recorded, edited, since)?;
        let listing_agrees = since == head;
        if manifest.same_contents(&recorded)
            && (head.is_none() || manifest.stamp.message == recorded.stamp.message)
        {
            if head.is_none() {
                // An empty repository has no revision, so its time of creation lives in the file.
                self.state.manifest = manifest;
                return Ok(());
            }
            let listing = if listing_agrees { Listing::Keep } else { Listing::Write(&recorded) };
            return repository.store().advance(head, head, listing, None);
        }
        let author = author()?;
        if head.is_some() && manifest.stamp.updated <= recorded.stamp.updated {
            manifest.stamp.updated = rising(author.now, Some(recorded.stamp.updated));
        }
        let message = match &manifest.stamp.message {
            new if *new != recorded.stamp.message && !new.is_empty() => new,
            _ => "adopt manifest.yaml",
        };
        let mut reason = Reason::new(message);
        reason.trailers.insert("adopted".into(), "manifest.yaml".into());
        let batch = repository.store().batch();
        self.record_as_stamped(manifest, None, &*batch, &author, &reason, !listing_agrees).map(drop)
    }
}
