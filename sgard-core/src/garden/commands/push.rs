//! `push`, and what a repository remembers of the revisions that have left it.

use super::{
    remote::{Push, Remote, RemoteHead, SavedRemote},
    sync::{SyncOptions, retrying},
};
use crate::{
    garden::{Garden, engine::Occasion},
    model::{BlobId, Code, Report, Result, RevisionId},
    repository::pull_first,
};

/// The note that holds the daemon's head as of the last contact.
pub(super) const REMOTE_HEAD: &str = "remote-head";
/// The note that lists the heads of other remotes, and of a daemon that has since lost revisions.
const OTHER_HEADS: &str = "other-heads";
/// The note that holds the head of the last push that was begun, which may have landed unseen.
const OFFERED_HEAD: &str = "offered-head";
/// So many fit into a note.
const MOST_OTHER_HEADS: usize = 60;

/// Large enough to compress well, and small enough to keep a pipeline of them in little memory.
pub const PARCEL_BYTES: usize = 512 << 10;

impl Garden {
    /// Sends the revisions and blobs that the daemon lacks, unless it has some that are not here.
    pub fn push(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        self.require_repository()?;
        Report::default().followed_by(|report| {
            retrying(|| {
                let (position, location) = (remote.head()?, remote.location());
                self.check_related(position.repository, &location, options.allow_unrelated)?;
                self.push_onto(remote, position, report)
            })
        })
    }

    pub(super) fn push_onto(
        &self,
        remote: &mut dyn Remote,
        position: RemoteHead,
        report: &mut Report,
    ) -> Result<()> {
        let head = self.head_to_send(position.head, report)?;
        let revisions = self.repository.revisions_since(head, position.head.as_slice())?;
        report.dry_run = self.dry_run;
        report.head = head.filter(|_| !self.dry_run);
        if let Some(new) = report.head.filter(|_| !revisions.is_empty()) {
            let blobs = |wanted: Vec<BlobId>| {
                let parcels = self.repository.blob_parcels(&wanted, PARCEL_BYTES);
                self.counted("sending", wanted.len(), Box::new(parcels))
            };
            self.repository.keep_note(OFFERED_HEAD, &new.to_string());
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
                return Ok(());
            }
            pushed?;
        }
        report.pushed += revisions.len();
        self.note_contact(RemoteHead { head, ..position }, &remote.location())
    }

    /// The head, once the gate has passed all that a remote at `theirs` lacks of it.
    fn head_to_send(
        &self,
        theirs: Option<RevisionId>,
        report: &mut Report,
    ) -> Result<Option<RevisionId>> {
        let state = self.repository.state(Some(&|| self.author()))?;
        if !self.repository.descends(state.head, theirs)? {
            return Err(pull_first());
        }
        let lacking = self.repository.revisions_since(state.head, theirs.as_slice())?;
        if lacking.is_empty() || !self.may_hold_secrets(&state.manifest, &lacking)? {
            return Ok(state.head);
        }
        let mut session = self.begin("push")?;
        let sent = self.sent_heads(theirs);
        session.clean_unsent_texts(&sent)?;
        let mut sendable = session.check_sendable(theirs);
        if sendable.is_err() {
            session.clean_unsent(&sent, Occasion::Sending)?;
            sendable = session.check_sendable(theirs);
        }
        let head = session.recorded.head;
        let cleaning = session.finish()?;
        if head != state.head {
            report.revision = report.revision.and(cleaning.head);
            report.recorded.retain(|change| {
                !cleaning.notes.iter().any(|note| note.path == change.path.as_str())
            });
        }
        report.absorb(cleaning);
        sendable.map(|()| head)
    }

    /// Takes the plaintext of what has just become secret out of the revisions that are known never
    /// to have left. A repository that other machines can read has none such.
    pub(super) fn withdraw_plaintext(&self) -> Result<Report> {
        let has_a_remote = self.saved_remote()?.is_some() || self.bound_to()?.is_some();
        if !self.is_own_repository() || has_a_remote && self.repository.note(REMOTE_HEAD).is_none()
        {
            return Ok(Report::default());
        }
        let mut session = self.begin("add")?;
        let mut sent = self.sent_heads(None);
        sent.extend(self.offered_head());
        let own_key = self.machine.author(self.dry_run)?.signer.fingerprint();
        for id in self.repository.revisions_since(session.recorded.head, &sent)? {
            sent.extend((self.repository.revision(id)?.info.signer != own_key).then_some(id));
        }
        let before = session.recorded.head;
        session.clean_unsent_texts(&sent)?;
        session.clean_unsent(&sent, Occasion::Sending)?;
        let is_rewritten = session.recorded.head != before;
        let mut report = session.finish()?;
        report.revision = report.head.filter(|_| is_rewritten);
        Ok(report)
    }

    pub(crate) fn offered_head(&self) -> Option<RevisionId> {
        self.noted_heads(OFFERED_HEAD).pop()
    }

    fn noted_heads(&self, note: &'static str) -> Vec<RevisionId> {
        let text = self.repository.note(note).unwrap_or_default();
        text.lines().filter_map(|id| id.parse().ok()).collect()
    }

    /// Heads that lead to every revision that some remote is known to have, with one that it has now.
    pub(super) fn sent_heads(&self, theirs: Option<RevisionId>) -> Vec<RevisionId> {
        theirs
            .into_iter()
            .chain(self.noted_heads(REMOTE_HEAD))
            .chain(self.noted_heads(OTHER_HEADS))
            .collect()
    }

    pub(super) fn note_contact(&self, position: RemoteHead, location: &SavedRemote) -> Result<()> {
        let is_usual = self.remember_remote(position.repository, location)?;
        let mut others = self.noted_heads(OTHER_HEADS);
        others.extend(self.noted_heads(REMOTE_HEAD).into_iter().filter(|_| is_usual));
        others.retain(|&other| self.repository.descends(position.head, Some(other)) != Ok(true));
        others.extend(position.head.filter(|_| !is_usual));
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
