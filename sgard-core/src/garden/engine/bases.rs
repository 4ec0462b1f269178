//! Which of a machine's bases still count, and which paths it has ever tracked, after the
//! repository or the state folder has been put back from a backup, or lost.

use std::collections::BTreeSet;

use crate::{
    BlobId, ManifestPath, Result, RevisionId,
    garden::Garden,
    machine::{Base, Bases, Former},
    repository::State,
    store::Object,
};

/// The note that says, for each home that uses this repository, the head that it last worked at.
const HOMES: &str = "homes";
/// So many lines fit into a note.
const MOST_HOMES: usize = 40;

impl Garden {
    fn home_name(&self) -> String {
        let root = self.root.as_os_str().as_encoded_bytes();
        BlobId::of(&[self.context.hostname.as_bytes(), b"\0", root].concat()).short()
    }

    /// Notes in the repository where this home's state stands, to tell later if that state is lost.
    pub(crate) fn note_home(&self, head: Option<RevisionId>) {
        let Some(head) = head else { return };
        let name = self.home_name();
        let note = self.repository.note(HOMES).unwrap_or_default();
        let others = note.lines().filter(|line| !line.starts_with(&name)).take(MOST_HOMES);
        let lines: Vec<String> =
            [format!("{name} {head}")].into_iter().chain(others.map(Into::into)).collect();
        self.repository.keep_note(HOMES, &lines.join("\n"));
    }

    /// Drops the bases of versions that the head has never had. Otherwise a repository put back
    /// from a backup would make every newer file look outdated, and a pull would undo it. A head
    /// that is about to be merged in counts too. Says whether any base went.
    pub(crate) fn drop_stale_bases(
        &self,
        bases: &mut Bases,
        state: &State,
        incoming: Option<RevisionId>,
    ) -> Result<bool> {
        self.notice_lost_state(bases)?;
        let repository = &self.repository;
        let overtaken = self.drop_bases_of_untracked(bases, incoming.or(state.head))?;
        if repository.descends(state.head, bases.head)?
            || repository.descends(incoming, bases.head)?
        {
            return Ok(overtaken);
        }
        let is_current = |base: &Base| {
            state
                .manifest
                .entries
                .get(base.path().as_str())
                .is_some_and(|entry| entry.same_state(&base.entry))
        };
        let mut stale: BTreeSet<ManifestPath> =
            bases.iter().filter(|base| !is_current(base)).map(|base| base.path().clone()).collect();
        for revision in repository.history(state.head)? {
            if stale.is_empty() {
                break;
            }
            for entry in revision?.delta()?.put {
                if bases.get(entry.path.as_str()).is_some_and(|base| base.entry == entry) {
                    stale.remove(&entry.path);
                }
            }
        }
        let any = overtaken || !stale.is_empty();
        for path in stale {
            bases.put(path, None);
        }
        Ok(any)
    }

    /// A path that was untracked and added again starts afresh. If whoever untracked it never had
    /// this machine's version, what they added is no edit of that version, and must not replace it.
    fn drop_bases_of_untracked(&self, bases: &mut Bases, head: Option<RevisionId>) -> Result<bool> {
        let repository = &self.repository;
        let Some(own) = bases.head.filter(|&own| Some(own) != head) else { return Ok(false) };
        if !repository.contains(Object::Revision(own))? {
            return Ok(false);
        }
        let mut any = false;
        for id in repository.revisions_since(head, &[own])? {
            let revision = repository.revision(id)?;
            let mut removed = revision.delta()?.removed;
            removed.retain(|path| bases.get(path.as_str()).is_some());
            if removed.is_empty() || revision.info.parents.len() > 1 {
                continue;
            }
            let after = repository.manifest_at(id)?;
            let fork = repository.merge_bases(&[own], &[id])?.first().copied();
            let shared = repository.manifest_or_empty(fork)?;
            for path in removed.into_iter().filter(|path| !after.is_deleted(path)) {
                let had = shared.entries.get(path.as_str()).map(|entry| &entry.version.content);
                if had != bases.get(path.as_str()).map(|base| &base.entry.version.content) {
                    bases.put(path, None);
                    any = true;
                }
            }
        }
        Ok(any)
    }

    /// If this home has worked at a later head than its state says, that state is not the whole story.
    fn notice_lost_state(&self, bases: &mut Bases) -> Result<()> {
        let repository = &self.repository;
        let note = repository.note(HOMES).unwrap_or_default();
        let name = self.home_name();
        let noted = note.lines().find_map(|line| line.strip_prefix(&name)?.trim().parse().ok());
        let Some(noted) = noted.filter(|&noted| Some(noted) != bases.head) else { return Ok(()) };
        let is_here = |id| repository.contains(Object::Revision(id));
        let is_up_to_date = match bases.head {
            Some(own) if is_here(own)? => repository.descends(Some(own), Some(noted))?,
            _ => false,
        };
        if !is_up_to_date {
            bases.mark_former_up_to(noted);
        }
        Ok(())
    }

    /// The paths that this machine has tracked and has no base for, as far as it can tell.
    pub(crate) fn former_paths(&self, bases: &Bases, head: Option<RevisionId>) -> Result<Former> {
        let mut former = bases.former()?;
        if let Some(up_to) = former.up_to {
            let is_here = self.repository.contains(Object::Revision(up_to))?;
            for revision in self.repository.history(if is_here { Some(up_to) } else { head })? {
                former.paths.extend(revision?.delta()?.put.into_iter().map(|entry| entry.path));
            }
        }
        Ok(former)
    }
}
