//! A command's change to the repository: the manifest that it is building, and the blobs for it.

use crate::{
    garden::{content::BlobBuffer, workspace::Workspace},
    model::{Action, Author, BlobId, Delta, Error, Flag, Manifest, Reason, Result, RevisionId},
    repository::{Draft, LastEntries, State, Writer, changes_between},
    store::Batch,
};

pub(crate) struct Transaction<'w> {
    workspace: &'w Workspace,
    /// `None` for a repository on a read-only disk, which can still be restored from.
    writer: Option<Writer>,
    /// What the head has.
    pub(crate) recorded: State,
    /// What the next revision will have.
    pub(crate) manifest: Manifest,
    pub(crate) batch: Box<dyn Batch>,
    /// For the paths that the head lacks.
    pub(crate) last_entries: LastEntries,
}

impl<'w> Transaction<'w> {
    pub(crate) fn new(workspace: &'w Workspace, writer: Option<Writer>) -> Result<Self> {
        let repository = &workspace.repository;
        let recorded = match &writer {
            Some(writer) => writer.state.clone(),
            None => repository.state(None)?,
        };
        Ok(Self {
            workspace,
            writer,
            manifest: recorded.manifest.clone(),
            batch: repository.store().batch(),
            last_entries: LastEntries::new(repository, recorded.head),
            recorded,
        })
    }

    /// Fails on a read-only disk.
    pub(crate) fn writer(&mut self) -> Result<&mut Writer> {
        let folder = self.workspace.folder();
        let read_only = || Error::io("write to", folder, std::io::ErrorKind::PermissionDenied);
        self.writer.as_mut().ok_or_else(read_only)
    }

    /// The heads that other machines have recorded beside this one, in a shared repository.
    pub(crate) fn forks(&self) -> Vec<RevisionId> {
        self.writer.as_ref().map(|writer| writer.forks.clone()).unwrap_or_default()
    }

    /// Whether recording the manifest would make a revision.
    pub(crate) fn has_changes(&self) -> bool {
        let State { head, manifest: old } = &self.recorded;
        let has_new_message = head.is_some() && self.manifest.stamp.message != old.stamp.message;
        has_new_message || !old.same_contents(&self.manifest)
    }

    /// Records the manifest, with those of its blobs that are only in memory. For a merge, `merged`
    /// is the other parent.
    pub(crate) fn record(
        &mut self,
        blobs: &BlobBuffer,
        reason: &Reason,
        merged: Option<RevisionId>,
        author: &Author,
    ) -> Result<RevisionId> {
        let named = || Delta::between(&self.recorded.manifest, &self.manifest).blobs();
        blobs.keep(named, &*self.batch)?;
        let manifest = self.manifest.clone();
        let batch = self.take_batch();
        let revision = self.writer()?.record(manifest, merged, &*batch, author, reason)?;
        self.follow_head()?;
        Ok(revision)
    }

    pub(crate) fn fast_forward(&mut self, to: RevisionId) -> Result<()> {
        self.writer()?.fast_forward(to)?;
        self.follow_head()
    }

    /// Writes the unsent revisions anew, without the blobs in `dropped`.
    pub(crate) fn rewrite(
        &mut self,
        unsent: &[RevisionId],
        change: &dyn Fn(&mut Draft, &Manifest),
        dropped: &[BlobId],
    ) -> Result<()> {
        let signer = self.workspace.machine.author()?.signer;
        let batch = self.take_batch();
        self.writer()?.rewrite(unsent, change, dropped, &*batch, &signer)?;
        self.follow_head()
    }

    fn take_batch(&mut self) -> Box<dyn Batch> {
        std::mem::replace(&mut self.batch, self.workspace.repository.store().batch())
    }

    fn follow_head(&mut self) -> Result<()> {
        self.recorded = self.writer()?.state.clone();
        self.manifest = self.recorded.manifest.clone();
        self.last_entries = LastEntries::new(&self.workspace.repository, self.recorded.head);
        Ok(())
    }

    /// A folder that was recorded only as a parent goes with the last entry beneath it.
    pub(crate) fn drop_childless_parents(&mut self) {
        let changes = changes_between(&self.recorded.manifest, &self.manifest);
        let gone = changes.iter().filter_map(|change| match change.action {
            Action::Untracked | Action::Deleted => Some(&change.path),
            _ => change.from.as_ref(),
        });
        for path in gone {
            for folder in path.ancestors() {
                let entries = &mut self.manifest.entries;
                if entries.get(folder).is_some_and(|entry| entry.is(Flag::Parent))
                    && entries.beneath(folder).next().is_none()
                {
                    entries.remove(folder);
                }
            }
        }
    }
}
