//! Tells a manifest.yaml that a cloud drive has delivered, early or late, from one that someone has
//! edited. Taken for an edit, it would undo whatever the head has and it has not.

use super::{Repository, heads::Heads};
use crate::{
    model::{Code, Error, Manifest, Result, RevisionId},
    safeguard::Safeguard,
    store::{Inspection, Outside},
};

/// How far back to look for the revision of a file that does not name it.
const MOST_REVISIONS: usize = 1000;

/// Where a repository stands.
pub(super) struct Standing {
    /// What the head's file says. In a shared folder that need not be the head to build on.
    pub(super) stored_head: Option<RevisionId>,
    pub(super) heads: Heads,
    pub(super) outside: Outside,
    /// Why something in the folder is not used.
    pub(super) remarks: Vec<(String, Error)>,
}

/// What a manifest.yaml is that does not go with the head's file.
enum Delivery {
    /// An edit of the manifest that this revision has.
    EditSince(Option<RevisionId>),
    /// Another machine's, whose revision counts by itself.
    Copy,
    OlderCopy,
}

impl Repository {
    pub(super) fn standing(&self) -> Result<Standing> {
        let Inspection { head: stored_head, mut outside } = self.store().inspect()?;
        let (origin, listed) = match &outside {
            Outside::Edit { manifest, written_for: Some(comment), .. }
                if self.expects_deliveries(stored_head) =>
            {
                (Some(comment.revision), comment.fits(manifest).then_some(comment.revision))
            }
            _ => (None, None),
        };
        let heads = self.heads_beside(stored_head, listed)?;
        if let Some(listed) = listed.filter(|_| heads.head.is_none()) {
            return Err(not_here(listed));
        }
        let mut remarks = Vec::from_iter(heads.delay(Code::Skipped));
        if let Outside::Edit { manifest, since, .. } = &mut outside
            && self.is_shared()
            && Safeguard::Deliveries.is_on()
        {
            let usual = if *since == stored_head { heads.head } else { *since };
            match self.delivery_of(manifest, origin, listed, usual, &heads)? {
                Delivery::EditSince(revision) => *since = revision,
                Delivery::Copy => outside = Outside::Nothing,
                Delivery::OlderCopy => {
                    outside = Outside::Nothing;
                    remarks.push(older_copy());
                }
            }
        }
        let remarks = remarks.into_iter().map(|remark| ("~".into(), remark)).collect();
        Ok(Standing { stored_head, heads, outside, remarks })
    }

    fn expects_deliveries(&self, stored_head: Option<RevisionId>) -> bool {
        let Some(sharer) = &self.sharer else { return false };
        // History that this machine has worked on is not on its way. It has been deleted.
        let has_lost_history = stored_head.is_none() && sharer.last_head().is_some();
        !has_lost_history && !self.store().plain_files().is_some_and(|files| files.is_under_git())
    }

    /// `origin` is the revision that the file names, and `listed` the same if it has no edit. `usual` is what an edit
    /// would count against in a folder that nobody shares.
    fn delivery_of(
        &self,
        manifest: &Manifest,
        origin: Option<RevisionId>,
        listed: Option<RevisionId>,
        usual: Option<RevisionId>,
        heads: &Heads,
    ) -> Result<Delivery> {
        // A folder under git gets its manifest.yaml from there, whoever wrote it.
        if self.store().plain_files().is_some_and(|files| files.is_under_git()) && heads.is_lone() {
            return Ok(Delivery::EditSince(usual));
        }
        if is_as_laid_out(manifest) && heads.head.is_some() {
            return Ok(Delivery::Copy);
        }
        let copy_of = if listed.is_some() { listed } else { self.revision_with(manifest, heads)? };
        let is_past = |id| self.descends(heads.head, Some(id)) == Ok(true);
        Ok(match (copy_of, origin) {
            (Some(id), _) if !is_past(id) => Delivery::Copy,
            // Nobody else can have written it, so it was put back or saved anew on purpose.
            (Some(_), _) if !self.has_other_writers(heads)? => Delivery::EditSince(usual),
            (Some(id), _) if Some(id) == heads.head => Delivery::Copy,
            (Some(_), _) => Delivery::OlderCopy,
            (None, Some(origin)) if !is_past(origin) => {
                self.manifest_at(origin).map_err(|_| not_here(origin))?;
                Delivery::EditSince(Some(origin))
            }
            (None, _) => Delivery::EditSince(usual),
        })
    }

    /// The revision that has just this manifest. An older program names none in the file.
    fn revision_with(&self, manifest: &Manifest, heads: &Heads) -> Result<Option<RevisionId>> {
        let digest = manifest.digest();
        let arriving = heads.arriving.iter().map(|(id, _)| *id);
        for tip in heads.head.into_iter().chain(heads.forks.iter().copied()).chain(arriving) {
            let Ok(history) = self.history(Some(tip)) else { continue };
            let mut readable = history.take(MOST_REVISIONS).map_while(Result::ok);
            if let Some(revision) = readable.find(|revision| revision.digest == digest) {
                return Ok(Some(revision.id()));
            }
        }
        Ok(None)
    }
}

/// The manifest of a repository that has just been made, which names no revision.
fn is_as_laid_out(manifest: &Manifest) -> bool {
    manifest.stamp.created == manifest.stamp.updated && manifest.same_contents(&Manifest::default())
}

fn older_copy() -> Error {
    let why = "manifest.yaml is an older copy, as a drive that is still syncing leaves, so it changes nothing";
    Error::new(Code::Skipped, why, "to go back on purpose, use `sg revert REV`")
}

fn not_here(origin: RevisionId) -> Error {
    let message =
        format!("manifest.yaml was written for revision {}, which is not all here", origin.short());
    let hint =
        "let the drive finish syncing; to have it adopted as it is, delete its `# revision` line";
    Error::new(Code::Damaged, message, hint)
}
