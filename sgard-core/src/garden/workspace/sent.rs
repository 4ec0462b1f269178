//! What a repository remembers of the revisions that have left it. Those are never rewritten.

use super::Workspace;
use crate::{
    model::{Result, RevisionId},
    transfer::{RemoteHead, SavedRemote},
};

/// The note that holds the daemon's head as of the last contact.
pub(crate) const REMOTE_HEAD: &str = "remote-head";

/// The note that lists the heads of other remotes, and of a daemon that has since lost revisions.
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

    /// Heads whose history covers every revision that some remote is known to have. `theirs` is a
    /// remote's current head.
    pub(crate) fn sent_heads(&self, theirs: Option<RevisionId>) -> Vec<RevisionId> {
        theirs
            .into_iter()
            .chain(self.noted_heads(REMOTE_HEAD))
            .chain(self.noted_heads(OTHER_HEADS))
            .collect()
    }

    /// Remembers a remote and its head, after a pull or a push.
    pub(crate) fn note_contact(&self, position: RemoteHead, location: &SavedRemote) -> Result<()> {
        let is_usual = self.remember_remote(position.repository, location)?;
        let mut others = self.noted_heads(OTHER_HEADS);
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
