//! What a repository remembers of the revisions that have left it. Those are never rewritten.

use super::Workspace;
use crate::{
    model::{Result, RevisionId},
    transfer::{Remote, RemoteHead, visits},
};

/// The note that holds the usual remote's head as of the last contact.
pub(crate) const REMOTE_HEAD: &str = "remote-head";

/// The note that lists the heads of other remotes, and of one that has since lost revisions, and
/// the forks in a folder.
const OTHER_HEADS: &str = "other-heads";

/// The note that holds the head of the last push that was begun, which may have landed unseen.
pub(crate) const OFFERED_HEAD: &str = "offered-head";

/// Keeps the list within the size limit of a note.
const MOST_OTHER_HEADS: usize = 60;

impl Workspace {
    pub(crate) fn offered_head(&self) -> Option<RevisionId> {
        self.noted_heads(OFFERED_HEAD).pop()
    }

    fn noted_heads(&self, note: &'static str) -> Vec<RevisionId> {
        let text = self.repository.note(note).unwrap_or_default();
        text.lines().filter_map(|id| id.parse().ok()).collect()
    }

    /// Heads whose history covers every revision that some remote is known to have. `theirs` are a
    /// remote's current heads.
    pub(crate) fn sent_heads(&self, theirs: &[RevisionId]) -> Vec<RevisionId> {
        theirs
            .iter()
            .copied()
            .chain(self.noted_heads(REMOTE_HEAD))
            .chain(self.noted_heads(OTHER_HEADS))
            .collect()
    }

    /// Remembers a remote and its head, after a pull or a push.
    pub(crate) fn note_contact(&self, position: RemoteHead, remote: &dyn Remote) -> Result<()> {
        let location = remote.location();
        let survey = remote.survey();
        let identity = survey.has_repository().then_some(position.repository);
        let is_usual = self.remember_remote(identity, &location)?;
        if survey.has_repository() {
            visits::note(&self.repository, &location.address, Some(position));
        }
        let mut others = self.noted_heads(OTHER_HEADS);
        others.retain(|other| !survey.forks.contains(other));
        others.extend(&survey.forks);
        if is_usual {
            // That note is overwritten below, and the daemon may have lost what it had then.
            others.extend(self.noted_heads(REMOTE_HEAD));
        }
        others.retain(|&other| self.repository.descends(position.head, Some(other)) != Ok(true));
        if !is_usual && let Some(head) = position.head {
            others.push(head);
        }
        if others != self.noted_heads(OTHER_HEADS) {
            let newest = others.iter().rev().take(MOST_OTHER_HEADS).rev();
            self.repository
                .keep_note(OTHER_HEADS, &newest.map(|id| format!("{id}\n")).collect::<String>());
        }
        if is_usual {
            self.repository.keep_note(
                REMOTE_HEAD,
                &position.head.map(|id| id.to_string()).unwrap_or_default(),
            );
        }
        Ok(())
    }
}
