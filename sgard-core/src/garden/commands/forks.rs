//! The forks of a shared repository: what other machines recorded at the same time as this one.

use super::Garden;
use crate::{
    garden::engine::{Session, merge_heads},
    model::{Code, Result, RevisionId},
    repository::fork_warning,
};

impl Garden {
    pub(super) fn settle_forks(
        &self,
        session: &mut Session,
        incoming: &[RevisionId],
    ) -> Result<()> {
        if !self.workspace.repository.is_shared() {
            return Ok(());
        }
        let forks = session.transaction.forks();
        if !forks.is_empty() {
            // Other machines can read every revision here, so none is rewritten.
            let seen =
                Vec::from_iter(forks.iter().copied().chain(session.transaction.recorded.head));
            merge_heads(session, &forks, &seen)?;
        }
        // What has just been fetched may be needed by its head.
        if incoming.is_empty()
            && let Ok(writer) = session.transaction.writer()
        {
            writer.purge_again()?;
        }
        self.put_back_what_purges_took(session)
    }

    /// For a command that only reads, and so shows this machine's own line of history.
    pub(super) fn mention_other_heads(&self) -> Result<()> {
        let heads = self.workspace.repository.heads()?;
        if let Some(matter) =
            fork_warning(&heads.forks, Code::Skipped).or(heads.delay(Code::Skipped))
        {
            self.workspace.context.frontend.notice(&format!("{matter}; {}", matter.hint()));
        }
        Ok(())
    }

    fn put_back_what_purges_took(&self, session: &Session) -> Result<()> {
        let manifest = &session.transaction.manifest;
        for blob in self.workspace.repository.taken_by_purges(manifest)? {
            for entry in manifest.entries.iter().filter(|entry| entry.blob() == Some(blob)) {
                self.take_from_live_file(&entry.path, blob)?;
            }
        }
        Ok(())
    }
}
