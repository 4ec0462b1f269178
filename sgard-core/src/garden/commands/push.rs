//! `push`: sends what a remote lacks, once the gate has passed it.

use super::{Garden, retry::retrying, sync_options::SyncOptions};
use crate::{
    context::Progress,
    garden::{
        engine::{
            CheckBefore, Judge, clean_unsent, clean_unsent_texts, may_hold_secrets, note_exposure,
        },
        workspace::{OFFERED_HEAD, REMOTE_HEAD},
    },
    model::{BlobId, Code, Report, Result, RevisionId},
    repository::{PARCEL_BYTES, PieceEnd, pull_first},
    transfer::{ParcelStream, Push, Remote, RemoteHead, RemoteKind},
};

impl Garden {
    /// Sends the revisions and blobs that the remote lacks, unless it has some that are not here.
    pub fn push(&self, remote: &mut dyn Remote, options: &SyncOptions) -> Result<Report> {
        self.workspace.require_repository()?;
        Report::default().followed_by(|report| {
            retrying(|| {
                let position = remote.head()?;
                let location = remote.location();
                if !options.allow_unrelated {
                    self.workspace.check_related(position.repository, &location)?;
                }
                self.push_onto(remote, position, report)
            })?;
            tell_remarks(remote, report)
        })
    }

    pub(super) fn push_onto(
        &self,
        remote: &mut dyn Remote,
        position: RemoteHead,
        report: &mut Report,
    ) -> Result<()> {
        let survey = remote.survey();
        let theirs = Vec::from_iter(position.head.into_iter().chain(survey.forks));
        let head = self.head_to_send(&theirs, report)?;
        let revisions = self.workspace.repository.revisions_since(head, &theirs)?;
        if survey.kind == RemoteKind::Git && position.head.is_none() && head.is_some() {
            let manifest = self.workspace.repository.manifest_or_empty(head)?;
            note_exposure(report, &remote.location().shown(), &manifest);
        }
        report.dry_run = self.workspace.is_dry_run();
        report.head = head.filter(|_| !self.workspace.is_dry_run());
        if let Some(new) = report.head.filter(|_| !revisions.is_empty() || survey.wants_mending) {
            let blobs = |wanted: Vec<BlobId>| {
                let parcels = self.workspace.repository.blob_parcels(&wanted, PARCEL_BYTES);
                self.counted("sending", wanted.len(), Box::new(parcels))
            };
            // Note it first, since a push may land even if its answer is lost.
            self.workspace.repository.keep_note(OFFERED_HEAD, &new.to_string());
            let pushed = remote.push(Push {
                expected: position,
                new,
                revisions: self.workspace.repository.revision_parcels(&revisions, PARCEL_BYTES),
                blobs: &blobs,
            });
            // A user who may only propose keeps revisions that can never be pushed. Once the daemon
            // has their result, its refusal is no failure.
            let is_refused = pushed
                .as_ref()
                .is_err_and(|error| matches!(error.code(), Code::ReviewRequired | Code::Forbidden));
            if is_refused && self.is_all_merged(position.head)? {
                return Ok(());
            }
            pushed?;
        }
        report.pushed += revisions.len();
        self.workspace.note_contact(RemoteHead { head, ..position }, remote)
    }

    /// The head, once the gate has passed all that a remote lacks of it. `theirs` are the remote's
    /// head and its forks.
    fn head_to_send(
        &self,
        theirs: &[RevisionId],
        report: &mut Report,
    ) -> Result<Option<RevisionId>> {
        let state = self.workspace.repository.state(Some(&|| self.workspace.machine.author()))?;
        if !self.workspace.repository.descends(state.head, theirs.first().copied())? {
            return Err(pull_first());
        }
        let lacking = self.workspace.repository.revisions_since(state.head, theirs)?;
        if lacking.is_empty() || !may_hold_secrets(&self.workspace, &state.manifest, &lacking)? {
            return Ok(state.head);
        }
        let mut session = self.begin_merging("push")?;
        let sent = self.workspace.sent_heads(theirs);
        clean_unsent_texts(&mut session, &sent)?;
        let mut sendable = Judge::of(&session).check_sendable(theirs);
        if sendable.is_err() {
            clean_unsent(&mut session, &sent, CheckBefore::Sending)?;
            sendable = Judge::of(&session).check_sendable(theirs);
        }
        let head = session.transaction.recorded.head;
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
    /// to have left. In a repository that other machines can read, every revision may have left.
    pub(super) fn withdraw_plaintext(&self) -> Result<Report> {
        let has_a_remote = self.saved_remote()?.is_some() || self.bound_to()?.is_some();
        if self.workspace.repository.is_shared()
            || has_a_remote && self.workspace.repository.note(REMOTE_HEAD).is_none()
        {
            return Ok(Report::default());
        }
        let mut session = self.begin("add")?;
        let mut sent = self.workspace.sent_heads(&[]);
        sent.extend(self.workspace.offered_head());
        let own_key = self.workspace.machine.author()?.signer.fingerprint();
        let repository = &self.workspace.repository;
        for id in repository.revisions_since(session.transaction.recorded.head, &sent)? {
            // Another machine has had the revisions that it signed.
            if repository.revision(id)?.info.signer != own_key {
                sent.push(id);
            }
        }
        let before = session.transaction.recorded.head;
        clean_unsent_texts(&mut session, &sent)?;
        clean_unsent(&mut session, &sent, CheckBefore::Sending)?;
        let is_rewritten = session.transaction.recorded.head != before;
        let mut report = session.finish()?;
        report.revision = report.head.filter(|_| is_rewritten);
        Ok(report)
    }

    /// Reports progress as the parcels pass.
    pub(super) fn counted<'a>(
        &'a self,
        name: &'static str,
        total: usize,
        parcels: ParcelStream<'a>,
    ) -> ParcelStream<'a> {
        self.workspace.progress(Progress::Stage { name, total });
        Box::new(parcels.inspect(|parcel| {
            self.workspace.progress(Progress::Advanced(
                parcel.iter().flatten().filter(|piece| piece.end != PieceEnd::More).count(),
            ));
        }))
    }
}

/// Comes last in a command, since a later step's note on a path replaces an earlier one.
pub(super) fn tell_remarks(remote: &mut dyn Remote, report: &mut Report) -> Result<()> {
    for (path, remark) in remote.take_remarks()? {
        report.note(path, remark);
    }
    Ok(())
}
