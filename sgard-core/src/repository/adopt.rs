//! Finds the current state, and adopts a manifest.yaml that was changed from outside: by hand,
//! by git or by the Go program.

use super::{
    AuthorSource, ManifestFile, Repository, State, Writer,
    delivered::Standing,
    outside::{Applied, is_cut_short},
    rising, stale,
};
use crate::{
    model::{ADOPTED, Code, Error, Manifest, REPAIR, Reason, Result, RevisionId},
    store::{ManifestFileUpdate, Object, Outside, WriteGuard},
};

impl Repository {
    /// The state for a reader, who never waits. An outside edit is adopted if an author is
    /// given and the lock is free; otherwise it is shown as if it had been.
    pub(crate) fn state(&self, author: Option<AuthorSource>) -> Result<State> {
        self.state_and_remarks(author).map(|(state, _)| state)
    }

    /// Also says, by path, what was not taken of an edit that it adopted.
    pub(crate) fn state_and_remarks(
        &self,
        author: Option<AuthorSource>,
    ) -> Result<(State, Vec<(String, Error)>)> {
        let Standing { heads, outside, edited_fork, .. } = self.standing()?;
        let head = heads.head;
        if !matches!(outside, Outside::Nothing)
            && let Some(author) = author
            && self.is_writable()
            && let Some(guard) = self.store().try_lock()?
        {
            return self.writer_holding(guard, author).map(|writer| (writer.state, writer.remarks));
        }
        let recorded = self.manifest_or_empty(head)?;
        recorded.check()?;
        let manifest = match outside {
            Outside::Edit { manifest, text, since, .. } if edited_fork.is_none() => {
                self.with_edit(head, &recorded, &manifest, &text, since)?.manifest
            }
            _ => recorded,
        };
        Ok((State { head, manifest }, Vec::new()))
    }

    /// Queues for the write lock, and settles whatever happened outside or in a crash.
    pub(crate) fn writer(&self, author: AuthorSource, waiting: &dyn Fn()) -> Result<Writer> {
        self.writer_holding(self.store().lock(waiting)?, author)
    }

    pub(crate) fn writer_holding(&self, guard: WriteGuard, author: AuthorSource) -> Result<Writer> {
        let Standing { stored_head, heads, outside, edited_fork, remarks } = self.standing()?;
        if let Some(own) = heads.head.filter(|_| heads.head != stored_head || edited_fork.is_some())
        {
            self.store().add_tip(own)?;
        }
        // An edit of another machine's manifest is adopted on its line, and merged with the rest of that.
        let head = edited_fork.or(heads.head);
        let manifest = self.manifest_or_empty(head)?;
        manifest.check()?;
        let mut writer = Writer {
            repository: self.clone(),
            state: State { head, manifest },
            stored_head,
            arriving: self.legible(&heads),
            forks: heads.forks,
            remarks: remarks.into_iter().map(|remark| ("~".into(), remark)).collect(),
            _guard: guard,
        };
        match outside {
            Outside::Nothing => {}
            // The drive has yet to bring the one that goes with the head's file.
            Outside::ManifestFileBehind if head != stored_head => {}
            Outside::ManifestFileBehind => {
                let manifest = writer.state.manifest.clone();
                writer.advance(head, ManifestFileUpdate::Write(&manifest), None)?;
            }
            Outside::Edit { manifest, text, since, .. } => {
                writer.adopt(&manifest, &text, since, author)?
            }
        }
        if edited_fork.is_some() {
            writer.forks.retain(|&fork| Some(fork) != edited_fork);
            writer.forks.extend(writer.state.head);
            writer.state =
                State { head: heads.head, manifest: self.manifest_or_empty(heads.head)? };
        }
        writer.carry_out_purges()?;
        Ok(writer)
    }

    /// The recorded manifest with the changes that someone made to the one of `since`.
    fn with_edit(
        &self,
        head: Option<RevisionId>,
        recorded: &Manifest,
        edited: &Manifest,
        text: &[u8],
        since: Option<RevisionId>,
    ) -> Result<Applied> {
        if head.is_none() {
            return Ok(Applied {
                manifest: edited.clone(),
                remarks: Vec::new(),
                outputs: Vec::new(),
            });
        }
        let before = self.manifest_or_empty(since)?;
        let opened = self.manifest_that_was_opened(since, &before, edited)?;
        if is_cut_short(opened.as_ref().unwrap_or(&before), edited, text) {
            let hint = "run `sg verify --repair` to set it aside and write it anew";
            return Err(Error::new(Code::Damaged, "manifest.yaml is cut short", hint));
        }
        // An old copy that nobody has edited was put back on purpose, as `git checkout` does.
        let is_put_back = opened.as_ref().is_some_and(|opened| opened.same_contents(edited));
        let edited = match opened {
            Some(opened) if !is_put_back => &stale::rebase(&opened, edited, &before)?,
            _ => edited,
        };
        let mut applied = self.apply_outside_edit(head, recorded, &before, edited)?;
        self.unmark_plaintext(&mut applied, recorded);
        if is_put_back {
            let hint =
                "`sg log` shows the revision that adopted it, and `sg revert REV` takes that back";
            applied.remark("~", "it is an old copy, so the changes since are undone", hint);
        }
        for (old, new) in recorded.entries.differences(&applied.manifest.entries) {
            if let Some(entry) = new
                && let Some(blob) = entry.blob()
                && old.and_then(|old| old.blob()) != Some(blob)
                && !self.contains(Object::Blob(blob))?
            {
                let path = &entry.path;
                let message = format!(
                    "manifest.yaml gives {path} the hash {blob}, but there is no such blob"
                );
                return Err(Error::new(Code::Damaged, message, REPAIR));
            }
        }
        Ok(applied)
    }
}

impl Writer {
    fn adopt(
        &mut self,
        edited: &Manifest,
        text: &[u8],
        since: Option<RevisionId>,
        author: AuthorSource,
    ) -> Result<()> {
        let State { head, manifest: recorded } = &self.state;
        let Applied { manifest, remarks, outputs } =
            self.repository.with_edit(*head, recorded, edited, text, since)?;
        // The outputs may hold secrets. Remove them before the edit is recorded, because after a
        // crash nothing would come back to them.
        self.remove_unless_needed(&outputs)?;
        let file_agrees = since == *head && manifest.same_contents(edited);
        let manifest_file = if file_agrees { ManifestFile::Keep } else { ManifestFile::Write };
        self.remarks.extend(remarks);
        self.record_adopted(manifest, manifest_file, author)
    }

    fn record_adopted(
        &mut self,
        mut manifest: Manifest,
        manifest_file: ManifestFile,
        author: AuthorSource,
    ) -> Result<()> {
        let repository = self.repository.clone();
        let State { head, manifest: recorded } = self.state.clone();
        if manifest.same_contents(&recorded)
            && (head.is_none() || manifest.stamp.message == recorded.stamp.message)
        {
            if head.is_none() {
                // An empty repository has no revision, so its time of creation lives in the file.
                self.state.manifest = manifest;
                return Ok(());
            }
            // No revision is needed, but the head must learn the file's new hash.
            return self.advance(head, manifest_file.update_to(&recorded), None);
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
        reason.trailers.insert(ADOPTED.into(), "manifest.yaml".into());
        let batch = repository.store().batch();
        self.record_as_stamped(manifest, None, &*batch, &author, &reason, manifest_file).map(drop)
    }
}
