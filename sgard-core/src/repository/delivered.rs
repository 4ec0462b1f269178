//! Tells a manifest.yaml that a cloud drive has delivered, early or late, from one that someone has
//! edited. Taken for an edit, it would undo whatever the head has and it has not.

use std::path::PathBuf;

use super::{Repository, heads::Heads};
use crate::{
    disk,
    model::{
        Code, Error, Manifest, ManifestPath, Result, Revision, RevisionId, limits,
        manifest::WrittenFor,
    },
    safeguard::Safeguard,
    store::{Inspection, Outside},
};

/// How far back to look for the revision of a file that does not name it.
const MOST_REVISIONS: usize = 1000;

const WAIT_OR_ADOPT: &str = "let the drive finish syncing; to have the file adopted as it is, make `# adopt` its first line";

/// Where a repository stands.
pub(super) struct Standing {
    /// What the head's file says. In a shared folder that need not be the head to build on.
    pub(super) stored_head: Option<RevisionId>,
    pub(super) heads: Heads,
    pub(super) outside: Outside,
    /// The fork that `outside` is an edit of, if it is not one of the head.
    pub(super) edited_fork: Option<RevisionId>,
    /// Why something in the folder is not used.
    pub(super) remarks: Vec<Error>,
}

/// What a manifest.yaml is that does not go with the head's file.
enum Origin {
    /// This revision's, with no edit.
    CopyOf(RevisionId),
    EditOf(RevisionId),
    /// As some sgard wrote it, for a revision that is not here. An older one does not say which.
    CopyOfUnknown,
    /// Another program's, or one that its user wants adopted.
    Elsewhere,
}

impl Repository {
    pub(super) fn standing(&self) -> Result<Standing> {
        let Inspection { head: stored_head, outside } = self.store().inspect()?;
        let delivered = match &outside {
            Outside::Edit { manifest, text, written_for, .. }
                if self.expects_deliveries(stored_head) =>
            {
                Some((manifest, text, written_for.as_deref()))
            }
            _ => None,
        };
        let heads = self.heads_beside(stored_head, delivered.and(outside.unedited_revision()))?;
        let origin = match delivered {
            Some((manifest, text, comment)) => self.origin_of(manifest, text, comment, &heads)?,
            None => Origin::Elsewhere,
        };
        let remarks = Vec::from_iter(heads.delay(Code::Skipped));
        let mut standing = Standing { stored_head, heads, outside, edited_fork: None, remarks };
        self.account_for(origin, &mut standing)?;
        Ok(standing)
    }

    fn expects_deliveries(&self, stored_head: Option<RevisionId>) -> bool {
        let Some(sharer) = &self.sharer else { return false };
        // History that this machine has worked on is not on its way. It has been deleted.
        let has_lost_history = stored_head.is_none() && sharer.last_head().is_some();
        // A folder under git gets its manifest.yaml from there, whoever wrote it.
        let is_under_git = self.store().plain_files().is_some_and(|files| files.is_under_git());
        !has_lost_history && !is_under_git && Safeguard::Deliveries.is_on()
    }

    /// Only an edit is left to be adopted, and it counts against the line that it was made on.
    fn account_for(&self, origin: Origin, standing: &mut Standing) -> Result<()> {
        let Standing { stored_head, heads, outside, edited_fork, remarks } = standing;
        let leads_to = |head, id| self.descends(head, Some(id)) == Ok(true);
        match origin {
            Origin::CopyOf(id) if heads.head.is_none() => return Err(not_here(id)),
            Origin::CopyOf(id) => {
                *outside = Outside::Nothing;
                if Some(id) != heads.head && leads_to(heads.head, id) {
                    let why = "manifest.yaml is an older copy, as a drive that is still syncing leaves, so it changes nothing";
                    remarks.push(Error::new(
                        Code::Skipped,
                        why,
                        "to go back on purpose, use `sg revert REV`",
                    ));
                }
            }
            Origin::CopyOfUnknown => {
                *outside = Outside::Nothing;
                let why = "manifest.yaml was written for a revision that is not here, so it changes nothing";
                remarks.push(Error::new(Code::Skipped, why, WAIT_OR_ADOPT));
            }
            Origin::EditOf(id) if !leads_to(heads.head, id) => {
                let fork = heads.forks.iter().find(|&&fork| leads_to(Some(fork), id));
                *edited_fork = Some(*fork.ok_or_else(|| not_here(id))?);
            }
            Origin::EditOf(_) | Origin::Elsewhere => {}
        }
        if let Outside::Edit { since, .. } = outside
            && (*since == *stored_head || edited_fork.is_some())
        {
            *since = edited_fork.or(heads.head);
        }
        Ok(())
    }

    fn origin_of(
        &self,
        manifest: &Manifest,
        text: &[u8],
        comment: Option<&WrittenFor>,
        heads: &Heads,
    ) -> Result<Origin> {
        if let Some(comment) = comment.filter(|it| it.fits(manifest)) {
            return Ok(Origin::CopyOf(comment.revision));
        } else if text.starts_with(b"# adopt") || comment.is_none() && heads.head.is_none() {
            return Ok(Origin::Elsewhere);
        } else if let Some(head) = heads.head.filter(|_| is_as_laid_out(manifest)) {
            return Ok(Origin::CopyOf(head));
        }
        if let Some(id) = self.recent_revision_of(manifest, heads) {
            return Ok(Origin::CopyOf(id));
        }
        // An editor leaves the time in the file as it is, and every revision has its own.
        let has_its_time = |revision: &Revision| {
            revision.delta().is_ok_and(|delta| delta.stamp.updated == manifest.stamp.updated)
        };
        let edited =
            comment.map(|it| it.revision).or_else(|| self.find_recent(heads, &has_its_time));
        Ok(match edited {
            Some(id) => Origin::EditOf(id),
            None if text == manifest.to_yaml().as_bytes() => Origin::CopyOfUnknown,
            None => Origin::Elsewhere,
        })
    }

    fn recent_revision_of(&self, manifest: &Manifest, heads: &Heads) -> Option<RevisionId> {
        let digest = manifest.digest();
        self.find_recent(heads, &|revision| revision.digest == digest)
    }

    fn find_recent(&self, heads: &Heads, is_it: &dyn Fn(&Revision) -> bool) -> Option<RevisionId> {
        let arriving = heads.arriving.iter().map(|(id, _)| *id);
        let tips = heads.head.into_iter().chain(heads.forks.iter().copied()).chain(arriving);
        let histories = tips.filter_map(|tip| self.history(Some(tip)).ok());
        let mut readable = histories.flat_map(|it| it.take(MOST_REVISIONS).map_while(Result::ok));
        readable.find(|revision| is_it(revision)).map(|revision| revision.id())
    }

    /// The paths that manifest.yaml shows encrypted, if it has come before its revision.
    pub(crate) fn foreseen_secrets(&self) -> Vec<ManifestPath> {
        let is_settled =
            || self.reopened().standing().is_ok_and(|standing| standing.remarks.is_empty());
        let Some(files) = self.store().plain_files().filter(|_| self.is_shared() && !is_settled())
        else {
            return Vec::new();
        };
        let text = disk::read_if_present(&files.manifest_file(), limits::MANIFEST_BYTES);
        let manifest =
            Manifest::from_yaml(&text.ok().flatten().unwrap_or_default()).unwrap_or_default();
        manifest.entries.iter().filter(|it| it.is_encrypted()).map(|it| it.path.clone()).collect()
    }

    /// The conflicted copies of manifest.yaml that no revision accounts for.
    pub(crate) fn unexplained_copies(&self) -> Result<Vec<PathBuf>> {
        let Some(files) = self.store().plain_files().filter(|_| self.is_shared()) else {
            return Ok(Vec::new());
        };
        let heads = self.heads()?;
        let is_explained = |manifest: &Manifest| {
            is_as_laid_out(manifest) || self.recent_revision_of(manifest, &heads).is_some()
        };
        let copies = files.conflicted_copies()?.into_iter();
        Ok(copies.filter(|(_, manifest)| !is_explained(manifest)).map(|(path, _)| path).collect())
    }
}

/// The manifest of a repository that has just been made, which names no revision.
fn is_as_laid_out(manifest: &Manifest) -> bool {
    manifest.stamp.created == manifest.stamp.updated && manifest.same_contents(&Manifest::default())
}

fn not_here(origin: RevisionId) -> Error {
    let message =
        format!("manifest.yaml was written for revision {}, which is not all here", origin.short());
    Error::new(Code::Damaged, message, WAIT_OR_ADOPT)
}
